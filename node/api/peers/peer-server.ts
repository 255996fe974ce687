// The port for other nodes. It has one route, the Upgrade, and takes only the cluster token.

import type { IncomingMessage, Server } from 'node:http';
import { isIP, type Socket } from 'node:net';
import type { Log } from '../../../common/log.js';
import type { Packet } from '../../replication/network.js';
import { Problem } from '../problem.js';
import type { Security } from '../security/security.js';
import { PEER_TIMING, type PeerTiming } from './channel.js';
import { PEER_PATH, PEER_PROTOCOL, WHEREABOUTS_HEADER } from './frames.js';
import { Inbound } from './inbound.js';

/** Several for each node of the largest cluster. */
const MAX_CONNECTIONS = 1024;
const HANDSHAKE_MS = 10_000;

export class PeerServer {
  readonly server: Server;
  /** Until it is set, peers are turned away. */
  answer: ((packet: Packet) => Promise<Packet>) | undefined;
  /** Told where a peer that has the cluster token says it is. */
  onWhereabouts: (host: string, address: string) => void = () => undefined;
  readonly #security: Security;
  readonly #log: Log;
  readonly #timing: PeerTiming;
  readonly #connections = new Set<Inbound>();

  constructor(security: Security, log: Log, timing = PEER_TIMING) {
    this.#security = security;
    this.#log = log;
    this.#timing = timing;
    this.server = security.createServer({ headersTimeout: HANDSHAKE_MS }).setTimeout(HANDSHAKE_MS);
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on('upgrade', (request, socket, head) => this.#upgrade(request, socket as Socket, head));
    this.server.on('request', (request, response) => {
      const { status, headers, body } = this.#refusal(request) ?? wrongProtocol();
      response.writeHead(status, { ...headers, Connection: 'close' }).end(body);
    });
  }

  /** Calls under way are answered first. */
  async close(): Promise<void> {
    this.answer = undefined;
    this.server.close().closeAllConnections();
    for (const connection of this.#connections) connection.dismiss();
    await Promise.all([...this.#connections].map(({ closed }) => closed));
  }

  #upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const { answer } = this;
    const refusal = this.#refusal(request);
    const [host = '', address = ''] = String(request.headers[WHEREABOUTS_HEADER]).split('=');
    if (!refusal && isIP(address)) this.onWhereabouts(host, address);
    if (refusal || !answer) {
      socket.on('error', () => undefined);
      socket.end((refusal ?? new Problem(503, 'This node is starting or stopping.')).toHttp(), () =>
        socket.destroy(),
      );
      return;
    }
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${PEER_PROTOCOL}\r\n\r\n`,
    );
    socket.unshift(head);
    const isAdmitted = (): boolean => !this.#refusal(request);
    const connection = new Inbound(socket, { answer, isAdmitted, timing: this.#timing, log: this.#log });
    this.#connections.add(connection);
    void connection.closed.then(() => this.#connections.delete(connection));
  }

  #refusal(request: IncomingMessage): Problem | undefined {
    try {
      this.#security.admit(request, 'cluster');
    } catch (problem) {
      return problem as Problem;
    }
    return request.url === PEER_PATH && request.headers.upgrade === PEER_PROTOCOL
      ? undefined
      : wrongProtocol();
  }
}

function wrongProtocol(): Problem {
  return new Problem(426, `This port is for other nodes, and speaks only ${PEER_PROTOCOL}.`, {
    Upgrade: PEER_PROTOCOL,
  });
}

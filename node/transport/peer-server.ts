// The port for other nodes. It has one route, the Upgrade, and takes only the cluster token.

import type { IncomingMessage, Server } from 'node:http';
import { isIP, type Socket } from 'node:net';
import type { Log } from '../../common/logger.js';
import { HttpProblem } from '../api/http/problem.js';
import { rawResponseOf } from '../api/http/protocol.js';
import type { AccessControl } from '../api/security/access-control.js';
import type { Packet } from '../replication/cluster/network.js';
import { PEER_TIMING, type PeerTiming } from './framed-socket.js';
import { PEER_ADDRESS_HEADER, PEER_PATH, PEER_PROTOCOL } from './frames.js';
import { InboundConnection } from './inbound-connection.js';

/** Several for each node of the largest cluster. */
const MAX_CONNECTIONS = 1024;
const HANDSHAKE_MS = 10_000;

export class PeerServer {
  readonly server: Server;
  /** Until it is set, peers are turned away. */
  answer: ((packet: Packet) => Promise<Packet>) | undefined;
  /** Called with the address that an authenticated peer advertises in its handshake. */
  onAdvertisedAddress: (host: string, address: string) => void = () => undefined;
  readonly #security: AccessControl;
  readonly #log: Log;
  readonly #timing: PeerTiming;
  readonly #connections = new Set<InboundConnection>();

  constructor(security: AccessControl, log: Log, timing = PEER_TIMING) {
    this.#security = security;
    this.#log = log;
    this.#timing = timing;
    this.server = security.createServer({ headersTimeout: HANDSHAKE_MS }).setTimeout(HANDSHAKE_MS);
    this.server.maxConnections = MAX_CONNECTIONS;
    this.server.on('upgrade', (request, socket, head) => this.#upgrade(request, socket as Socket, head));
    this.server.on('request', (request, response) => {
      const { status, headers, body } = this.#rejectionOf(request) ?? wrongProtocol();
      response.writeHead(status, { ...headers, Connection: 'close' }).end(body);
    });
  }

  /** Calls under way are answered first. */
  async close(): Promise<void> {
    this.answer = undefined;
    this.server.close().closeAllConnections();
    for (const connection of this.#connections) connection.drain();
    await Promise.all([...this.#connections].map(({ closed }) => closed));
  }

  #upgrade(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const { answer } = this;
    const rejection = this.#rejectionOf(request);
    const [host = '', address = ''] = String(request.headers[PEER_ADDRESS_HEADER]).split('=');
    if (!rejection && isIP(address)) this.onAdvertisedAddress(host, address);
    if (rejection || !answer) {
      socket.on('error', () => undefined);
      socket.end(rawResponseOf(rejection ?? new HttpProblem(503, 'This node is starting or stopping.')), () =>
        socket.destroy(),
      );
      return;
    }
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${PEER_PROTOCOL}\r\n\r\n`,
    );
    socket.unshift(head);
    const isAdmitted = (): boolean => !this.#rejectionOf(request);
    const connection = new InboundConnection(socket, {
      answer,
      isAdmitted,
      timing: this.#timing,
      log: this.#log,
    });
    this.#connections.add(connection);
    void connection.closed.then(() => this.#connections.delete(connection));
  }

  #rejectionOf(request: IncomingMessage): HttpProblem | undefined {
    try {
      this.#security.admit(request, 'cluster');
    } catch (problem) {
      return problem as HttpProblem;
    }
    return request.url === PEER_PATH && request.headers.upgrade === PEER_PROTOCOL
      ? undefined
      : wrongProtocol();
  }
}

function wrongProtocol(): HttpProblem {
  return new HttpProblem(426, `This port is for other nodes, and speaks only ${PEER_PROTOCOL}.`, {
    Upgrade: PEER_PROTOCOL,
  });
}

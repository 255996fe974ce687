// A port for clients: the life of a request from its head to its metrics, and of the connections around it. What the
// requests mean is up to the port's protocol, which is our own API or S3.

import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import { Server as NetServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../common/logger.js';
import { ClientGoneError, type HttpExchange } from './http/exchange.js';
import { MAX_CONNECTIONS, MAX_HEAD_BYTES, MAX_REQUESTS, TIMEOUTS, type Timeouts } from './http/limits.js';
import { HttpProblem } from './http/problem.js';
import { type Protocol, rawResponseOf } from './http/protocol.js';
import type { AccessControl } from './security/access-control.js';

/** nginx's status for a client that hung up. It is counted, never sent. */
const CLIENT_GONE = 499;
/** While draining, an idle connection stays open this long. A request on it is answered with `Connection: close`. */
const IDLE_GRACE_MS = 1500;
const POLL_MS = 25;

export interface ApiOptions {
  security: AccessControl;
  log: Log;
  timeouts?: Timeouts;
}

export class ApiServer<Exchange extends HttpExchange = HttpExchange> {
  readonly server: Server;
  readonly #protocol: Protocol<Exchange>;
  readonly #options: ApiOptions;
  readonly #timeouts: Timeouts;
  readonly #sockets = new Set<Socket>();
  readonly #exchanges = new Set<Exchange>();
  #draining = false;

  constructor(protocol: Protocol<Exchange>, options: ApiOptions) {
    const { security, timeouts = TIMEOUTS } = options;
    this.#protocol = protocol;
    this.#options = options;
    this.#timeouts = timeouts;
    this.server = security.createServer({
      // Node's request timeout would cut off a long upload that is still making progress.
      requestTimeout: 0,
      headersTimeout: timeouts.headMs,
      connectionsCheckingInterval: Math.ceil(timeouts.headMs / 4),
      keepAliveTimeout: timeouts.keepAliveMs,
      maxHeaderSize: MAX_HEAD_BYTES,
    });
    this.server.maxConnections = MAX_CONNECTIONS;
    // Without this, Node closes the connection of a client that has closed its sending side, answered or not.
    Object.assign(this.server, { httpAllowHalfOpen: true });
    this.server
      .setTimeout(timeouts.idleMs, (socket) => this.#onIdleTimeout(socket))
      .on(security.certificates ? 'secureConnection' : 'connection', (socket: Socket) => {
        socket.allowHalfOpen = true;
        this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
      })
      .on('request', (request, response) => void this.#serve(request, response, false))
      .on('checkContinue', (request, response) => void this.#serve(request, response, true))
      .on('checkExpectation', (request, response) => {
        if (protocol.ignoresExpectations) return void this.#serve(request, response, false);
        this.#closeWithProblem(
          request.socket,
          new HttpProblem(417, 'The only expectation that is met is 100-continue.'),
        );
      })
      .on('clientError', (error, socket) => this.#onMalformed(error, socket as Socket));
  }

  /** Takes no more connections, and returns once every request is answered or the deadline has passed. */
  async drain(deadlineMs: number): Promise<void> {
    const startedAtMs = performance.now();
    this.#draining = true;
    for (const { response } of this.#exchanges) response.shouldKeepAlive = false;
    // Only stop listening. `http.Server.close` also closes idle connections, on which a request may be in flight.
    NetServer.prototype.close.call(this.server);
    while (this.#sockets.size + this.#exchanges.size > 0 && performance.now() - startedAtMs < deadlineMs) {
      await sleep(POLL_MS);
      if (performance.now() - startedAtMs < IDLE_GRACE_MS) continue;
      const busy = new Set([...this.#exchanges].map(({ request }) => request.socket));
      for (const socket of this.#sockets) if (!busy.has(socket) && socket.writable) socket.destroySoon();
    }
    if (this.#exchanges.size > 0) {
      this.#options.log.warn({ requests: this.#exchanges.size }, 'cut off requests that did not end in time');
    }
    this.server.close().closeAllConnections();
  }

  async #serve(request: IncomingMessage, response: ServerResponse, expects: boolean): Promise<void> {
    const startedAtMs = performance.now();
    const exchange = this.#protocol.exchangeOf(request, response, expects);
    this.#exchanges.add(exchange);
    if (this.#draining) response.shouldKeepAlive = false;
    let status: number;
    try {
      const handle = await this.#protocol.route(exchange);
      if (exchange.operation && this.#exchanges.size > MAX_REQUESTS) {
        throw new HttpProblem(503, `This node takes ${MAX_REQUESTS} requests at a time. Try again shortly.`);
      }
      if (exchange.operation && exchange.backend.starting) await this.#awaitStart(exchange);
      await handle(exchange);
      status = response.statusCode;
    } catch (error) {
      status = this.#fail(exchange, error);
    }
    this.#exchanges.delete(exchange);
    if (!request.complete) this.#linger(request);
    this.#protocol.record(exchange, status, (performance.now() - startedAtMs) / 1000);
  }

  async #awaitStart({ backend }: Exchange): Promise<void> {
    const giveUpAtMs = performance.now() + this.#timeouts.startMs;
    while (backend.starting && performance.now() < giveUpAtMs) await sleep(POLL_MS);
  }

  /** Returns the status to count. */
  #fail(exchange: Exchange, error: unknown): number {
    const { request, response, path } = exchange;
    if (error instanceof ClientGoneError) return response.headersSent ? response.statusCode : CLIENT_GONE;
    const { status, headers, body } = this.#protocol.answerTo(error, exchange);
    if (status === 500 || response.headersSent) {
      // A link's id is as secret as a token.
      const where = path.replace(/^(\/l|\/v1\/links)\/.*/, '$1/...');
      this.#options.log.error({ err: error, method: request.method, path: where }, 'a request failed');
    }
    // Once the headers are sent, only a broken connection can tell the client that the content is incomplete.
    if (response.headersSent) response.destroy();
    else exchange.send(status, Object.entries(headers).flat(), body);
    return status;
  }

  /** Discards the rest of the body for a while. Closing at once would reset the connection and lose our answer. */
  #linger(request: IncomingMessage): void {
    request.removeAllListeners('data').resume();
    const cutOff = (): unknown => request.complete || request.socket.destroy();
    const timer = setTimeout(cutOff, this.#timeouts.lingerMs).unref();
    request.once('close', () => clearTimeout(timer));
  }

  #onIdleTimeout(socket: Socket): void {
    const exchanges = this.#exchangesOn(socket);
    const ourTurn = exchanges.length > 0 && exchanges.every(({ awaitsClient }) => !awaitsClient);
    if (ourTurn) socket.setTimeout(this.#timeouts.idleMs);
    else if (exchanges.length === 0) socket.destroy();
    else {
      this.#closeWithProblem(
        socket,
        new HttpProblem(408, `Nothing arrived for ${this.#timeouts.idleMs} ms. Send it again.`),
      );
    }
  }

  #onMalformed({ code = '', message }: NodeJS.ErrnoException, socket: Socket): void {
    if (code === 'HPE_HEADER_OVERFLOW') {
      this.#closeWithProblem(
        socket,
        new HttpProblem(431, `The URL and headers may have ${MAX_HEAD_BYTES} bytes together.`),
      );
    } else if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
      this.#closeWithProblem(
        socket,
        new HttpProblem(408, `The headers must arrive within ${this.#timeouts.headMs} ms.`),
      );
    } else if (code === 'HPE_INVALID_EOF_STATE') {
      this.#onCutShort(socket);
    } else if (code.startsWith('HPE_')) {
      this.#closeWithProblem(
        socket,
        new HttpProblem(
          400,
          `The request is not HTTP/1.1, or its URL is not percent-encoded UTF-8 (${message}).`,
        ),
      );
    } else {
      socket.destroy();
    }
  }

  /** The client closed its sending side in mid-request. Whole requests before that one still get their answers. */
  #onCutShort(socket: Socket): void {
    const lastWhole = this.#exchangesOn(socket).findLast(({ request }) => request.complete);
    if (lastWhole) lastWhole.response.once('finish', () => socket.destroySoon());
    else {
      this.#closeWithProblem(
        socket,
        new HttpProblem(400, 'The request broke off, and nothing was stored. Send it again.'),
      );
    }
  }

  /** Closes the socket, and sends the problem first unless it could be mistaken for an earlier request's answer. */
  #closeWithProblem(socket: Socket, problem: HttpProblem): void {
    const owed = this.#exchangesOn(socket).some(
      ({ request, response }) => request.complete || response.headersSent,
    );
    if (socket.writable && !owed && socket.writableLength === 0) {
      socket.write(rawResponseOf(this.#protocol.answerTo(problem)));
    }
    socket.destroy();
  }

  #exchangesOn(socket: Socket): Exchange[] {
    return [...this.#exchanges].filter(({ request }) => request.socket === socket);
  }
}

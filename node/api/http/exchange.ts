// One request and its answer, as a route sees them.

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { WriterDirective } from '../../../common/bus/messages.js';
import type { Operation } from '../../metrics/requests.js';
import type { Coordinator } from '../../replication/coordinator/coordinator.js';
import { NO_QUERY, type Query } from './parameters.js';
import { HttpProblem } from './problem.js';

/** The node behind the API. */
export interface ApiBackend {
  /** Undefined until the volume is open. */
  readonly coordinator: Coordinator | undefined;
  /** Why it can take no request for data, if that is so. */
  readonly unavailableReason: string | undefined;
  /** The node is unavailable only because it is starting, which usually takes moments. */
  readonly starting: boolean;
  /** It still serves, but should be sent nothing more. */
  readonly stopping: boolean;
  /** Undefined means the defaults. */
  readonly s3: WriterDirective['s3'];
  /** Undefined if the node has no port for S3. */
  readonly s3Url: string | undefined;
}

/** The client hung up, so there is nobody to answer. */
export class ClientGoneError extends Error {
  override readonly name = 'ClientGoneError';
}

export class HttpExchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly backend: ApiBackend;
  readonly path: string;
  readonly queryText: string;
  /** The key, name or id in the path, still encoded. */
  subject = '';
  query: Query = NO_QUERY;
  operation: Operation | undefined = 'other';
  bytesIn = 0;
  bytesOut = 0;
  /** The client sent `Expect: 100-continue`, and holds its body back until we answer that. */
  expectsContinue: boolean;
  /** We are waiting for the client to send or read. Only then does the idle timeout end the request. */
  awaitsClient = false;

  constructor(request: IncomingMessage, response: ServerResponse, backend: ApiBackend, expects: boolean) {
    this.request = request;
    this.response = response;
    this.backend = backend;
    this.expectsContinue = expects;
    let url = request.url ?? '';
    // A proxy may send the whole URL.
    if (!url.startsWith('/')) url = request.url = url.replace(/^https?:\/\/[^/?]*/i, '');
    const mark = url.indexOf('?');
    this.path = mark < 0 ? url : url.slice(0, mark);
    this.queryText = mark < 0 ? '' : url.slice(mark + 1);
  }

  get coordinator(): Coordinator {
    const { coordinator, unavailableReason } = this.backend;
    if (coordinator && unavailableReason === undefined) return coordinator;
    throw new HttpProblem(
      503,
      `This node cannot serve yet: ${unavailableReason}. Try again shortly, or try another.`,
    );
  }

  /** `headers` is a flat list of names and values, which Node writes faster than an object. */
  send(status: number, headers: string[] = [], body?: string): void {
    if (body !== undefined) {
      const sizeBytes = Buffer.byteLength(body);
      headers.push('Content-Length', `${sizeBytes}`);
      if (this.request.method !== 'HEAD') this.bytesOut += sizeBytes;
    }
    this.writeHead(status, headers);
    this.response.end(body);
  }

  writeHead(status: number, headers: string[]): void {
    this.response.writeHead(status, headers);
  }

  /** Asks for the body, if the client is waiting to be asked. */
  sendContinue(): void {
    if (this.expectsContinue) this.response.writeContinue();
    this.expectsContinue = false;
  }

  sendJson(status: number, value: object, headers: string[] = []): void {
    headers.push('Content-Type', 'application/json', 'X-Content-Type-Options', 'nosniff');
    this.send(status, headers, `${JSON.stringify(value)}\n`);
  }

  /** Returns once the client has read what was written. */
  drained(): Promise<void> {
    // Listen on the socket: a pipelined response that is queued behind another gets no `close` event.
    const { socket } = this.request;
    return new Promise((resolve, reject) => {
      const settle = (): void => {
        this.awaitsClient = false;
        this.response.off('drain', settle);
        socket.off('close', settle);
        if (socket.destroyed) reject(new ClientGoneError());
        else resolve();
      };
      this.awaitsClient = true;
      this.response.on('drain', settle);
      socket.on('close', settle);
      if (socket.destroyed) settle();
    });
  }
}

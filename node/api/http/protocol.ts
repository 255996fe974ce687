// What a port's server needs to know of the API that is spoken on it.

import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { HttpExchange } from './exchange.js';

export type Handler<Exchange> = (exchange: Exchange) => Promise<void> | void;

export interface ErrorAnswer {
  status: number;
  headers: Record<string, string>;
  body: string;
}

export interface Protocol<Exchange extends HttpExchange> {
  /** An `Expect` header other than 100-continue is ignored, and not refused with 417. */
  readonly ignoresExpectations: boolean;
  exchangeOf(request: IncomingMessage, response: ServerResponse, expectsContinue: boolean): Exchange;
  /** Decides by the request's head alone, since the node may still be starting. Throws to refuse the request. */
  route(exchange: Exchange): Handler<Exchange> | Promise<Handler<Exchange>>;
  /** There is no exchange if the request is not even HTTP. */
  answerTo(error: unknown, exchange?: Exchange): ErrorAnswer;
  /** Called once for each exchange, when it has ended. */
  record(exchange: Exchange, status: number, seconds: number): void;
}

/** For a socket that has no ServerResponse, and is closed afterwards. */
export function rawResponseOf({ status, headers, body }: ErrorAnswer): string {
  const all = { ...headers, 'Content-Length': Buffer.byteLength(body), Connection: 'close' };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n${body}`;
}

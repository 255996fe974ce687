// A request's body, read with backpressure. 100 Continue is sent only at the first read, so a request that is refused
// before then transfers no body. A truncated body throws, and so does the last read of a body that fails its
// checksum: neither can be stored as if it were complete.

import type { IncomingHttpHeaders } from 'node:http';
import type { z } from 'zod';
import { Checksums } from './checksums.js';
import { ClientGoneError, type HttpExchange } from './exchange.js';
import { MAX_JSON_BYTES } from './limits.js';
import { HttpProblem, quote } from './problem.js';

/** Hand-written, because a stream's own async iterator costs several times as much for a small upload. */
export class RequestBody implements AsyncIterableIterator<Buffer> {
  readonly #exchange: HttpExchange;
  readonly #checksums: Checksums | undefined;
  readonly #parts: Buffer[] = [];
  #state: 'unread' | 'open' | 'ended' | 'broken' = 'unread';
  #wake: (() => void) | undefined;

  constructor(exchange: HttpExchange, checksums?: Checksums) {
    this.#exchange = exchange;
    this.#checksums = checksums;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Buffer>> {
    const exchange = this.#exchange;
    if (this.#state === 'unread') this.#open();
    while (this.#parts.length === 0 && this.#state === 'open') {
      exchange.awaitsClient = true;
      exchange.request.resume();
      await new Promise<void>((resolve) => (this.#wake = resolve));
      exchange.awaitsClient = false;
    }
    if (this.#state === 'broken') throw new ClientGoneError();
    const value = this.#parts.shift();
    if (value) this.#checksums?.update(value);
    else this.#checksums?.verify();
    return value ? { done: false, value } : { done: true, value };
  }

  #open(): void {
    const exchange = this.#exchange;
    const { request } = exchange;
    this.#state = request.destroyed ? 'broken' : 'open';
    exchange.sendContinue();
    const finish = (state: 'ended' | 'broken'): void => {
      if (this.#state === 'open') this.#state = state;
      this.#wake?.();
    };
    request.on('data', (part: Buffer) => {
      exchange.bytesIn += part.length;
      if (this.#parts.push(part) > 1) request.pause();
      this.#wake?.();
    });
    request.on('end', () => finish('ended')).on('close', () => finish('broken'));
  }
}

/** A body of plain bytes, checked against every checksum that comes with it. */
export function checkedBody(exchange: HttpExchange, maxBytes: number): RequestBody {
  const { request } = exchange;
  if (Number(request.headers['content-length']) > maxBytes) throw tooLarge(maxBytes);
  checkFraming(request.headers);
  return new RequestBody(exchange, new Checksums(request));
}

export async function readJson<T>(exchange: HttpExchange, schema: z.ZodType<T>): Promise<T> {
  const parts: Buffer[] = [];
  for await (const part of checkedBody(exchange, MAX_JSON_BYTES)) {
    if (exchange.bytesIn > MAX_JSON_BYTES) throw tooLarge(MAX_JSON_BYTES);
    parts.push(part);
  }
  let value: unknown;
  try {
    value = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(parts)));
  } catch {
    throw new HttpProblem(400, 'The body must be a JSON object, in UTF-8.');
  }
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [issue] = error.issues;
  throw new HttpProblem(400, `${issue?.path.join('.') || 'The body'} is wrong. ${issue?.message}.`);
}

/** Node decodes only the chunked transfer coding. Any other framing would be stored as if it were content. */
function checkFraming(headers: IncomingHttpHeaders): void {
  const { 'transfer-encoding': transfer = 'chunked', 'content-encoding': content = '' } = headers;
  if (transfer.toLowerCase() !== 'chunked') {
    throw new HttpProblem(400, `The only Transfer-Encoding is chunked, not ${quote(transfer)}.`);
  }
  if (/aws-chunked/i.test(content) || headers['x-amz-decoded-content-length'] !== undefined) {
    throw new HttpProblem(400, 'A body in aws-chunked framing is not understood. Send the plain bytes.');
  }
}

function tooLarge(maxBytes: number): HttpProblem {
  return new HttpProblem(413, `The body of this request may have at most ${maxBytes} bytes.`);
}

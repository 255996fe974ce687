import type { PutOptions } from '../../replication/coordinator/coordinator.js';
import type { HttpExchange } from './exchange.js';
import { expiryOf } from './parameters.js';
import { HttpProblem } from './problem.js';
import { checkedBody, type RequestBody } from './request-body.js';
import { metadataOf } from './stored-headers.js';

/** Checks all that the head of a PUT says, before any of its body is asked for. */
export function uploadOf(exchange: HttpExchange, maxBytes: number): [body: RequestBody, options: PutOptions] {
  const { headers } = exchange.request;
  if (headers['content-range'] !== undefined) {
    throw new HttpProblem(400, 'A PUT stores whole content. Send all of it, without Content-Range.');
  }
  const metadata = metadataOf(headers);
  const expiresAtMs = expiryOf(exchange.query, Date.now());
  return [checkedBody(exchange, maxBytes), { expiresAtMs, metadata }];
}

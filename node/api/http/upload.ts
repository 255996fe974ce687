import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import type { PutOptions } from '../../replication/coordinator/coordinator.js';
import type { HttpExchange } from './exchange.js';
import { expiryOf } from './parameters.js';
import { HttpProblem } from './problem.js';
import { RequestBody } from './request-body.js';
import { metadataOf } from './stored-headers.js';

/** Checks all that the head of a PUT says, before any of its body is asked for. */
export function uploadOf(exchange: HttpExchange): [body: RequestBody, options: PutOptions] {
  const { headers } = exchange.request;
  if (headers['content-range'] !== undefined) {
    throw new HttpProblem(400, 'A PUT stores whole content. Send all of it, without Content-Range.');
  }
  const metadata = metadataOf(headers);
  const expiresAtMs = expiryOf(exchange.query, Date.now());
  return [new RequestBody(exchange, MAX_BLOB_BYTES), { expiresAtMs, metadata }];
}

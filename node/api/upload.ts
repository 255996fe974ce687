import type { PutOptions } from '../replication/coordinator.js';
import { MAX_BLOB_BYTES } from '../hashstore/record.js';
import type { Exchange } from './exchange.js';
import { MAX_CONTENT_TYPE_LENGTH } from './limits.js';
import { expiryOf } from './parameters.js';
import { Problem } from './problem.js';
import { RequestBody } from './request-body.js';

/** Checks all that the head of a PUT says, before any of its body is asked for. */
export function uploadOf(exchange: Exchange): [body: RequestBody, options: PutOptions] {
  const { 'content-type': contentType, 'content-range': contentRange } = exchange.request.headers;
  if (contentRange !== undefined) {
    throw new Problem(400, 'A PUT stores whole content. Send all of it, without Content-Range.');
  }
  if (contentType && (contentType.length > MAX_CONTENT_TYPE_LENGTH || /[^ -~]/.test(contentType))) {
    throw new Problem(400, `Content-Type is at most ${MAX_CONTENT_TYPE_LENGTH} printable ASCII characters.`);
  }
  const expiresAtMs = expiryOf(exchange.query, Date.now());
  const metadata: Record<string, string> = contentType ? { contentType } : {};
  return [new RequestBody(exchange, MAX_BLOB_BYTES), { expiresAtMs, metadata }];
}

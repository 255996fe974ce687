// One PUT of a piece or an object, which counts as done only if the node confirms the SHA-256 of what was sent.

import { checkBody, checkOptions } from './arguments.js';
import { metadataHeader, query, withCondition } from './calls.js';
import { sha256Of } from './download.js';
import { PiecestoreError } from './errors.js';
import type { Call, FailoverTransport } from './failover-transport.js';
import type * as Types from './types.js';
import { UploadSource } from './upload.js';

/** `headers` are stored with the content, beside those of the options. */
export function put(
  transport: FailoverTransport,
  path: string,
  body: Types.Body,
  options: Types.PutOptions,
  finalFrom?: Call['finalFrom'],
  headers?: Call['headers'],
): Promise<{ status?: number; answer: unknown }> {
  checkBody(body);
  checkOptions(options);
  const upload = new UploadSource(body, options.size);
  const { size, isStream } = upload;
  const call: Call = {
    method: 'PUT',
    path: path + query({ ttl: options.ttl, expires: options.expires?.toISOString() }),
    // Send an empty body chunked. With a length of 0 the headers alone would be a complete request, even if the
    // source then fails.
    headers: {
      ...(options.contentType && { 'content-type': options.contentType }),
      ...(options.contentEncoding && { 'content-encoding': options.contentEncoding }),
      ...metadataHeader(options),
      ...headers,
      ...(size ? { 'content-length': size } : { 'transfer-encoding': 'chunked' }),
    },
    body: () => upload.chunks(),
    signal: options.signal,
    finalFrom: isStream ? 'sending' : finalFrom,
  };
  return transport.send(withCondition(call, options), async (response) => {
    const read = finalFrom ? transport.readJson(response) : transport.readText(response);
    const answer = await read;
    if (sha256Of(response) !== upload.sha256) {
      throw new PiecestoreError('the server did not confirm the SHA-256 of the bytes that were sent');
    }
    return { status: response.statusCode, answer };
  });
}

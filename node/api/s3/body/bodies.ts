// The body of a request, as the content of a write or as a document.

import { hash } from 'node:crypto';
import type { z } from 'zod';
import type { ContentOptions } from '../../../replication/coordinator/object-writes.js';
import { RequestBody } from '../../http/request-body.js';
import { expectStillAdmitted } from '../auth/authorize.js';
import { digestMetadata } from '../description.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { MAX_HELD_XML_BYTES, MAX_PUT_BYTES, MAX_XML_BYTES } from '../limits.js';
import { Payload, type PayloadOptions } from './payload.js';
import { parseXml } from './xml-reader.js';

export function payloadOf(
  exchange: S3Exchange,
  options: Partial<PayloadOptions> = {},
  source: AsyncIterable<Buffer> = new RequestBody(exchange),
): Payload {
  return new Payload(source, {
    headers: exchange.headers,
    chain: exchange.caller?.chain,
    maxBytes: MAX_PUT_BYTES,
    beforeEnd: () => expectStillAdmitted(exchange),
    ...options,
  });
}

/** What makes the coordinator finish a payload's checks before it commits, and keep its digests. */
export function contentOptionsOf(payload: Payload): ContentOptions {
  return {
    announcedBytes: payload.declaredBytes,
    describe: ({ sha256 }) => digestMetadata(payload.digests(sha256)),
  };
}

export async function readBytes(
  exchange: S3Exchange,
  { maxBytes = MAX_XML_BYTES, headers = exchange.headers }: Partial<PayloadOptions> = {},
): Promise<Buffer> {
  try {
    const payload = payloadOf(exchange, { maxBytes, headers });
    const bytes = await gather(exchange, payload, payload.declaredBytes ?? maxBytes);
    payload.digests(hash('sha256', bytes));
    return bytes;
  } catch (error) {
    if (!(error instanceof S3Error && error.code === 'EntityTooLarge')) throw error;
    throw new S3Error('MaxMessageLengthExceeded', `This request's XML may have at most ${maxBytes} bytes.`);
  }
}

/** Copies parts as they come, so that a client who sends single bytes holds no more than `maxBytes` of memory. */
async function gather({ services }: S3Exchange, payload: Payload, maxBytes: number): Promise<Buffer> {
  const heldBytes = maxBytes > MAX_XML_BYTES ? maxBytes : 0;
  if (services.heldXmlBytes + heldBytes > MAX_HELD_XML_BYTES) {
    throw new S3Error(
      'ServiceUnavailable',
      'This node is receiving too many large documents. Try again shortly.',
    );
  }
  services.heldXmlBytes += heldBytes;
  try {
    const bytes = Buffer.allocUnsafe(maxBytes);
    let length = 0;
    for await (const part of payload) length += part.copy(bytes, length);
    return bytes.subarray(0, length);
  } finally {
    services.heldXmlBytes -= heldBytes;
  }
}

export async function readXml<T>(
  exchange: S3Exchange,
  root: string,
  schema: z.ZodType<T>,
  options?: Partial<PayloadOptions>,
): Promise<T> {
  return parseXml(await readBytes(exchange, options), root, schema);
}

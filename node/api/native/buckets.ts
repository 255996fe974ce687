// The admin's routes for buckets. `managedBy` names whoever keeps a bucket's settings, such as a StoreBucket, so that
// nobody takes another's bucket by mistake.

import { z } from 'zod';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { Bucket, BucketSettings } from '../../replication/buckets/bucket.js';
import { RequestError } from '../../replication/errors.js';
import type { HttpExchange } from '../http/exchange.js';
import { decode } from '../http/parameters.js';
import { quote } from '../http/problem.js';
import { readJson } from '../http/request-body.js';
import { pageOf } from './named-page.js';

export const managedBySchema = z
  .string()
  .min(1)
  .max(512)
  .optional()
  .describe('Names the caller. A later request with the same value may change what this one made.');

export const bucketRequestSchema = z.strictObject({
  versioning: z.boolean().optional().describe('False suspends it, if it was on.'),
  objectLock: z.boolean().optional().describe('It turns versioning on, and cannot be turned off.'),
  quotaBytes: z.int().min(0).nullable().optional().describe('Null takes the quota away.'),
  managedBy: managedBySchema,
  adopt: z.boolean().optional().describe('Take over a folder or a bucket that exists.'),
});

type BucketRequest = z.infer<typeof bucketRequestSchema>;

export async function putBucket(exchange: HttpExchange): Promise<void> {
  const name = decode(exchange.subject, 'name');
  const request = await readJson(exchange, bucketRequestSchema);
  const { buckets } = exchange.coordinator;
  const { bucket, created } = await buckets.create(name, settingsOf(request, {}), {
    adoptFolder: request.adopt,
  });
  if (created) return exchange.sendJson(201, entryOf(bucket));
  const changed = await buckets.update(name, (before) => {
    expectMayChange(request, before);
    return settingsOf(request, before);
  });
  exchange.sendJson(200, entryOf(changed));
}

export async function listBuckets(exchange: HttpExchange): Promise<void> {
  exchange.sendJson(200, pageOf(await exchange.coordinator.buckets.list(), exchange.query, entryOf));
}

/** A person, who gives no `managedBy`, may adopt any bucket. It keeps its manager. */
function expectMayChange({ managedBy, adopt }: BucketRequest, { name, managedBy: manager }: Bucket): void {
  if (managedBy !== undefined && manager !== undefined) {
    if (managedBy === manager) return;
    throw new RequestError('conflict', `The bucket ${name} is managed by ${quote(manager)}.`);
  }
  if (!adopt) throw new RequestError('conflict', `The bucket ${name} exists. Set adopt to take it over.`);
}

function settingsOf(request: BucketRequest, before: Partial<BucketSettings>): Partial<BucketSettings> {
  const {
    objectLock = before.objectLock,
    quotaBytes = before.quotaBytes,
    managedBy = before.managedBy,
  } = request;
  const isOn = objectLock || (request.versioning ?? before.versioning === 'enabled');
  return {
    versioning: isOn ? 'enabled' : before.versioning && 'suspended',
    objectLock: objectLock || undefined,
    quotaBytes: quotaBytes ?? undefined,
    managedBy,
  };
}

function entryOf({
  name,
  createdAtMs,
  owner,
  versioning,
  objectLock = false,
  quotaBytes,
  managedBy,
}: Bucket): object {
  const created = formatTimestamp(createdAtMs);
  return { name, created, owner, versioning: versioning === 'enabled', objectLock, quotaBytes, managedBy };
}

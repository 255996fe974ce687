// `bucket create` and `bucket ls`.

import type { OutputFlags } from '../commands/shared-options.js';
import { humanSize, localTime, table } from '../terminal/format.js';
import { jsonLines, note, print } from '../terminal/output.js';
import { callAdmin, listAll } from './admin-call.js';
import type { ConnectionFlags } from './connect.js';

interface Bucket {
  name: string;
  created: string;
  owner?: string;
  versioning: boolean;
  objectLock: boolean;
  quotaBytes?: number;
  managedBy?: string;
}

interface BucketFlags extends ConnectionFlags, OutputFlags {
  versioning?: boolean;
  objectLock?: boolean;
  quota?: number | 'none';
}

export async function createBucket(name: string, flags: BucketFlags): Promise<void> {
  const { versioning, objectLock, quota } = flags;
  const request = { versioning, objectLock, quotaBytes: quota === 'none' ? null : quota, adopt: true };
  const bucket = await callAdmin<Bucket>(flags, 'PUT', `/v1/buckets/${encodeURIComponent(name)}`, request);
  await print(...(flags.output === 'json' ? jsonLines(bucket) : tableOf([bucket])));
  if (bucket.managedBy) note(`It is managed by ${bucket.managedBy}, which may change its settings back.`);
}

export async function listBuckets(flags: BucketFlags): Promise<void> {
  const items = await listAll<Bucket>(flags, '/v1/buckets');
  if (flags.output === 'json') return print(...jsonLines(items));
  if (items.length === 0) return note('There are no buckets.');
  await print(...tableOf(items));
}

function tableOf(buckets: Bucket[]): string[] {
  const rows = buckets.map(({ name, created, owner = '-', versioning, objectLock, quotaBytes }) => [
    name,
    localTime(created),
    owner,
    versioning ? 'on' : 'off',
    objectLock ? 'on' : 'off',
    quotaBytes === undefined ? '-' : humanSize(quotaBytes),
  ]);
  return table([['NAME', 'CREATED', 'OWNER', 'VERSIONING', 'OBJECT LOCK', 'QUOTA'], ...rows]);
}

// What a key may do. It may use the buckets that it was given and those that it made, and change them unless it is
// read-only. Anyone else may read what is public, if the cluster allows that.

import type { AccessKey } from '../../../replication/buckets/access-keys.js';
import type { Bucket } from '../../../replication/buckets/bucket.js';
import { noSuchBucket } from '../../../replication/buckets/buckets.js';
import { EVERY_BUCKET } from '../../security/key-grants.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { noSuchAccessKey } from './keyring.js';

/**
 * - `signed`: any key. The bucket need not exist.
 * - `open`: anyone. The operation does its own checks.
 * - `public`: as `read`, or anyone if the bucket or object is public. The operation checks that of an object.
 */
export type Access = 'signed' | 'open' | 'public' | 'read' | 'write';

export function authorize(exchange: S3Exchange, access: Access, bucket: Bucket | undefined): void {
  const key = exchange.caller?.key;
  if (access === 'signed') {
    if (!key) throw denied(key);
    return;
  }
  if (!bucket) throw noSuchBucket();
  exchange.bucket = bucket;
  if (access === 'open') return;
  expectOwner(bucket, exchange.header('x-amz-expected-bucket-owner'));
  if (mayUse(key, bucket)) {
    if (access === 'write' && key?.readOnly) throw new S3Error('AccessDenied', 'This key may only read.');
    return;
  }
  if (access !== 'public' || !exchange.allowsPublic || (exchange.key === '' && !bucket.publicRead)) {
    throw denied(key);
  }
  exchange.isStranger = true;
}

export function mayUse(key: AccessKey | undefined, { name, owner }: Bucket): boolean {
  return (
    key !== undefined &&
    (owner === key.name || key.buckets.includes(name) || key.buckets.includes(EVERY_BUCKET))
  );
}

export function expectOwner(bucket: Bucket, expected: string | undefined): void {
  if (expected === undefined || expected === ownerOf(bucket).ID) return;
  throw new S3Error('AccessDenied', 'The bucket has another owner than the request expects.');
}

/** For the end of a body, which may come long after the request was admitted. */
export async function expectStillAdmitted({ coordinator, caller, bucket }: S3Exchange): Promise<void> {
  if (caller && !(await coordinator.accessKeys.get(caller.key.id))) throw noSuchAccessKey();
  if (bucket && (await coordinator.buckets.get(bucket.name))?.createdAtMs !== bucket.createdAtMs) {
    throw noSuchBucket();
  }
}

/** From any other key the header has no effect, so a locked version stays locked. */
export function bypassesGovernance(exchange: S3Exchange): boolean {
  const asks = exchange.header('x-amz-bypass-governance-retention')?.toLowerCase() === 'true';
  return asks && exchange.caller?.key.createsBuckets !== undefined;
}

/** All objects of a bucket belong to its owner. */
export function ownerOf({ owner = 'admin' }: Pick<Bucket, 'owner'>): { ID: string; DisplayName: string } {
  return { ID: owner, DisplayName: owner };
}

export function denied(key: AccessKey | undefined): S3Error {
  return new S3Error(
    'AccessDenied',
    key ? 'This key may not use that bucket.' : 'The request is not signed.',
  );
}

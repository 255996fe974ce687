// Buckets themselves, and their versioning.

import { z } from 'zod';
import { mapInBatches } from '../../../../common/async/concurrency.js';
import type { BucketSettings } from '../../../replication/buckets/bucket.js';
import { RequestError } from '../../../replication/errors.js';
import { quote } from '../../http/problem.js';
import { wholeNumberOf } from '../address.js';
import { mayUse, ownerOf } from '../auth/authorize.js';
import { readBytes, readXml } from '../body/bodies.js';
import { element, parseXml } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { MAX_BUCKET_TAGS, MAX_PAGE_KEYS } from '../limits.js';
import { isPublicRead } from './acls.js';
import { checkTags, tagSetSchema } from './tags.js';

/** What clients are told. A request may be signed for any region. */
const REGION = 'us-east-1';
const MAX_PAGE_BUCKETS = 10_000;
const ABORTS_AT_ONCE = 16;

const createSchema = element({ LocationConstraint: z.string().optional(), Tags: tagSetSchema.optional() });
const versioningSchema = element({
  Status: z.enum(['Enabled', 'Suspended']).optional(),
  MfaDelete: z.enum(['Enabled', 'Disabled']).optional(),
});

export async function listBuckets(exchange: S3Exchange): Promise<void> {
  const { parameters, coordinator } = exchange;
  const { key } = exchange.caller!;
  const limit = wholeNumberOf(
    parameters.get('max-buckets') ?? `${MAX_PAGE_BUCKETS}`,
    'max-buckets',
    1,
    MAX_PAGE_BUCKETS,
  );
  const [prefix, after] = [parameters.get('prefix'), parameters.get('continuation-token') ?? ''];
  const buckets = (await coordinator.buckets.list()).filter(
    (bucket) => mayUse(key, bucket) && bucket.name.startsWith(prefix ?? '') && bucket.name > after,
  );
  const page = buckets.slice(0, limit);
  exchange.sendXml('ListAllMyBucketsResult', {
    Owner: ownerOf({ owner: key.name }),
    Buckets: {
      Bucket: page.map(({ name, createdAtMs }) => ({
        Name: name,
        CreationDate: new Date(createdAtMs).toISOString(),
      })),
    },
    ContinuationToken: buckets.length > limit ? page.at(-1)!.name : undefined,
    Prefix: prefix,
  });
}

/** Making a bucket that the key may already use changes nothing, and succeeds: rclone does so before it uploads. */
export async function createBucket(exchange: S3Exchange): Promise<void> {
  const { coordinator, bucketName } = exchange;
  const { key } = exchange.caller!;
  const bytes = await readBytes(exchange);
  const { Tags } = bytes.length > 0 ? parseXml(bytes, 'CreateBucketConfiguration', createSchema) : {};
  const objectLock = exchange.header('x-amz-bucket-object-lock-enabled')?.toLowerCase() === 'true';
  const settings: Partial<BucketSettings> = {
    owner: key.name,
    publicRead: isPublicRead(exchange) || undefined,
    tags: Tags && checkTags(Tags, MAX_BUCKET_TAGS),
    ...(objectLock && { objectLock, versioning: 'enabled' }),
  };
  const mayCreate =
    !key.readOnly && key.createsBuckets !== undefined && bucketName.startsWith(key.createsBuckets);
  const { bucket, created } = mayCreate
    ? await coordinator.buckets.create(bucketName, settings)
    : { bucket: await coordinator.buckets.get(bucketName), created: false };
  if (!bucket || (!mayCreate && !mayUse(key, bucket))) {
    const limit = key.createsBuckets
      ? `only buckets whose names begin with ${quote(key.createsBuckets)}`
      : 'no buckets';
    throw new S3Error('AccessDenied', `This key may create ${limit}.`);
  }
  if (!mayUse(key, bucket)) {
    throw new S3Error('BucketAlreadyExists', "That name is taken by another key's bucket.");
  }
  if ((objectLock && !bucket.objectLock) || (settings.publicRead && !bucket.publicRead)) {
    throw new S3Error(
      'BucketAlreadyOwnedByYou',
      'The bucket exists with other settings, which were not changed.',
    );
  }
  if (created) exchange.logChange();
  exchange.sendOk(['Location', `/${bucketName}`]);
}

export function headBucket(exchange: S3Exchange): void {
  exchange.sendOk(['x-amz-bucket-region', REGION]);
}

export async function deleteBucket(exchange: S3Exchange): Promise<void> {
  const { coordinator, bucketName } = exchange;
  await coordinator.buckets.delete(bucketName);
  exchange.logChange();
  // To free their space. GC aborts any that are left.
  const { uploads } = await coordinator.multipart.list({ prefix: `${bucketName}/`, limit: MAX_PAGE_KEYS });
  await mapInBatches(uploads, ABORTS_AT_ONCE, ({ name, id }) =>
    coordinator.multipart.abort(name, id).catch((error: unknown) => {
      if (!(error instanceof RequestError)) throw error;
    }),
  );
  exchange.send(204);
}

/** S3 spells us-east-1 as no text. */
export function getBucketLocation(exchange: S3Exchange): void {
  exchange.sendXml('LocationConstraint', '');
}

export function getBucketPolicy(): never {
  throw new S3Error('NoSuchBucketPolicy', 'Buckets have no policies here.');
}

export function getBucketEncryption(): never {
  throw new S3Error('ServerSideEncryptionConfigurationNotFoundError', 'The store does not encrypt objects.');
}

export function getBucketVersioning(exchange: S3Exchange): void {
  const { versioning } = exchange.bucket;
  exchange.sendXml('VersioningConfiguration', {
    Status: versioning && (versioning === 'enabled' ? 'Enabled' : 'Suspended'),
  });
}

export async function putBucketVersioning(exchange: S3Exchange): Promise<void> {
  const { Status, MfaDelete } = await readXml(exchange, 'VersioningConfiguration', versioningSchema);
  if (MfaDelete === 'Enabled') {
    throw new S3Error('NotImplemented', 'There is no MFA. Object lock protects versions.');
  }
  if (Status) await changeBucket(exchange, { versioning: Status === 'Enabled' ? 'enabled' : 'suspended' });
  exchange.sendOk();
}

import type { Row } from '../../catalog/rows/row.js';
import type { Bucket } from '../../replication/buckets/bucket.js';
import { denied } from './auth/authorize.js';
import { versionHeaders } from './description.js';
import { S3Error } from './errors.js';
import type { S3Exchange } from './exchange.js';

export interface ObjectAddress {
  bucket: Bucket;
  name: string;
  versionId: string | undefined;
  /** The caller may read the object only if it is public. */
  isStranger: boolean;
}

/** The version that the request names, or the source of its copy. Throws unless it has content. */
export async function findObject(exchange: S3Exchange, address: ObjectAddress = exchange): Promise<Row> {
  const { bucket, name, versionId, isStranger } = address;
  const row = await exchange.coordinator.objectVersions.find(name, versionId);
  const exists = row !== undefined && !row.deleted;
  // Only someone who may list the bucket learns that a key is missing.
  if (isStranger && !(exists ? row.metadata.publicRead : bucket.publicRead)) {
    throw denied(exchange.caller?.key);
  }
  if (exists) return row;
  const [, id] = row ? versionHeaders(bucket, row) : [];
  const marker = id === undefined ? undefined : { 'x-amz-delete-marker': 'true', 'x-amz-version-id': id };
  if (versionId === undefined) throw new S3Error('NoSuchKey', 'There is no such object.', marker);
  if (!row) throw new S3Error('NoSuchVersion', 'There is no such version.');
  throw new S3Error('MethodNotAllowed', 'That version is a delete marker.', { ...marker, Allow: 'DELETE' });
}

// What S3 knows of an object besides its bytes: how a request's headers become a row's metadata, and how that is shown.
// The keys that are S3's own are `etag`, `checksum`, `tags` and `publicRead`. The rest is shared with our own API.

import { isUtf8 } from 'node:buffer';
import type { Row } from '../../catalog/rows/row.js';
import { lockOf, s3VersionIdOf } from '../../catalog/rows/versioning.js';
import { type Bucket, tagsOf } from '../../replication/buckets/bucket.js';
import { expiryOf } from '../../replication/buckets/lifecycle-rules.js';
import { modifiedMsOf } from '../http/download.js';
import { metadataOf, storedHeadersOf } from '../http/stored-headers.js';
import { encodeComponent } from './address.js';
import { type Algorithm, type Checksum, headerOf, typeOf } from './body/checksum.js';
import type { Digests } from './body/payload.js';
import { S3Error } from './errors.js';
import { MAX_USER_METADATA_BYTES } from './limits.js';

const USER_HEADER = 'x-amz-meta-';
const USER_KEY = 'meta:';

type Metadata = Row['metadata'];

/** The standard headers and the user's own. */
export function describedBy(headers: NodeJS.Dict<string | string[]>): Metadata {
  const encoding = headers['content-encoding'] as string | undefined;
  const metadata = metadataOf(
    encoding ? { ...headers, 'content-encoding': withoutFraming(encoding) } : headers,
  );
  let sizeBytes = 0;
  for (const header in headers) {
    if (!header.startsWith(USER_HEADER)) continue;
    const name = header.slice(USER_HEADER.length);
    const bytes = Buffer.from(String(headers[header]), 'latin1');
    metadata[USER_KEY + name] = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
    sizeBytes += name.length + bytes.length;
  }
  if (sizeBytes <= MAX_USER_METADATA_BYTES) return metadata;
  throw new S3Error(
    'MetadataTooLarge',
    `The x-amz-meta- headers may have ${MAX_USER_METADATA_BYTES} bytes together.`,
  );
}

/** What `describedBy` gave, for a copy. */
export function descriptionOf(row: Row): Metadata {
  const headers = Object.entries(storedHeadersOf(row)).map(
    ([name, value]) => [name.toLowerCase(), value] as const,
  );
  const own = Object.entries(row.metadata).filter(([key]) => key.startsWith(USER_KEY));
  return { ...metadataOf(Object.fromEntries(headers)), ...Object.fromEntries(own) };
}

export function digestMetadata({ md5, checksum }: Digests): Metadata {
  return checksum ? { etag: md5, checksum: `${checksum.algorithm}:${checksum.value}` } : { etag: md5 };
}

/** An object from our own API has no MD5. Its ETag looks like that of a multipart upload, which no client checks. */
export function etagOf({ metadata, sha256 }: Row): string {
  return `"${metadata.etag ?? `${sha256.slice(0, 32)}-1`}"`;
}

export function parseChecksum(stored: string | undefined): Checksum | undefined {
  const [algorithm, value] = stored?.split(':') ?? [];
  return value === undefined ? undefined : { algorithm: algorithm as Algorithm, value };
}

export function checksumXml(stored: string | undefined, withType = false): Record<string, string> {
  const checksum = parseChecksum(stored);
  if (!checksum) return {};
  return {
    [`Checksum${checksum.algorithm}`]: checksum.value,
    ...(withType && { ChecksumType: typeOf(checksum) }),
  };
}

/** The row's checksum, or that of one of its parts. */
export function checksumHeaders({ metadata }: Row, stored = metadata.checksum): string[] {
  const [whole, shown] = [parseChecksum(metadata.checksum), parseChecksum(stored)];
  return whole && shown ? [headerOf(shown.algorithm), shown.value, 'x-amz-checksum-type', typeOf(whole)] : [];
}

export function modifiedOf(row: Row): string {
  return new Date(modifiedMsOf(row)).toISOString();
}

/** A bucket that never had versioning shows no version ids. */
export function versionHeaders({ versioning }: Bucket, row: Row, name = 'x-amz-version-id'): string[] {
  return versioning ? [name, s3VersionIdOf(row)] : [];
}

/** For the answer to a write. It names the version only if that is not `null`. */
export function writtenHeaders(bucket: Bucket, row: Row): string[] {
  const id = s3VersionIdOf(row);
  return [...(id === 'null' ? [] : ['x-amz-version-id', id]), ...expirationHeaders(bucket, row)];
}

export function expirationHeaders(bucket: Bucket, row: Row): string[] {
  const expiry = bucket.lifecycle && expiryOf(bucket, row);
  if (!expiry) return [];
  const date = new Date(expiry.atMs).toUTCString();
  return ['x-amz-expiration', `expiry-date="${date}", rule-id="${encodeComponent(expiry.rule.id ?? '')}"`];
}

export function userHeaders({ metadata }: Row): string[] {
  const headers = [];
  for (const key in metadata) {
    if (key.startsWith(USER_KEY)) {
      headers.push(USER_HEADER + key.slice(USER_KEY.length), asHeader(metadata[key]!));
    }
  }
  return headers;
}

/** What only the bucket's keys are told. */
export function privateHeaders(row: Row): string[] {
  const headers = row.metadata.tags === undefined ? [] : ['x-amz-tagging-count', `${tagsOf(row).length}`];
  const { retention, legalHold } = lockOf(row);
  if (retention) {
    headers.push('x-amz-object-lock-mode', retention.mode);
    headers.push('x-amz-object-lock-retain-until-date', new Date(retention.untilMs).toISOString());
  }
  if (legalHold !== undefined) headers.push('x-amz-object-lock-legal-hold', legalHold ? 'ON' : 'OFF');
  return headers;
}

/** As at AWS, text that a header cannot hold is encoded by RFC 2047. */
function asHeader(text: string): string {
  return /[^ -~]|^ | $/.test(text) ? `=?UTF-8?B?${Buffer.from(text).toString('base64')}?=` : text;
}

function withoutFraming(encoding: string): string {
  const codings = encoding.split(',').filter((coding) => coding.trim().toLowerCase() !== 'aws-chunked');
  return codings.join(',').trim();
}

// CopyObject and UploadPartCopy. A copy to another key streams the bytes inside the cluster, since they must lie on the
// new name's owners. A copy onto its own key makes a new version that shares them.

import type { Row } from '../../../catalog/rows/row.js';
import { noSuchBucket } from '../../../replication/buckets/buckets.js';
import type { ByteRange } from '../../http/range.js';
import { addressOf, parametersOf } from '../address.js';
import { denied, expectOwner, mayUse } from '../auth/authorize.js';
import { contentOptionsOf, payloadOf } from '../body/bodies.js';
import { type Algorithm, algorithmOf } from '../body/checksum.js';
import type { Payload } from '../body/payload.js';
import { isUnchanged, preconditionFailed } from '../conditions.js';
import {
  checksumXml,
  describedBy,
  descriptionOf,
  etagOf,
  modifiedOf,
  parseChecksum,
  versionHeaders,
  writtenHeaders,
} from '../description.js';
import { S3Error } from '../errors.js';
import { checkVersionId, type S3Exchange } from '../exchange.js';
import { findObject } from '../find-object.js';
import { MAX_PUT_BYTES } from '../limits.js';
import { LoggedWrite } from '../logged-write.js';
import { aclMetadata } from './acls.js';
import { algorithmOfUpload, findUpload, partNumberOf } from './multipart.js';
import { lockIn } from './object-lock.js';
import { tagsMetadata } from './tags.js';

/** The keys of the metadata that describe the bytes, and so stay with them. */
const CONTENT_KEYS = ['etag', 'checksum', 'parts', 'contentId'];

interface Source {
  row: Row;
  namesVersion: boolean;
  /** For the answer. */
  headers: string[];
}

export async function copyObject(exchange: S3Exchange): Promise<void> {
  const { coordinator, name, bucket } = exchange;
  if (exchange.header('x-amz-copy-source-range') !== undefined) {
    throw new S3Error('InvalidRequest', 'Only a part of a multipart upload can be a copy of a range.');
  }
  const replacesMetadata = replaces(exchange, 'x-amz-metadata-directive');
  const write = new LoggedWrite(exchange);
  const options = { lock: lockIn(exchange), condition: write.condition };
  const { row: source, namesVersion, headers } = await findSource(exchange);
  const metadata = {
    ...(replacesMetadata ? describedBy(exchange.headers) : descriptionOf(source)),
    ...(replaces(exchange, 'x-amz-tagging-directive') ? tagsMetadata(exchange) : pick(source, ['tags'])),
    ...aclMetadata(exchange),
  };
  const asked = exchange.header('x-amz-checksum-algorithm');
  const before = parseChecksum(source.metadata.checksum)?.algorithm;
  const algorithm = asked === undefined ? before : algorithmOf(asked);
  let row: Row;
  if (source.name === name && algorithm === before) {
    if (!replacesMetadata && !namesVersion) {
      throw new S3Error(
        'InvalidRequest',
        'A copy onto itself needs the metadata directive REPLACE, or a source version.',
      );
    }
    row = await coordinator.rewrite(source, { ...metadata, ...pick(source, CONTENT_KEYS) }, options);
  } else {
    row = await withBytes(exchange, source, { start: 0, end: source.sizeBytes }, algorithm, (payload) =>
      coordinator.putObject(name, payload, { ...contentOptionsOf(payload), ...options, metadata }),
    );
  }
  write.log(row);
  const result = {
    LastModified: modifiedOf(row),
    ETag: etagOf(row),
    ...checksumXml(row.metadata.checksum, true),
  };
  exchange.sendXml('CopyObjectResult', result, [...headers, ...writtenHeaders(bucket, row)]);
}

export async function uploadPartCopy(exchange: S3Exchange): Promise<void> {
  const number = partNumberOf(exchange);
  const upload = await findUpload(exchange);
  const { row: source, headers } = await findSource(exchange);
  const part = await withBytes(
    exchange,
    source,
    rangeOf(exchange, source),
    algorithmOfUpload(upload),
    (payload) => exchange.coordinator.multipart.putPart(upload, number, payload, contentOptionsOf(payload)),
  );
  const result = {
    LastModified: modifiedOf(part),
    ETag: etagOf(part),
    ...checksumXml(part.metadata.checksum),
  };
  exchange.sendXml('CopyPartResult', result, headers);
}

async function findSource(exchange: S3Exchange): Promise<Source> {
  const [, path = '', query = ''] =
    /^\/?(.*?)(?:\?(versionId=[^?]*))?$/.exec(exchange.header('x-amz-copy-source')!) ?? [];
  // Some clients escape the slashes too.
  const { bucketName, key } = addressOf(`/${path.replace(/^%2F/i, '').replace(/^([^/%]+)%2F/i, '$1/')}`);
  if (key === '') throw new S3Error('InvalidArgument', 'x-amz-copy-source must be BUCKET/KEY.');
  const versionId = checkVersionId(parametersOf(query).get('versionId'));
  const bucket = await exchange.coordinator.buckets.get(bucketName);
  if (!bucket) throw noSuchBucket();
  expectOwner(bucket, exchange.header('x-amz-source-expected-bucket-owner'));
  const isStranger = !mayUse(exchange.caller?.key, bucket);
  if (isStranger && !exchange.allowsPublic) throw denied(exchange.caller?.key);
  const found = await findObject(exchange, { bucket, name: `${bucketName}/${key}`, versionId, isStranger });
  if (isUnchanged(exchange.headers, found, 'x-amz-copy-source-')) throw preconditionFailed();
  // Tags are not public.
  const { tags, ...untagged } = found.metadata;
  return {
    row: isStranger ? { ...found, metadata: untagged } : found,
    namesVersion: versionId !== undefined,
    headers: versionHeaders(bucket, found, 'x-amz-copy-source-version-id'),
  };
}

async function withBytes(
  exchange: S3Exchange,
  source: Row,
  { start, end }: ByteRange,
  algorithm: Algorithm | undefined,
  write: (payload: Payload) => Promise<Row>,
): Promise<Row> {
  if (end - start > MAX_PUT_BYTES) {
    throw new S3Error('InvalidRequest', `A copy may have at most ${MAX_PUT_BYTES} bytes. Copy it in parts.`);
  }
  const chunks = exchange.coordinator.read(source, start, end);
  try {
    return await write(
      payloadOf(exchange, { headers: { 'content-length': `${end - start}` }, algorithm }, chunks),
    );
  } finally {
    await chunks.return(undefined);
  }
}

function rangeOf(exchange: S3Exchange, { sizeBytes }: Row): ByteRange {
  const header = exchange.header('x-amz-copy-source-range');
  if (header === undefined) return { start: 0, end: sizeBytes };
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(header) ?? [];
  if (!first || !last || +last < +first) {
    throw new S3Error('InvalidArgument', 'x-amz-copy-source-range must be bytes=FIRST-LAST.');
  }
  if (+last >= sizeBytes) throw new S3Error('InvalidRange', `The source has only ${sizeBytes} bytes.`);
  return { start: +first, end: +last + 1 };
}

function replaces(exchange: S3Exchange, header: string): boolean {
  const directive = exchange.header(header) ?? 'COPY';
  if (directive === 'COPY' || directive === 'REPLACE') return directive === 'REPLACE';
  throw new S3Error('InvalidArgument', `${header} is COPY or REPLACE.`);
}

function pick({ metadata }: Row, keys: string[]): Row['metadata'] {
  return Object.fromEntries(Object.entries(metadata).filter(([key]) => keys.includes(key)));
}

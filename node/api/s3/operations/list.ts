// The four listings of a bucket. All go by UTF-8 byte order, and count a common prefix as one entry.

import type { Row } from '../../../catalog/rows/row.js';
import { s3VersionIdOf } from '../../../catalog/rows/versioning.js';
import type { Listing } from '../../../replication/coordinator/listing.js';
import { MAX_NAME_BYTES } from '../../http/limits.js';
import { checkKey, encodePath, wholeNumberOf } from '../address.js';
import { ownerOf } from '../auth/authorize.js';
import { etagOf, modifiedOf } from '../description.js';
import { S3Error } from '../errors.js';
import { checkVersionId, type S3Exchange } from '../exchange.js';
import { MAX_PAGE_KEYS } from '../limits.js';
import type { XmlContent } from '../xml-writer.js';
import { beganIn } from './multipart.js';

type Fields = Record<string, XmlContent>;

/** What all listings take, and how they spell it in their answer. */
class Page {
  readonly limit: number;
  readonly #exchange: S3Exchange;
  readonly #folder: string;
  readonly #isEncoded: boolean;

  constructor(exchange: S3Exchange, limitName = 'max-keys') {
    const { parameters, bucketName } = exchange;
    this.#exchange = exchange;
    this.#folder = `${bucketName}/`;
    this.limit = Math.min(
      wholeNumberOf(parameters.get(limitName) || `${MAX_PAGE_KEYS}`, limitName),
      MAX_PAGE_KEYS,
    );
    const encoding = parameters.get('encoding-type');
    if (encoding && encoding !== 'url') {
      throw new S3Error('InvalidArgument', 'The only encoding-type is url.');
    }
    this.#isEncoded = encoding === 'url';
  }

  get query(): { prefix: string; delimiter: string; limit: number } {
    const delimiter = checkKey(this.#exchange.parameters.get('delimiter') ?? '');
    return { prefix: this.nameIn('prefix') ?? this.#folder, delimiter, limit: this.limit };
  }

  /** The name in the store of the key in a parameter. */
  nameIn(parameter: string): string | undefined {
    const key = this.#exchange.parameters.get(parameter);
    return key ? checkName(this.#folder + key) : undefined;
  }

  keyOf(name: string): string {
    return this.#encoded(name.slice(this.#folder.length));
  }

  echo(parameter: string): string {
    return this.#encoded(this.#exchange.parameters.get(parameter) ?? '');
  }

  fields(isTruncated: boolean, prefixes: string[]): Fields {
    return {
      Prefix: this.echo('prefix'),
      Delimiter: this.echo('delimiter') || undefined,
      EncodingType: this.#isEncoded ? 'url' : undefined,
      IsTruncated: isTruncated,
      CommonPrefixes: prefixes.map((prefix) => ({ Prefix: this.keyOf(prefix) })),
    };
  }

  /** Our own API can store the name `bucket/`, whose key would be empty. S3 cannot address it, so it is left out. */
  hasKey({ name }: Row): boolean {
    return name.length > this.#folder.length;
  }

  #encoded(text: string): string {
    return this.#isEncoded ? encodePath(text) : text;
  }
}

export async function listObjects(exchange: S3Exchange): Promise<void> {
  const page = new Page(exchange);
  const { rows, prefixes, next } = await listCurrent(exchange, page, page.nameIn('marker'));
  exchange.sendXml('ListBucketResult', {
    Name: exchange.bucketName,
    Marker: page.echo('marker'),
    NextMarker: next && page.keyOf(next),
    MaxKeys: page.limit,
    ...page.fields(next !== undefined, prefixes),
    Contents: rows.map((row) => entryOf(page, row, ownerOf(exchange.bucket))),
  });
}

export async function listObjectsV2(exchange: S3Exchange): Promise<void> {
  const { parameters, bucketName, bucket } = exchange;
  if (parameters.get('list-type') !== '2') throw new S3Error('InvalidArgument', 'The only list-type is 2.');
  const page = new Page(exchange);
  const token = parameters.get('continuation-token');
  const after = token ? nameInToken(token, bucketName) : page.nameIn('start-after');
  const { rows, prefixes, next } = await listCurrent(exchange, page, after);
  const owner = parameters.get('fetch-owner') === 'true' ? ownerOf(bucket) : undefined;
  exchange.sendXml('ListBucketResult', {
    Name: bucketName,
    StartAfter: page.echo('start-after') || undefined,
    ContinuationToken: token,
    NextContinuationToken: next && Buffer.from(next).toString('base64url'),
    KeyCount: rows.length + prefixes.length,
    MaxKeys: page.limit,
    ...page.fields(next !== undefined, prefixes),
    Contents: rows.map((row) => entryOf(page, row, owner)),
  });
}

export async function listObjectVersions(exchange: S3Exchange): Promise<void> {
  const page = new Page(exchange);
  const name = page.nameIn('key-marker');
  const versionId = checkVersionId(exchange.parameters.get('version-id-marker') || undefined);
  if (versionId && !name) throw new S3Error('InvalidArgument', 'version-id-marker needs key-marker.');
  const after = name === undefined ? undefined : { name, versionId };
  const { versions, prefixes, next } = await exchange.coordinator.objectVersions.list({
    ...page.query,
    after,
  });
  const Owner = ownerOf(exchange.bucket);
  const entries = versions
    .filter(({ row }) => page.hasKey(row))
    .map(({ row, latest }) => {
      const head = { Key: page.keyOf(row.name), VersionId: s3VersionIdOf(row), IsLatest: latest };
      return row.deleted
        ? { DeleteMarker: { ...head, LastModified: modifiedOf(row), Owner } }
        : { Version: { ...head, ...entryOf(page, row, Owner) } };
    });
  exchange.sendXml('ListVersionsResult', {
    Name: exchange.bucketName,
    KeyMarker: page.echo('key-marker'),
    VersionIdMarker: versionId ?? '',
    NextKeyMarker: next && page.keyOf(typeof next === 'string' ? next : next.name),
    NextVersionIdMarker: typeof next === 'object' ? s3VersionIdOf(next) : undefined,
    MaxKeys: page.limit,
    ...page.fields(next !== undefined, prefixes),
    '': entries,
  });
}

export async function listMultipartUploads(exchange: S3Exchange): Promise<void> {
  const page = new Page(exchange, 'max-uploads');
  const name = page.nameIn('key-marker');
  const id = exchange.parameters.get('upload-id-marker') || undefined;
  if (id && !/^\w{1,64}$/.test(id)) {
    throw new S3Error('InvalidArgument', 'upload-id-marker is not an upload id.');
  }
  const after = name === undefined ? undefined : { name, id };
  const { uploads, prefixes, next } = await exchange.coordinator.multipart.list({ ...page.query, after });
  const own = uploads.filter((upload) => beganIn(exchange.bucket, upload));
  exchange.sendXml('ListMultipartUploadsResult', {
    Bucket: exchange.bucketName,
    KeyMarker: page.echo('key-marker'),
    UploadIdMarker: id ?? '',
    NextKeyMarker: next && page.keyOf(typeof next === 'string' ? next : next.name),
    NextUploadIdMarker: typeof next === 'object' ? next.id : undefined,
    MaxUploads: page.limit,
    ...page.fields(next !== undefined, prefixes),
    Upload: own.map(({ name, id, startedAtMs, terms }) => ({
      Key: page.keyOf(name),
      UploadId: id,
      Initiator: ownerOf({ owner: terms.initiator }),
      Owner: ownerOf(exchange.bucket),
      StorageClass: 'STANDARD',
      Initiated: new Date(startedAtMs).toISOString(),
      ChecksumAlgorithm: terms.algorithm,
      ChecksumType: terms.checksumType,
    })),
  });
}

async function listCurrent(
  exchange: S3Exchange,
  page: Page,
  after = `${exchange.bucketName}/`,
): Promise<Listing> {
  if (page.limit === 0) return { rows: [], prefixes: [] };
  return exchange.coordinator.list('object', { ...page.query, after });
}

function entryOf(page: Page, row: Row, Owner: XmlContent): Fields {
  return {
    Key: page.keyOf(row.name),
    LastModified: modifiedOf(row),
    ETag: etagOf(row),
    Size: row.sizeBytes,
    Owner,
    StorageClass: 'STANDARD',
  };
}

function nameInToken(token: string, bucketName: string): string {
  const name = Buffer.from(token, 'base64url').toString();
  if (name.startsWith(`${bucketName}/`)) return checkName(name);
  throw new S3Error('InvalidArgument', 'The continuation token is not one of this bucket.');
}

/** Our own API can store a key that is too long for S3, and a listing must be able to go on after it. */
function checkName(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  throw new S3Error('KeyTooLongError', 'The prefix or marker is longer than any key.');
}

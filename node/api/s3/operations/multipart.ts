// Multipart uploads. Any node takes any step, since an upload and its parts are rows.

import { hash } from 'node:crypto';
import { z } from 'zod';
import type { Row } from '../../../catalog/rows/row.js';
import type { Bucket } from '../../../replication/buckets/bucket.js';
import {
  MAX_PARTS,
  type MultipartUpload,
  partNumberOf as numberOfRow,
} from '../../../replication/multipart/upload-rows.js';
import { wholeNumberOf } from '../address.js';
import { ownerOf } from '../auth/authorize.js';
import { contentOptionsOf, payloadOf, readXml } from '../body/bodies.js';
import {
  type Algorithm,
  algorithmOf,
  type Checksum,
  checksumIn,
  type ChecksumType,
  headerOf,
  joinChecksums,
  multipartTypesOf,
  ALGORITHMS,
} from '../body/checksum.js';
import { element, malformed, repeated, xmlInteger } from '../body/xml-reader.js';
import { unquoted } from '../conditions.js';
import {
  checksumXml,
  digestMetadata,
  etagOf,
  modifiedOf,
  parseChecksum,
  writtenHeaders,
} from '../description.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { MAX_LIST_XML_BYTES, MAX_PAGE_KEYS } from '../limits.js';
import { LoggedWrite } from '../logged-write.js';
import { lockIn } from './object-lock.js';
import { metadataIn } from './put.js';

const checksum = z.string().optional();
const partSchema = element({
  PartNumber: xmlInteger,
  ETag: z.string(),
  ChecksumCRC32: checksum,
  ChecksumCRC32C: checksum,
  ChecksumCRC64NVME: checksum,
  ChecksumSHA1: checksum,
  ChecksumSHA256: checksum,
  // Some clients send back all that ListParts told them.
  Size: z.string().optional(),
  LastModified: z.string().optional(),
});
const completeSchema = element({ Part: repeated(partSchema) });

export async function createMultipartUpload(exchange: S3Exchange): Promise<void> {
  const { bucket, bucketName, key, name, caller } = exchange;
  const asked = exchange.header('x-amz-checksum-algorithm');
  const algorithm = asked === undefined ? undefined : algorithmOf(asked);
  const checksumType = checksumTypeOf(algorithm, exchange.header('x-amz-checksum-type'));
  const { id } = await exchange.coordinator.multipart.create({
    name,
    metadata: metadataIn(exchange),
    lock: lockIn(exchange),
    terms: {
      initiator: caller!.key.name,
      bucketCreatedAtMs: `${bucket.createdAtMs}`,
      ...(algorithm && { algorithm, checksumType }),
    },
  });
  const headers = algorithm
    ? ['x-amz-checksum-algorithm', algorithm, 'x-amz-checksum-type', checksumType]
    : [];
  exchange.sendXml('InitiateMultipartUploadResult', { Bucket: bucketName, Key: key, UploadId: id }, headers);
}

export async function uploadPart(exchange: S3Exchange): Promise<void> {
  const number = partNumberOf(exchange);
  const upload = await findUpload(exchange);
  const payload = payloadOf(exchange, { algorithm: algorithmOfUpload(upload) });
  const part = await exchange.coordinator.multipart.putPart(
    upload,
    number,
    payload,
    contentOptionsOf(payload),
  );
  const checksum = parseChecksum(part.metadata.checksum);
  exchange.sendOk([
    'ETag',
    etagOf(part),
    ...(checksum ? [headerOf(checksum.algorithm), checksum.value] : []),
  ]);
}

export async function listParts(exchange: S3Exchange): Promise<void> {
  const { parameters, bucketName, key, bucket, coordinator } = exchange;
  const marker = wholeNumberOf(parameters.get('part-number-marker') || '0', 'part-number-marker');
  const limit = Math.min(
    wholeNumberOf(parameters.get('max-parts') || `${MAX_PAGE_KEYS}`, 'max-parts'),
    MAX_PAGE_KEYS,
  );
  const upload = await findUpload(exchange);
  const parts = [];
  for await (const part of coordinator.multipart.parts(upload, Math.min(marker, MAX_PARTS))) {
    if (parts.push(part) > limit) break;
  }
  const page = parts.slice(0, limit);
  exchange.sendXml('ListPartsResult', {
    Bucket: bucketName,
    Key: key,
    UploadId: upload.id,
    Initiator: ownerOf({ owner: upload.terms.initiator }),
    Owner: ownerOf(bucket),
    StorageClass: 'STANDARD',
    ChecksumAlgorithm: upload.terms.algorithm,
    ChecksumType: upload.terms.checksumType,
    PartNumberMarker: marker,
    NextPartNumberMarker: page.length > 0 ? numberOfRow(page.at(-1)!) : marker,
    MaxParts: limit,
    IsTruncated: parts.length > limit,
    Part: page.map((part) => ({
      PartNumber: numberOfRow(part),
      LastModified: modifiedOf(part),
      ETag: etagOf(part),
      Size: part.sizeBytes,
      ...checksumXml(part.metadata.checksum),
    })),
  });
}

export async function completeMultipartUpload(exchange: S3Exchange): Promise<void> {
  const { coordinator, name, bucket, key, path } = exchange;
  const write = new LoggedWrite(exchange);
  // Here a checksum header is about the object, and not about the request's body.
  const headers = Object.fromEntries(
    Object.entries(exchange.headers).filter(([name]) => !name.startsWith('x-amz-checksum-')),
  );
  const options = { headers, maxBytes: MAX_LIST_XML_BYTES };
  const { Part: listed } = await readXml(exchange, 'CompleteMultipartUpload', completeSchema, options);
  if (listed.length === 0) throw malformed('it must list at least one part');
  const row = await coordinator.multipart.complete(name, exchange.parameters.get('uploadId')!, {
    parts: listed.map(({ PartNumber, ETag }) => ({ number: PartNumber, etag: unquoted(ETag) })),
    condition: write.condition,
    describe(upload, parts) {
      expectBeganIn(bucket, upload);
      const checksum = checksumOfWhole(exchange, upload, parts);
      for (const [index, part] of parts.entries()) checkListedPart(listed[index]!, part);
      const sizeBytes = parts.reduce((sum, part) => sum + part.sizeBytes, 0);
      if ((exchange.header('x-amz-mp-object-size') ?? `${sizeBytes}`) !== `${sizeBytes}`) {
        throw new S3Error(
          'InvalidRequest',
          `The parts have ${sizeBytes} bytes, which is not x-amz-mp-object-size.`,
        );
      }
      const md5 = hash('md5', Buffer.from(parts.map(({ metadata }) => metadata.etag).join(''), 'hex'));
      return digestMetadata({ md5: `${md5}-${parts.length}`, checksum });
    },
  });
  write.log(row);
  const origin = `${'encrypted' in exchange.request.socket ? 'https' : 'http'}://${exchange.headers.host}`;
  const result = {
    Location: origin + path,
    Bucket: bucket.name,
    Key: key,
    ETag: etagOf(row),
    ...checksumXml(row.metadata.checksum, true),
  };
  exchange.sendXml('CompleteMultipartUploadResult', result, writtenHeaders(bucket, row));
}

export async function abortMultipartUpload(exchange: S3Exchange): Promise<void> {
  const uploadId = exchange.parameters.get('uploadId')!;
  await exchange.coordinator.multipart.abort(exchange.name, uploadId);
  exchange.logChange({ uploadId });
  exchange.send(204);
}

export async function findUpload({
  coordinator,
  bucket,
  name,
  parameters,
}: S3Exchange): Promise<MultipartUpload> {
  const upload = await coordinator.multipart.get(name, parameters.get('uploadId')!);
  expectBeganIn(bucket, upload);
  return upload;
}

/** An upload can outlast its bucket, and a later bucket of that name may be someone else's. */
export function beganIn({ createdAtMs }: Bucket, { terms }: MultipartUpload): boolean {
  return terms.bucketCreatedAtMs === `${createdAtMs}`;
}

function expectBeganIn(bucket: Bucket, upload: MultipartUpload): void {
  if (beganIn(bucket, upload)) return;
  throw new S3Error('NoSuchUpload', 'The upload ended when its bucket was deleted.');
}

export function partNumberOf({ parameters }: S3Exchange): number {
  return wholeNumberOf(parameters.get('partNumber')!, 'partNumber', 1, MAX_PARTS);
}

export function algorithmOfUpload({ terms }: MultipartUpload): Algorithm | undefined {
  return terms.algorithm as Algorithm | undefined;
}

function checksumTypeOf(algorithm: Algorithm | undefined, asked: string | undefined): ChecksumType {
  const types = algorithm ? multipartTypesOf(algorithm) : [];
  const type =
    asked === undefined ? (types[0] ?? 'COMPOSITE') : types.find((one) => one === asked.toUpperCase());
  if (type) return type;
  const choice = algorithm
    ? `must be ${types.join(' or ')} with ${algorithm}`
    : 'needs x-amz-checksum-algorithm';
  throw new S3Error('InvalidRequest', `x-amz-checksum-type ${choice}.`);
}

/** The object has a checksum if the upload began with an algorithm, or if the client now gives one to check. */
function checksumOfWhole(exchange: S3Exchange, upload: MultipartUpload, parts: Row[]): Checksum | undefined {
  const expected = checksumIn(exchange.headers);
  const algorithm = algorithmOfUpload(upload) ?? expected?.algorithm;
  if (!algorithm) return undefined;
  const type = checksumTypeOf(algorithm, upload.terms.checksumType ?? exchange.header('x-amz-checksum-type'));
  const described = parts.map(({ metadata, sizeBytes }) => {
    const checksum = parseChecksum(metadata.checksum);
    if (checksum?.algorithm === algorithm) return { value: checksum.value, sizeBytes };
    throw new S3Error(
      'InvalidRequest',
      `The object's ${algorithm} cannot be checked, since not every part has one.`,
    );
  });
  const whole = joinChecksums(algorithm, type, described);
  // Some clients leave out the number of parts.
  const spellings = [whole.value, whole.value.split('-')[0]];
  if (!expected || (expected.algorithm === algorithm && spellings.includes(expected.value))) return whole;
  throw new S3Error(
    'BadDigest',
    `The parts do not match ${headerOf(expected.algorithm)}. Nothing was stored.`,
  );
}

function checkListedPart(listed: z.output<typeof partSchema>, { metadata }: Row): void {
  for (const algorithm of ALGORITHMS) {
    const value = listed[`Checksum${algorithm}`];
    if (value && metadata.checksum !== `${algorithm}:${value}`) {
      throw new S3Error('InvalidPart', `Part ${listed.PartNumber} was not uploaded with that ${algorithm}.`);
    }
  }
}

// GetObject, HeadObject and GetObjectAttributes.

import type { Row } from '../../../catalog/rows/row.js';
import { partsOf } from '../../../replication/multipart/upload-rows.js';
import { modifiedMsOf, sendBytes } from '../../http/download.js';
import { type ByteRange, parseRange } from '../../http/range.js';
import { storedHeadersOf } from '../../http/stored-headers.js';
import { wholeNumberOf } from '../address.js';
import { isUnchanged, unquoted } from '../conditions.js';
import {
  checksumHeaders,
  checksumXml,
  etagOf,
  expirationHeaders,
  privateHeaders,
  userHeaders,
  versionHeaders,
} from '../description.js';
import { S3Error } from '../errors.js';
import { headersOf, type S3Exchange } from '../exchange.js';
import { findObject } from '../find-object.js';
import { MAX_PAGE_KEYS } from '../limits.js';
import type { XmlContent } from '../xml-writer.js';
import { partNumberOf } from './multipart.js';

/** The parameters that replace a stored header. */
const OVERRIDES = [
  'Content-Type',
  'Content-Language',
  'Content-Disposition',
  'Content-Encoding',
  'Cache-Control',
  'Expires',
].map((header) => ({ header, parameter: `response-${header.toLowerCase()}` }));
const ATTRIBUTES = ['ETag', 'Checksum', 'ObjectParts', 'StorageClass', 'ObjectSize'];

interface Selection {
  range?: ByteRange;
  /** That of the selected bytes, if one is known. SDKs check it, so a range must not carry the whole object's. */
  checksum?: string;
  partsCount?: number;
}

export async function getObject(exchange: S3Exchange): Promise<void> {
  const row = await findObject(exchange);
  const { bucket, isStranger } = exchange;
  const described = Object.entries(standardHeadersOf(exchange, row));
  const headers = identityHeaders(exchange, row);
  headers.push('ETag', etagOf(row));
  for (const [name, value] of described) if (!name.startsWith('Content-')) headers.push(name, value);
  if (isUnchanged(exchange.headers, row)) return exchange.send(304, headers);

  const { range, checksum, partsCount } = select(exchange, row);
  for (const [name, value] of described) if (name.startsWith('Content-')) headers.push(name, value);
  headers.push(...userHeaders(row));
  if (!isStranger) headers.push(...privateHeaders(row));
  if (exchange.versionId === undefined) headers.push(...expirationHeaders(bucket, row));
  if (partsCount) headers.push('x-amz-mp-parts-count', `${partsCount}`);
  if (checksum && exchange.header('x-amz-checksum-mode')?.toUpperCase() === 'ENABLED') {
    headers.push(...checksumHeaders(row, checksum));
  }
  await sendBytes(exchange, row, range, headers);
}

export async function getObjectAttributes(exchange: S3Exchange): Promise<void> {
  const wanted = (exchange.header('x-amz-object-attributes') ?? '').split(',').map((name) => name.trim());
  if (!wanted.every((name) => ATTRIBUTES.includes(name))) {
    throw new S3Error('InvalidArgument', `x-amz-object-attributes lists some of ${ATTRIBUTES.join(', ')}.`);
  }
  const row = await findObject(exchange);
  const { checksum } = row.metadata;
  const all: Record<string, XmlContent> = {
    ETag: unquoted(etagOf(row)),
    Checksum: checksum && checksumXml(checksum, true),
    ObjectParts: wanted.includes('ObjectParts') ? partsXml(exchange, row) : undefined,
    StorageClass: 'STANDARD',
    ObjectSize: row.sizeBytes,
  };
  const chosen = Object.fromEntries(Object.entries(all).filter(([name]) => wanted.includes(name)));
  exchange.sendXml('GetObjectAttributesResponse', chosen, identityHeaders(exchange, row));
}

function identityHeaders({ bucket }: S3Exchange, row: Row): string[] {
  return ['Last-Modified', new Date(modifiedMsOf(row)).toUTCString(), ...versionHeaders(bucket, row)];
}

function standardHeadersOf({ parameters, isStranger }: S3Exchange, row: Row): Record<string, string> {
  const headers = storedHeadersOf(row);
  headers['Content-Type'] ??= 'application/octet-stream';
  for (const { header, parameter } of parameters.size > 0 ? OVERRIDES : []) {
    const value = parameters.get(parameter);
    if (value === undefined) continue;
    if (isStranger) throw new S3Error('InvalidRequest', `Only a signed request may have ${parameter}.`);
    headers[header] = headersOf([[parameter, value]])[parameter]!;
  }
  return headers;
}

function select(exchange: S3Exchange, row: Row): Selection {
  const { range: header, 'if-range': ifRange } = exchange.headers;
  if (exchange.parameters.has('partNumber')) {
    if (header !== undefined) throw new S3Error('InvalidRequest', 'Give Range or partNumber, not both.');
    return selectPart(row, partNumberOf(exchange));
  }
  const applies = header !== undefined && (ifRange === undefined || ifRange === etagOf(row));
  const range = applies ? parseRange(header, row.sizeBytes) : undefined;
  if (range !== 'unsatisfiable') return range ? { range } : { checksum: row.metadata.checksum };
  throw new S3Error('InvalidRange', `The range lies outside the object, which has ${row.sizeBytes} bytes.`, {
    'Content-Range': `bytes */${row.sizeBytes}`,
  });
}

/** Parts are counted from 1 in their order, whatever numbers they were uploaded with. Any other object is one part. */
function selectPart(row: Row, number: number): Selection {
  const stored = partsOf(row);
  const parts = stored ?? [{ sizeBytes: row.sizeBytes, checksum: row.metadata.checksum }];
  const part = parts[number - 1];
  if (!part) throw new S3Error('InvalidPart', `The object's last part is number ${parts.length}.`);
  const start = parts.slice(0, number - 1).reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  const end = start + part.sizeBytes;
  return {
    range: row.sizeBytes > 0 ? { start, end } : undefined,
    checksum: part.checksum,
    partsCount: stored?.length,
  };
}

function partsXml(exchange: S3Exchange, row: Row): XmlContent {
  const parts = partsOf(row);
  if (!parts) return undefined;
  const numberIn = (name: string, fallback: number): number =>
    wholeNumberOf(exchange.header(name) ?? `${fallback}`, name);
  const marker = numberIn('x-amz-part-number-marker', 0);
  const limit = Math.min(numberIn('x-amz-max-parts', MAX_PAGE_KEYS), MAX_PAGE_KEYS);
  const following = parts.filter(({ number }) => number > marker);
  const page = following.slice(0, limit);
  return {
    PartsCount: parts.length,
    PartNumberMarker: marker,
    NextPartNumberMarker: page.at(-1)?.number,
    MaxParts: limit,
    IsTruncated: following.length > limit,
    Part: page.map(({ number, sizeBytes, checksum }) => ({
      PartNumber: number,
      Size: sizeBytes,
      ...checksumXml(checksum),
    })),
  };
}

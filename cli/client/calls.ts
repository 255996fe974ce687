// The paths, queries and headers of the client's calls.

import { checkText } from './arguments.js';
import { PiecestoreError } from './errors.js';
import type { Call } from './failover-transport.js';
import type { PutOptions } from './types.js';

export type Query = Record<string, string | number | boolean | undefined>;
export type Condition = Pick<PutOptions, 'ifMatch' | 'ifAbsent'>;

/** A conditional write takes effect at most once. A second attempt could get 412 because the first had won. */
export function withCondition(call: Call, { ifMatch, ifAbsent }: Condition): Call {
  if (ifMatch === undefined && !ifAbsent) return call;
  if (ifMatch !== undefined && !/^[0-9a-f]{64}$/i.test(ifMatch)) {
    throw new PiecestoreError("ifMatch is the content's SHA-256, in 64 hex digits", { status: 400 });
  }
  const headers = {
    ...call.headers,
    ...(ifMatch && { 'if-match': `"${ifMatch.toLowerCase()}"` }),
    ...(ifAbsent && { 'if-none-match': '*' }),
  };
  return { ...call, headers, finalFrom: call.finalFrom ?? 'delivered', atMostOnce: true };
}

export function encode(argument: string, text: string): string {
  checkText(argument, text);
  if (text === '') throw new PiecestoreError('a name, key or id may not be empty', { status: 400 });
  if (/\p{Surrogate}/u.test(text)) throw new PiecestoreError('a name must be valid Unicode', { status: 400 });
  return encodeURIComponent(text);
}

export function timeOf(date: Date | undefined): string | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date.toISOString();
  throw new PiecestoreError('a time must be a valid Date', { status: 400 });
}

export function piecePath(key: string): string {
  return `/v1/pieces/${encode('key', key)}`;
}

export function objectPath(name: string): string {
  return `/v1/objects/${encode('name', name)}`;
}

export function query(parameters: Query): string {
  const pairs = Object.entries(parameters)
    .filter(([, value]) => value !== undefined && value !== null && value !== false)
    .map(([name, value]) => (value === true ? name : `${name}=${encodeURIComponent(String(value))}`));
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

export function post(path: string, value: object): Call {
  const bytes = Buffer.from(JSON.stringify(value));
  const headers = { 'content-type': 'application/json', 'content-length': bytes.length };
  return { method: 'POST', path, headers, body: () => [bytes] };
}

export function metadataHeader({ metadata }: Pick<PutOptions, 'metadata'>): Call['headers'] {
  return metadata ? { 'piecestore-metadata': new URLSearchParams(metadata).toString() } : {};
}

/** Behind a proxy a node does not know its own address, so a link is made from the URL by which we reached it. */
export function linkAt<T extends { id: string }>(node: URL, link: T): T {
  return { ...link, url: `${node.origin}${node.pathname.replace(/\/$/, '')}/l/${link.id}` };
}

// Which bucket and key a request names, and its parameters. A key is decoded once and never normalised: `//`, `..`, a
// leading `/` and `+` all belong to it.

import { decode } from '../http/parameters.js';
import { quote } from '../http/problem.js';
import { S3Error } from './errors.js';
import { MAX_KEY_BYTES } from './limits.js';

/** Both are empty for the service itself, and the key is empty for a bucket. */
interface Address {
  bucketName: string;
  key: string;
}

export type Parameters = ReadonlyMap<string, string>;

export const NO_PARAMETERS: Parameters = new Map();

/** The bucket in a Host header such as `bucket.domain:port`. */
export function bucketInHost(host: string, domain: string): string | undefined {
  const name = host.replace(/:\d*$/, '').toLowerCase();
  return name.endsWith(`.${domain.toLowerCase()}`) ? name.slice(0, -domain.length - 1) : undefined;
}

/** The path is `/bucket/key`, still encoded. */
export function addressOf(path: string): Address {
  const slash = path.indexOf('/', 1);
  const bucketName = decodeUri(slash < 0 ? path.slice(1) : path.slice(1, slash));
  const key = slash < 0 ? '' : checkKey(decodeUri(path.slice(slash + 1)));
  if (!path.startsWith('/') || (bucketName === '' && key !== '')) {
    throw new S3Error('InvalidURI', 'The path must be /BUCKET/KEY.');
  }
  return { bucketName, key };
}

export function checkKey(key: string): string {
  // A character has at most three bytes, so most keys need not be measured.
  if (key.length * 3 <= MAX_KEY_BYTES || Buffer.byteLength(key) <= MAX_KEY_BYTES) return key;
  throw new S3Error('KeyTooLongError', `A key has at most ${MAX_KEY_BYTES} bytes of UTF-8.`);
}

export function parametersOf(queryText: string): Parameters {
  if (queryText === '') return NO_PARAMETERS;
  const parameters = new Map<string, string>();
  for (const pair of queryText.replaceAll('+', ' ').split('&')) {
    if (pair === '') continue;
    const equals = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const name = decodeUri(pair.slice(0, equals));
    if (parameters.has(name)) throw new S3Error('InvalidArgument', `Give ${quote(name)} only once.`);
    parameters.set(name, decodeUri(pair.slice(equals + 1)));
  }
  return parameters;
}

/** A number in a parameter or a header. */
export function wholeNumberOf(text: string, what: string, least = 0, most = 2 ** 31 - 1): number {
  if (/^\d{1,15}$/.test(text) && +text >= least && +text <= most) return +text;
  throw new S3Error(
    'InvalidArgument',
    `${what} is a whole number from ${least} to ${most}, not ${quote(text)}.`,
  );
}

/** Escapes all but the unreserved characters of RFC 3986, as signatures and listings do. */
export function encodeComponent(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function encodePath(text: string): string {
  return encodeComponent(text).replaceAll('%2F', '/');
}

export function decodeUri(raw: string): string {
  try {
    return decode(raw, 'URI');
  } catch {
    throw new S3Error('InvalidURI', 'The URI is not percent-encoded UTF-8. A % itself is written %25.');
  }
}

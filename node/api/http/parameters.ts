// Reads what a request says in its path and query. Paths are taken as sent: `..` and `//` are parts of a name.

import { parseDuration } from '../../../common/units/duration.js';
import { formatTimestamp, parseTimestamp } from '../../../common/units/timestamp.js';
import { isVersion } from '../../catalog/rows/key.js';
import { MAX_EXPIRY_MS, MAX_NAME_BYTES, MAX_PAGE_ENTRIES } from './limits.js';
import { HttpProblem, quote } from './problem.js';

export type Query = Readonly<Partial<Record<string, string>>>;

export const NO_QUERY: Query = {};

export function decode(raw: string, what: string): string {
  if (!/[%\x80-\xff]/.test(raw)) return raw;
  try {
    // Node gives each unescaped byte as one character.
    return decodeURIComponent(raw.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
  } catch {
    throw new HttpProblem(400, `The ${what} is not percent-encoded UTF-8. A % itself is written %25.`);
  }
}

/** A parameter that the route does not know is refused: ignoring a mistyped `ttl` would keep data for ever. */
export function parseQuery(text: string, known: readonly string[]): Query {
  const query: Record<string, string> = {};
  for (const pair of text.replaceAll('+', ' ').split('&')) {
    if (pair === '') continue;
    const equals = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const name = decode(pair.slice(0, equals), 'query');
    if (!known.includes(name)) {
      const choice = known.length > 0 ? `It takes ${known.join(', ')}` : 'It takes none';
      throw new HttpProblem(400, `This request has no parameter ${quote(name)}. ${choice}.`);
    }
    if (name in query) throw new HttpProblem(400, `Give ${name} only once.`);
    query[name] = decode(pair.slice(equals + 1), `value of ${name}`);
  }
  return query;
}

export function checkKey(text: string): string {
  if (/^[0-9a-f]{64}$/i.test(text)) return text.toLowerCase();
  throw new HttpProblem(400, `A piece's key is 64 hex digits, not ${quote(text)}.`);
}

export function checkName(name: string, what = 'name'): string {
  const sizeBytes = Buffer.byteLength(name);
  if (sizeBytes === 0 || sizeBytes > MAX_NAME_BYTES) {
    throw new HttpProblem(
      400,
      `A ${what} is 1 to ${MAX_NAME_BYTES} bytes of UTF-8, and this has ${sizeBytes}.`,
    );
  }
  return name;
}

export function checkVersion(text: string): string {
  if (isVersion(text)) return text;
  throw new HttpProblem(400, `${quote(text)} is not a version. List the object's with ?versions.`);
}

export function flagOf(query: Query, name: string): boolean {
  const value = query[name];
  if (value === undefined || value === 'false' || value === '0') return false;
  if (value === '' || value === 'true' || value === '1') return true;
  throw new HttpProblem(400, `${name} is true or false, not ${quote(value)}.`);
}

export function limitOf({ limit }: Query): number {
  if (!limit) return MAX_PAGE_ENTRIES;
  if (/^\d+$/.test(limit) && +limit >= 1 && +limit <= MAX_PAGE_ENTRIES) return +limit;
  throw new HttpProblem(400, `limit is a whole number from 1 to ${MAX_PAGE_ENTRIES}, not ${quote(limit)}.`);
}

export function timeOf(text: string): number {
  // An offset's + that was not escaped arrives as a space.
  return parseTimestamp(text.replace(/ (?=\d\d:\d\d$)/, '+'));
}

/** The expiry that `ttl` or `expires` asks for. Undefined, for no expiry, only if both are absent. */
export function expiryOf({ ttl, expires }: Query, nowMs: number): number | undefined {
  let expiresAtMs: number;
  if (ttl !== undefined) {
    if (expires !== undefined) throw new HttpProblem(400, 'Give ttl or expires, not both.');
    expiresAtMs = nowMs + parseDuration(ttl);
  } else if (expires !== undefined) {
    expiresAtMs = timeOf(expires);
  } else {
    return undefined;
  }
  if (expiresAtMs <= nowMs) {
    const now = formatTimestamp(nowMs);
    throw new HttpProblem(
      400,
      `The expiry must be in the future, and it is now ${now}. For none, leave it out.`,
    );
  }
  if (expiresAtMs > MAX_EXPIRY_MS) {
    throw new HttpProblem(
      400,
      `The latest expiry is ${formatTimestamp(MAX_EXPIRY_MS)}. For none, leave it out.`,
    );
  }
  return expiresAtMs;
}

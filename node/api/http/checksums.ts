// The checksums that a client sends with a body, in headers or trailers. Each is checked or refused, and none
// is ignored: a client that sends one takes our success for proof that its bytes arrived.

import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { crc32, crc32c } from '@node-rs/crc32';
import { HttpProblem, quote } from './problem.js';

const DIGEST_BYTES = { md5: 16, sha1: 20, sha256: 32, sha512: 64, crc32: 4, crc32c: 4 };
type Algorithm = keyof typeof DIGEST_BYTES;

/** The algorithms by their names in a list header such as Content-Digest. */
const LISTED = new Map<string, Algorithm>([
  ['sha-256', 'sha256'],
  ['sha-512', 'sha512'],
  ['sha', 'sha1'],
  ['md5', 'md5'],
  ['crc32c', 'crc32c'],
]);
/** Fields that hold a list of `algorithm=value`: RFC 9530, RFC 3230, and Google's. */
const LIST_FIELD = /^(content-digest|repr-digest|digest|x-goog-hash)$/;
/** Fields whose name ends in their algorithm. x-amz-checksum-algorithm, -mode and -type hold no checksum. */
const SINGLE_FIELD =
  /^(?:content-(md5)|x-amz-content-(sha256)|x-amz-checksum-(?!(?:algorithm|mode|type)$)(.*))$/;

interface ExpectedChecksum {
  field: string;
  algorithm: Algorithm;
  digest: Buffer;
}

export interface Hasher {
  update(bytes: Buffer): void;
  digest(): Buffer;
}

export class Checksums {
  readonly #request: IncomingMessage;
  readonly #expected: ExpectedChecksum[];
  /** The checksums that will follow the body. */
  readonly #announced: string[];
  readonly #hashers = new Map<Algorithm, Hasher>();

  /** Throws if the request's head has a checksum that is malformed or cannot be checked. */
  constructor(request: IncomingMessage) {
    const { headers } = request;
    this.#request = request;
    this.#expected = checksumsIn(headers);
    this.#announced = [...announcedIn(headers.trailer), ...announcedIn(headers['x-amz-trailer'])];
    for (const { algorithm } of this.#expected) this.#hashers.set(algorithm, hasherFor(algorithm));
    for (const field of this.#announced) {
      const candidates = LIST_FIELD.test(field) ? LISTED.values() : [algorithmOf(field)];
      for (const algorithm of candidates) this.#hashers.set(algorithm, hasherFor(algorithm));
    }
  }

  update(bytes: Buffer): void {
    for (const hasher of this.#hashers.values()) hasher.update(bytes);
  }

  /** Call it once, after the whole body. */
  verify(): void {
    const { trailers } = this.#request;
    const missing = this.#announced.find((field) => trailers[field] === undefined);
    if (missing) throw new HttpProblem(400, `The trailer ${missing} was announced, but did not come.`);
    const unannounced = Object.keys(trailers).find(
      (name) => isChecksum(name) && !this.#announced.includes(name),
    );
    if (unannounced) {
      throw new HttpProblem(
        400,
        `The trailer ${quote(unannounced)} cannot be checked. Name it in a Trailer header.`,
      );
    }
    if (this.#hashers.size === 0) return;
    const digests = new Map([...this.#hashers].map(([algorithm, hasher]) => [algorithm, hasher.digest()]));
    for (const { field, algorithm, digest } of [...this.#expected, ...checksumsIn(trailers)]) {
      if (digests.get(algorithm)?.equals(digest)) continue;
      throw new HttpProblem(400, `The body does not match the ${algorithm} in ${field}. Nothing was stored.`);
    }
  }
}

function isChecksum(field: string): boolean {
  return LIST_FIELD.test(field) || SINGLE_FIELD.test(field);
}

function announcedIn(names: string | string[] | undefined): string[] {
  return names ? membersOf(String(names).toLowerCase()).filter(isChecksum) : [];
}

function checksumsIn(fields: NodeJS.Dict<string | string[]>): ExpectedChecksum[] {
  return Object.keys(fields)
    .filter(isChecksum)
    .flatMap((field) => {
      // Node joins the values of a field that came twice with a comma.
      const members = membersOf(String(fields[field]));
      if (LIST_FIELD.test(field)) return checksumsInList(field, members);
      const isHex = field === 'x-amz-content-sha256';
      return members
        .filter((value) => !(isHex && value === 'UNSIGNED-PAYLOAD'))
        .map((value) => expectedChecksumOf(field, algorithmOf(field), value, isHex ? 'hex' : 'base64'));
    });
}

/** An unknown algorithm is ignored if the list also has a known one. */
function checksumsInList(field: string, members: string[]): ExpectedChecksum[] {
  const syntax = field.endsWith('-digest') ? /^([\w.*-]+)=:([^:]*):(?:;.*)?$/ : /^([\w.*-]+)=(.+)$/;
  const checksums = members.flatMap((member) => {
    const [, name, value = ''] = syntax.exec(member) ?? [];
    if (name === undefined) {
      const form = field.endsWith('-digest') ? 'sha-256=:BASE64:' : 'sha-256=BASE64';
      throw new HttpProblem(400, `${field} must be a list such as ${form}, not ${quote(member)}.`);
    }
    const algorithm = LISTED.get(name.toLowerCase());
    // RFC 3230's registry spells this one in hex.
    const encoding = field === 'digest' && /^[0-9a-f]{8}$/i.test(value) ? 'hex' : 'base64';
    return algorithm ? [expectedChecksumOf(field, algorithm, value, encoding)] : [];
  });
  if (checksums.length > 0) return checksums;
  throw new HttpProblem(
    400,
    `${field} has no algorithm that can be checked: ${[...LISTED.keys()].join(', ')}.`,
  );
}

function expectedChecksumOf(
  field: string,
  algorithm: Algorithm,
  value: string,
  encoding: 'hex' | 'base64',
): ExpectedChecksum {
  const digest = Buffer.from(value, encoding);
  // Node's decoders skip invalid characters, so encode the bytes again and compare the result with the value.
  const spelling = digest.toString(encoding);
  const spellings =
    encoding === 'hex' ? [spelling, spelling.toUpperCase()] : [spelling, spelling.replace(/=+$/, '')];
  if (digest.length === DIGEST_BYTES[algorithm] && spellings.includes(value)) {
    return { field, algorithm, digest };
  }
  const wanted = `${DIGEST_BYTES[algorithm]} bytes in ${encoding}`;
  throw new HttpProblem(400, `The ${algorithm} in ${field} must be ${wanted}, not ${quote(value)}.`);
}

function algorithmOf(field: string): Algorithm {
  const name = field.slice(field.lastIndexOf('-') + 1);
  if (Object.hasOwn(DIGEST_BYTES, name)) return name as Algorithm;
  throw new HttpProblem(
    400,
    `${quote(field)} cannot be checked. Use one of ${Object.keys(DIGEST_BYTES).join(', ')}.`,
  );
}

function membersOf(list: string): string[] {
  return list.split(',').map((member) => member.trim());
}

export function hasherFor(algorithm: Algorithm): Hasher {
  if (algorithm !== 'crc32' && algorithm !== 'crc32c') return createHash(algorithm);
  const extend = algorithm === 'crc32' ? crc32 : crc32c;
  let value = 0;
  return {
    update: (bytes) => void (value = extend(bytes, value)),
    digest: () => Buffer.from(value.toString(16).padStart(8, '0'), 'hex'),
  };
}

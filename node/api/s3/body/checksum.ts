// S3's checksums. The checksum of an object that came in parts is either composite, which is the checksum of the parts'
// checksums and ends in `-N`, or that of the full object, which for a CRC follows from those of the parts.

import { createCRC64 } from 'hash-wasm';
import { type Hasher, hasherFor } from '../../http/checksums.js';
import { quote } from '../../http/problem.js';
import { S3Error } from '../errors.js';

export const ALGORITHMS = ['CRC32', 'CRC32C', 'CRC64NVME', 'SHA1', 'SHA256'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];
export type ChecksumType = 'COMPOSITE' | 'FULL_OBJECT';

export interface Checksum {
  algorithm: Algorithm;
  /** In base64. */
  value: string;
}

/** The polynomials, reflected. */
const CRCS: Partial<Record<Algorithm, { bits: bigint; polynomial: bigint }>> = {
  CRC32: { bits: 32n, polynomial: 0xedb88320n },
  CRC32C: { bits: 32n, polynomial: 0x82f63b78n },
  CRC64NVME: { bits: 64n, polynomial: 0x9a6c9329ac4bc9b5n },
};

const CHECKSUM_HEADER = /^x-amz-checksum-(?!(?:algorithm|mode|type)$)/;

/** An instance has a memory of its own, so all bodies share this one, and each keeps only its state. */
const crc64 = await createCRC64(CRCS.CRC64NVME!.polynomial.toString(16));

export function algorithmOf(name: string): Algorithm {
  const algorithm = ALGORITHMS.find((known) => known === name.toUpperCase());
  if (algorithm) return algorithm;
  throw new S3Error('InvalidRequest', `The checksum ${quote(name)} is not one of ${ALGORITHMS.join(', ')}.`);
}

export function headerOf(algorithm: Algorithm): string {
  return `x-amz-checksum-${algorithm.toLowerCase()}`;
}

/** The one checksum among headers, trailers or the fields of a form. */
export function checksumIn(fields: NodeJS.Dict<string | string[]>): Checksum | undefined {
  let checksum: Checksum | undefined;
  for (const name in fields) {
    if (!CHECKSUM_HEADER.test(name)) continue;
    if (checksum) throw new S3Error('InvalidRequest', 'Send only one x-amz-checksum- header.');
    checksum = { algorithm: algorithmOf(name.replace(CHECKSUM_HEADER, '')), value: String(fields[name]) };
  }
  return checksum;
}

export function typeOf({ value }: Checksum): ChecksumType {
  return value.includes('-') ? 'COMPOSITE' : 'FULL_OBJECT';
}

/** The first is the default. */
export function multipartTypesOf(algorithm: Algorithm): ChecksumType[] {
  if (algorithm === 'CRC64NVME') return ['FULL_OBJECT'];
  return CRCS[algorithm] ? ['COMPOSITE', 'FULL_OBJECT'] : ['COMPOSITE'];
}

export function hasherOf(algorithm: Algorithm): Hasher {
  if (algorithm !== 'CRC64NVME') return hasherFor(algorithm.toLowerCase() as Lowercase<typeof algorithm>);
  let state = crc64.init().save();
  return {
    update: (bytes) => void (state = crc64.load(state).update(bytes).save()),
    digest: () => Buffer.from(crc64.load(state).digest('hex'), 'hex'),
  };
}

export function joinChecksums(
  algorithm: Algorithm,
  type: ChecksumType,
  parts: readonly { value: string; sizeBytes: number }[],
): Checksum {
  if (type === 'FULL_OBJECT') return { algorithm, value: combineCrcs(CRCS[algorithm]!, parts) };
  const hasher = hasherOf(algorithm);
  for (const { value } of parts) hasher.update(Buffer.from(value, 'base64'));
  return { algorithm, value: `${hasher.digest().toString('base64')}-${parts.length}` };
}

/** The CRC of A followed by B is crc(A) * x^(8 * the length of B) + crc(B), modulo the polynomial. */
function combineCrcs(
  { bits, polynomial }: { bits: bigint; polynomial: bigint },
  parts: readonly { value: string; sizeBytes: number }[],
): string {
  const one = 1n << (bits - 1n);
  const multiply = (a: bigint, b: bigint): bigint => {
    let product = 0n;
    for (let term = one; term > 0n; term >>= 1n) {
      if (a & term) product ^= b;
      b = b & 1n ? (b >> 1n) ^ polynomial : b >> 1n;
    }
    return product;
  };
  /** x^(8 * 2^i), for as many bits as the size of a part has. */
  const squares = [one >> 8n];
  while (squares.length < 40) squares.push(multiply(squares.at(-1)!, squares.at(-1)!));
  const shifts = new Map<number, bigint>();
  let crc = 0n;
  for (const { value, sizeBytes } of parts) {
    const shift =
      shifts.get(sizeBytes) ??
      squares.filter((_, bit) => Math.floor(sizeBytes / 2 ** bit) % 2 === 1).reduce(multiply, one);
    shifts.set(sizeBytes, shift);
    crc = multiply(crc, shift) ^ BigInt(`0x${Buffer.from(value, 'base64').toString('hex')}`);
  }
  return Buffer.from(crc.toString(16).padStart(Number(bits) / 4, '0'), 'hex').toString('base64');
}

// CRC32C and XXH32 of a few dozen bytes, in place. A pass over a table needs both for every record, and at that length
// a call into the libraries, with the view that it takes, costs five times the hashing. The results equal the
// libraries'.

const CRC_POLYNOMIAL = 0x82f63b78;

/** Four tables of 256: what a byte adds to the checksum when 0, 1, 2 or 3 more follow it. */
const CRC_TABLES = Int32Array.from({ length: 1024 }, (_, index) => {
  let crc = index & 0xff;
  for (let bit = 0; bit < 8 * (1 + (index >> 8)); bit++) crc = (crc >>> 1) ^ (crc & 1 ? CRC_POLYNOMIAL : 0);
  return crc;
});

const PRIME_1 = 0x9e3779b1 | 0;
const PRIME_2 = 0x85ebca77 | 0;
const PRIME_3 = 0xc2b2ae3d | 0;

/** Little-endian, and unchecked. */
export function wordAt(bytes: Uint8Array, at: number): number {
  return bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
}

/** The length is a multiple of four. */
export function shortCrc32c(bytes: Uint8Array, start: number, end: number): number {
  let crc = -1;
  for (let at = start; at < end; at += 4) {
    crc ^= wordAt(bytes, at);
    crc =
      CRC_TABLES[768 + (crc & 0xff)]! ^
      CRC_TABLES[512 + ((crc >>> 8) & 0xff)]! ^
      CRC_TABLES[256 + ((crc >>> 16) & 0xff)]! ^
      CRC_TABLES[crc >>> 24]!;
  }
  return ~crc >>> 0;
}

/** XXH32 of exactly 32 bytes: two stripes of four lanes. */
export function hashKey(key: Uint8Array, seed: number): number {
  let hash =
    rotate(lane(key, 0, seed + PRIME_1 + PRIME_2), 1) +
    rotate(lane(key, 4, seed + PRIME_2), 7) +
    rotate(lane(key, 8, seed), 12) +
    rotate(lane(key, 12, seed - PRIME_1), 18) +
    key.length;
  hash = Math.imul(hash ^ (hash >>> 15), PRIME_2);
  hash = Math.imul(hash ^ (hash >>> 13), PRIME_3);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function lane(key: Uint8Array, at: number, start: number): number {
  return absorb(absorb(start, wordAt(key, at)), wordAt(key, at + 16));
}

function absorb(sum: number, word: number): number {
  return Math.imul(rotate(sum + Math.imul(word, PRIME_2), 13), PRIME_1);
}

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits));
}

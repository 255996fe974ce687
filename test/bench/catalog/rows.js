// The rows of the catalog benchmark. Their names arrive in random order, the worst case for merging, and their
// hashes do not compress.

import { createHash, randomBytes } from 'node:crypto';
import { PARTITIONS } from '../../../dist/common/layout.js';
import { parseDirectedPolicy } from '../../../dist/common/policy/parse.js';
import { makeVersion } from '../../../dist/node/catalog/rows/row.js';

const START_MICROS = Date.UTC(2030, 0, 1) * 1000;

export const BUSY = { space: 'object', name: 'photos/80/busy.jpg' };

export const GC_RULES = {
  policy: parseDirectedPolicy('versions = 1'),
  trashDays: 0,
  timeMs: Date.UTC(2031, 0, 1),
  restore: 0,
  partitions: {
    tenures: Array(PARTITIONS).fill(0),
    watermarksMicros: Array(PARTITIONS).fill(Number.MAX_SAFE_INTEGER),
    sealMicros: Number.MAX_SAFE_INTEGER,
  },
};

/** Even numbers are pieces, and odd ones objects. */
export function addressOf(number) {
  const hash = createHash('sha256').update(String(number)).digest('hex');
  if (number % 2 === 0) return { space: 'piece', name: hash };
  return { space: 'object', name: `photos/${hash.slice(0, 2)}/${hash.slice(2, 22)}.jpg` };
}

let noise = Buffer.alloc(0);
let clock = START_MICROS;

export function rowAt({ space, name }) {
  if (noise.length < 69) noise = randomBytes(1 << 16);
  const sizeBytes = noise.readUInt16LE() * 16;
  const row = {
    space,
    name,
    version: makeVersion((clock += 997), noise.subarray(64)),
    writtenAtMicros: clock,
    deleted: false,
    sizeBytes,
    sha256: noise.toString('hex', 0, 32),
    blobs: [{ key: noise.toString('hex', 32, 64), sizeBytes }],
    metadata: space === 'object' ? { 'content-type': 'image/jpeg' } : {},
    tenure: 0,
  };
  noise = noise.subarray(69);
  return row;
}

export function tombstoneAt(address) {
  return { ...rowAt(address), deleted: true, sizeBytes: 0, sha256: '', blobs: [], metadata: {} };
}

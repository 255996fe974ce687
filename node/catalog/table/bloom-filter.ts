// A table's bloom filter over its names. It has about one false positive in 1,700. That is low because a lookup may
// pass fifteen tables, and should still read no block for an absent name.

const BITS_PER_NAME = 16;
const PROBES = 8;

function mix(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** FNV-1a, then mixed. Filters on disk depend on it: it can never change. */
export function hashPrefix(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
  return mix(hash);
}

function bitOf(hash: number, stride: number, probe: number, filterBytes: number): number {
  return ((hash + Math.imul(stride, probe)) & 0x7fffffff) % (filterBytes * 8);
}

export function buildFilter(hashes: readonly number[]): Buffer {
  const filter = Buffer.alloc(Math.max(64, (hashes.length * BITS_PER_NAME) / 8));
  for (const hash of hashes) {
    const stride = mix(hash) | 1;
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = bitOf(hash, stride, probe, filter.length);
      filter[bit >>> 3]! |= 1 << (bit & 7);
    }
  }
  return filter;
}

export function filterMayContain(filter: Uint8Array, hash: number): boolean {
  const stride = mix(hash) | 1;
  for (let probe = 0; probe < PROBES; probe++) {
    const bit = bitOf(hash, stride, probe, filter.length);
    if ((filter[bit >>> 3]! & (1 << (bit & 7))) === 0) return false;
  }
  return true;
}

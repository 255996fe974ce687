// The liveness of every blob that a row refers to, in under five bytes each. The high half of a key's 64-bit hash picks
// a position in an open-addressed table, and the slot holds a 31-bit fingerprint and the liveness. About one lookup in
// a hundred million is a false positive, which keeps a dead blob until a job with another salt.
//
// Position and fingerprint derive only from the hash that the verifier uses. So keys that collide in the verifier also
// collide here, and the writer never drops a blob that the verifier believes to be live.

import { xxh64 } from '@node-rs/xxhash';
import type { Liveness } from '../hashstore/compaction/gc-action.js';

const MAX_LOAD = 0.85;
const MIN_KEYS = 1024;
const FREE = 0;
/** The lowest bit of a slot. Without it the blob is held. */
const LIVE = 1;

export class BlobMarkSet {
  /** A slot keeps too little of the hash to be rehashed. So when a table is full, a larger one is added beside it. */
  readonly #tables: Int32Array[] = [];
  readonly #salt: number;
  #nextKeys: number;
  #room = 0;

  constructor(expectedKeys: number, salt: number) {
    this.#nextKeys = Math.max(expectedKeys, MIN_KEYS);
    this.#salt = (salt << 1) | 1;
  }

  /** Keys are in hex. One that is added twice has the stronger liveness. */
  add(key: string, liveness: 'live' | 'held'): void {
    if (this.#room === 0) {
      this.#tables.push(new Int32Array(Math.ceil(this.#nextKeys / MAX_LOAD)));
      this.#room = this.#nextKeys;
      this.#nextKeys *= 2;
    }
    const table = this.#tables.at(-1)!;
    const { place, fingerprint } = this.#fingerprintOf(key);
    const slot = slotOf(table, place, fingerprint);
    if (table[slot] === FREE) this.#room--;
    table[slot]! |= liveness === 'live' ? fingerprint | LIVE : fingerprint;
  }

  livenessOf(key: string): Liveness {
    const { place, fingerprint } = this.#fingerprintOf(key);
    let found = FREE;
    for (const table of this.#tables) found |= table[slotOf(table, place, fingerprint)]!;
    if (found === FREE) return 'unreferenced';
    return found & LIVE ? 'live' : 'held';
  }

  /** `place` is from 0 to 1. `fingerprint` leaves the LIVE bit clear, and is never FREE. */
  #fingerprintOf(key: string): { place: number; fingerprint: number } {
    const hash = xxh64(key);
    const [high, low] = [Number(hash >> 32n), Number(BigInt.asUintN(32, hash))];
    return { place: high / 2 ** 32, fingerprint: (low + Math.imul(high, this.#salt)) & ~LIVE || 2 };
  }
}

/** The slot that holds the fingerprint, or else the free slot where it belongs. */
function slotOf(table: Int32Array, place: number, fingerprint: number): number {
  let slot = Math.floor(place * table.length);
  while (table[slot] !== FREE && (table[slot]! & ~LIVE) !== fingerprint) slot = (slot + 1) % table.length;
  return slot;
}

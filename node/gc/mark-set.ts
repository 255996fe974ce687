// The liveness of every blob that a row refers to, in under five bytes each. The high half of a key's 64-bit hash
// says where to look in an open-addressed table, and the slot holds 31 more bits and the liveness. About one
// unknown key in a hundred million passes for a known one, which keeps its blob until a job with another salt.
// All of it is a function of the hash that the verifier goes by, so the writer keeps whatever the verifier does.

import { xxh64 } from '@node-rs/xxhash';
import type { Liveness } from '../hashstore/compaction/gc-action.js';

const MAX_LOAD = 0.85;
const MIN_KEYS = 1024;
const FREE = 0;
/** The lowest bit of a slot. Without it the blob is held. */
const LIVE = 1;

export class BlobMarkSet {
  /** A slot has too little of the hash to be moved, so a full table stays, and a larger one joins it. */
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
    const { place, mark: fingerprint } = this.#fingerprintOf(key);
    const slot = slotOf(table, place, fingerprint);
    if (table[slot] === FREE) this.#room--;
    table[slot]! |= liveness === 'live' ? fingerprint | LIVE : fingerprint;
  }

  livenessOf(key: string): Liveness {
    const { place, mark: fingerprint } = this.#fingerprintOf(key);
    let found = FREE;
    for (const table of this.#tables) found |= table[slotOf(table, place, fingerprint)]!;
    if (found === FREE) return 'unreferenced';
    return found & LIVE ? 'live' : 'held';
  }

  /** The place is from 0 to 1. The mark is even, and never FREE. */
  #fingerprintOf(key: string): { place: number; mark: number } {
    const hash = xxh64(key);
    const [high, low] = [Number(hash >> 32n), Number(BigInt.asUintN(32, hash))];
    return { place: high / 2 ** 32, mark: (low + Math.imul(high, this.#salt)) & ~LIVE || 2 };
  }
}

/** The one that has the mark, or else the free one that is to have it. */
function slotOf(table: Int32Array, place: number, fingerprint: number): number {
  let slot = Math.floor(place * table.length);
  while (table[slot] !== FREE && (table[slot]! & ~LIVE) !== fingerprint) slot = (slot + 1) % table.length;
  return slot;
}

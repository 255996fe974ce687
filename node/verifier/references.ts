// The verifier's own list of the blobs that rows refer to: open-addressed tables of 64-bit hashes, each slot
// with a byte that says live or held. The hash is the one that the writer's survey starts from, and has to be:
// where two keys collide both sides then keep the same extra blob, and the verifier asks nothing that the writer
// could not know.

import { xxh64 } from '@node-rs/xxhash';
import { type Clock, sleep } from '../../common/clock.js';
import type { StoredRow } from '../catalog/row.js';
import type { CatalogBasis } from '../receipts/basis.js';
import type { BlobJudge } from './context.js';

/** Many small tables grow one at a time, so memory never doubles. */
const TABLES = 251;
const MAX_LOAD = 0.85;
const GROWTH = 1.25;
/** Low enough that a table with somewhat more than its share need not grow. */
const EXPECTED_LOAD = 0.82;
const MIN_SLOTS = 8;

/** By strength: a blob has the strongest standing that any row gives it. A free slot is unreferenced. */
const STANDINGS = ['unreferenced', 'held', 'live'] as const;
const HELD = 1;
const LIVE = 2;

class Table {
  #hashes: BigUint64Array;
  #standings: Uint8Array;
  #used = 0;

  constructor(slots: number) {
    this.#hashes = new BigUint64Array(slots);
    this.#standings = new Uint8Array(slots);
  }

  standing(hash: bigint): number {
    return this.#standings[this.#slotOf(hash)] ?? 0;
  }

  raise(hash: bigint, standing: number): void {
    const slot = this.#slotOf(hash);
    const known = this.#standings[slot] ?? 0;
    this.#hashes[slot] = hash;
    this.#standings[slot] = Math.max(known, standing);
    if (known === 0 && ++this.#used > this.#hashes.length * MAX_LOAD) this.#grow();
  }

  #slotOf(hash: bigint): number {
    const slots = this.#hashes.length;
    let slot = Number(BigInt.asUintN(30, hash)) % slots;
    while (this.#standings[slot] !== 0 && this.#hashes[slot] !== hash) slot = (slot + 1) % slots;
    return slot;
  }

  #grow(): void {
    const [hashes, standings] = [this.#hashes, this.#standings];
    this.#hashes = new BigUint64Array(Math.ceil(hashes.length * GROWTH));
    this.#standings = new Uint8Array(this.#hashes.length);
    this.#used = 0;
    standings.forEach((standing, slot) => standing !== 0 && this.raise(hashes[slot] ?? 0n, standing));
  }
}

export async function readReferences(
  { batches, rowCount }: { batches: AsyncIterable<StoredRow[]>; rowCount: number },
  { timeMs, restore }: CatalogBasis,
  clock: Clock,
  signal: AbortSignal,
): Promise<BlobJudge['judge']> {
  const tables: Table[] = [];
  const slots = Math.max(MIN_SLOTS, Math.ceil(rowCount / TABLES / EXPECTED_LOAD));
  const tableOf = (hash: bigint): Table => (tables[Number(hash >> 34n) % TABLES] ??= new Table(slots));
  for await (const batch of batches) {
    for (const { blobs, trashed, expiresAtMs = Infinity } of batch) {
      if (timeMs >= expiresAtMs) continue;
      const standing = trashed && trashed.restore >= restore ? HELD : LIVE;
      for (const { key } of blobs) {
        const hash = xxh64(key);
        tableOf(hash).raise(hash, standing);
      }
    }
    await sleep(clock, 0, signal);
  }
  return (key) => {
    const hash = xxh64(key.toString('hex'));
    return STANDINGS[tableOf(hash).standing(hash)] ?? 'live';
  };
}

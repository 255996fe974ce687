// The verifier's own marks: open-addressed tables of 64-bit hashes, each with a byte that says live or held. The hash
// function must be the one in gc/mark-set.ts. Two keys that collide here then also collide there, so a collision cannot
// cause a false rejection.

import { xxh64 } from '@node-rs/xxhash';
import { type Clock, sleep } from '../../../common/async/clock.js';
import type { StoredRow } from '../../catalog/rows/row.js';
import type { CatalogBasis } from '../../receipts/gc-basis.js';

/** Many small tables grow one at a time, so memory never doubles. */
const TABLES = 251;
const MAX_LOAD = 0.85;
const GROWTH = 1.25;
/** Low enough that a table with somewhat more than its share need not grow. */
const EXPECTED_LOAD = 0.82;
const MIN_SLOTS = 8;

/** By strength: a blob has the strongest liveness that any row gives it. A free slot is unreferenced. */
const LIVENESS = ['unreferenced', 'held', 'live'] as const;
const HELD = 1;
const LIVE = 2;

class LivenessTable {
  #hashes: BigUint64Array;
  #livenesses: Uint8Array;
  #used = 0;

  constructor(slots: number) {
    this.#hashes = new BigUint64Array(slots);
    this.#livenesses = new Uint8Array(slots);
  }

  liveness(hash: bigint): number {
    return this.#livenesses[this.#slotOf(hash)] ?? 0;
  }

  raise(hash: bigint, liveness: number): void {
    const slot = this.#slotOf(hash);
    const known = this.#livenesses[slot] ?? 0;
    this.#hashes[slot] = hash;
    this.#livenesses[slot] = Math.max(known, liveness);
    if (known === 0 && ++this.#used > this.#hashes.length * MAX_LOAD) this.#grow();
  }

  #slotOf(hash: bigint): number {
    const slots = this.#hashes.length;
    let slot = Number(BigInt.asUintN(30, hash)) % slots;
    while (this.#livenesses[slot] !== 0 && this.#hashes[slot] !== hash) slot = (slot + 1) % slots;
    return slot;
  }

  #grow(): void {
    const [hashes, livenesses] = [this.#hashes, this.#livenesses];
    this.#hashes = new BigUint64Array(Math.ceil(hashes.length * GROWTH));
    this.#livenesses = new Uint8Array(this.#hashes.length);
    this.#used = 0;
    livenesses.forEach((liveness, slot) => liveness !== 0 && this.raise(hashes[slot] ?? 0n, liveness));
  }
}

export class BlobReferences {
  readonly #tables: LivenessTable[] = [];
  readonly #slots: number;

  constructor(expectedBlobs: number) {
    this.#slots = Math.max(MIN_SLOTS, Math.ceil(expectedBlobs / TABLES / EXPECTED_LOAD));
  }

  /** Marks the row's blobs, except those that `known` already has with at least the same liveness. */
  add(
    { blobs, trashed, expiresAtMs = Infinity }: StoredRow,
    { timeMs, restore }: CatalogBasis,
    known?: BlobReferences,
  ): void {
    if (timeMs >= expiresAtMs) return;
    const liveness = trashed && trashed.restore >= restore ? HELD : LIVE;
    for (const { key } of blobs) {
      const hash = xxh64(key);
      if (!known || known.#tableOf(hash).liveness(hash) < liveness) this.#tableOf(hash).raise(hash, liveness);
    }
  }

  /** The key is in hex. */
  livenessOf(key: string): (typeof LIVENESS)[number] {
    const hash = xxh64(key);
    return LIVENESS[this.#tableOf(hash).liveness(hash)] ?? 'live';
  }

  #tableOf(hash: bigint): LivenessTable {
    return (this.#tables[Number(hash >> 34n) % TABLES] ??= new LivenessTable(this.#slots));
  }
}

export async function readReferences(
  { batches, rowCount }: { batches: AsyncIterable<StoredRow[]>; rowCount: number },
  basis: CatalogBasis,
  clock: Clock,
  signal: AbortSignal,
): Promise<BlobReferences> {
  const references = new BlobReferences(rowCount);
  for await (const batch of batches) {
    for (const row of batch) references.add(row, basis);
    await sleep(clock, 0, signal);
  }
  return references;
}

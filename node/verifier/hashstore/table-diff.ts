// Pairs the records of two tables by key, in one pass over each and with little of either in memory.

import { DamageError } from '../../disk/errors.js';
import type { BlobRecord } from '../../hashstore/table/blob-record.js';
import type { DamagedSlot, HashTableFile, ScanBatch, Slot } from '../../hashstore/table/table-file.js';
import { RejectedError } from '../../receipts/receipt.js';

export interface PairOptions {
  signal: AbortSignal;
  /** The old table is known to be damaged. */
  salvage?: boolean;
  /** Whether a record of the new table was added after it was installed, and so may be anywhere. */
  isLater?: (record: BlobRecord) => boolean;
}

type Visit = (before: BlobRecord | undefined, after: BlobRecord | undefined) => Promise<void> | void;

export async function forEachPair(
  before: HashTableFile,
  after: HashTableFile,
  pairing: PairOptions,
  visit: Visit,
): Promise<void> {
  const { signal, salvage, isLater } = pairing;
  const old = new TableScanner(before, before.scan({ salvage }), () => salvage === true);
  const fresh = new TableScanner(
    after,
    after.scan(),
    ({ record }) => record !== undefined && isLater?.(record) === true,
  );
  for (let below = 0; below < Infinity;) {
    signal.throwIfAborted();
    await (old.belowHash <= fresh.belowHash ? old : fresh).advance();
    below = Math.min(old.belowHash, fresh.belowHash);
    const unmatched = byKey(old.take(below));
    for (const [id, record] of byKey(fresh.take(below))) {
      const pending = visit(unmatched.get(id), record);
      if (pending) await pending;
      unmatched.delete(id);
    }
    for (const record of unmatched.values()) await visit(record, undefined);
  }
}

export function nameOf({ key }: BlobRecord): string {
  return `blob ${key.toString('hex')}`;
}

/** Compares two records, ignoring their key, location and trash day. */
export function isSameBlob(a: BlobRecord, b: BlobRecord): boolean {
  return (
    a.sizeBytes === b.sizeBytes &&
    a.noteBytes === b.noteBytes &&
    a.createdDay === b.createdDay &&
    a.expiresDay === b.expiresDay
  );
}

function byKey(slots: readonly Slot[]): Map<string, BlobRecord> {
  const records = new Map<string, BlobRecord>();
  for (const { record } of slots) {
    const id = record.key.toString('latin1');
    const twin = records.get(id);
    if (!twin) records.set(id, record);
    else if (twin.log !== record.log || twin.offset !== record.offset) {
      throw new RejectedError(`${nameOf(record)} is in one table twice`);
    }
  }
  return records;
}

class TableScanner {
  belowHash = 0;
  readonly #table: HashTableFile;
  readonly #batches: AsyncGenerator<ScanBatch, void>;
  readonly #tolerates: (damage: DamagedSlot) => boolean;
  #slots: Slot[] = [];

  constructor(
    table: HashTableFile,
    batches: AsyncGenerator<ScanBatch, void>,
    tolerates: (damage: DamagedSlot) => boolean,
  ) {
    this.#table = table;
    this.#batches = batches;
    this.#tolerates = tolerates;
  }

  async advance(): Promise<void> {
    const { value } = await this.#batches.next();
    const damage = value?.damage.find((each) => !this.#tolerates(each));
    if (damage) {
      throw new DamageError(this.#table.path, `slot ${damage.index} fails its checksum, or is out of place`);
    }
    this.#slots = this.#slots.concat(value?.slots ?? []);
    this.belowHash = value?.belowHash ?? Infinity;
  }

  take(belowHash: number): Slot[] {
    const taken = this.#slots.filter(({ hash }) => hash < belowHash);
    if (taken.length > 0) this.#slots = this.#slots.filter(({ hash }) => hash >= belowHash);
    return taken;
  }
}

// The mark phase: finds the blobs that rows refer to. A blob is live if a row outside the trash refers to it, or if its
// row is still being written. It is held if only rows in trash refer to it. Any error fails the whole phase, because
// incomplete marks would trash live blobs.

import { type Clock, sleep } from '../../common/async/clock.js';
import { isExpired, isFlagged, type StoredRow } from '../catalog/rows/row.js';
import type { Liveness } from '../hashstore/compaction/gc-action.js';
import type { CatalogBasis } from '../receipts/gc-basis.js';
import { BlobMarkSet } from './mark-set.js';

export interface MarkOptions extends CatalogBasis {
  rows: AsyncIterable<StoredRow[]>;
  /** An estimate, by which memory is set aside. */
  rowCount: number;
  /**
   * The hex keys of blobs whose rows are still being written. Read them before taking the snapshot, so that every
   * committed blob is in one or the other.
   */
  inFlight: string[];
  clock: Clock;
  signal: AbortSignal;
}

export async function markBlobs(options: MarkOptions): Promise<(key: Buffer) => Liveness> {
  const { timeMs, restore, inFlight, clock, signal } = options;
  const known = new BlobMarkSet(options.rowCount + inFlight.length, timeMs);
  for (const key of inFlight) known.add(key, 'live');
  for await (const batch of options.rows) {
    for (const row of batch) {
      if (isExpired(row, timeMs)) continue;
      for (const { key } of row.blobs) known.add(key, isFlagged(row, restore) ? 'held' : 'live');
    }
    await sleep(clock, 0, signal);
  }
  return (key) => known.livenessOf(key.toString('hex'));
}

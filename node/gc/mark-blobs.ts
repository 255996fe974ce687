// Which blobs the rows refer to. A blob is live if an unflagged row refers to it or its row is still on the
// way, and held if only flagged rows do. There is no answer until the scan has ended without an error: a
// short list would trash what it missed.

import { type Clock, sleep } from '../../common/async/clock.js';
import { isExpired, isFlagged, type StoredRow } from '../catalog/rows/row.js';
import type { Liveness } from '../hashstore/compaction/gc-action.js';
import type { CatalogBasis } from '../receipts/gc-basis.js';
import { BlobMarkSet } from './mark-set.js';

export interface MarkOptions extends CatalogBasis {
  rows: AsyncIterable<StoredRow[]>;
  /** An estimate, by which memory is set aside. */
  rowCount: number;
  /** In hex, and taken before the rows' snapshot: a write that has left this list is in the snapshot. */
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

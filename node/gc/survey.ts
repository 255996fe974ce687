// Which blobs the rows refer to. A blob is live if an unflagged row refers to it or its row is still on the
// way, and held if only flagged rows do. There is no answer until the scan has ended without an error: a
// short list would trash what it missed.

import { type Clock, sleep } from '../../common/clock.js';
import { isExpired, isFlagged, type StoredRow } from '../catalog/row.js';
import type { CatalogBasis } from '../receipts/basis.js';
import { Fingerprints } from './fingerprints.js';

export interface SurveyOptions extends CatalogBasis {
  rows: AsyncIterable<StoredRow[]>;
  /** In hex, and taken before the rows' snapshot: a write that has left this list is in the snapshot. */
  inFlight: string[];
  clock: Clock;
  signal: AbortSignal;
}

export async function surveyBlobs(
  options: SurveyOptions,
): Promise<(key: Buffer) => 'live' | 'held' | 'unreferenced'> {
  const { timeMs, restore, clock, signal } = options;
  const live = new Fingerprints();
  const held = new Fingerprints();
  for (const key of options.inFlight) live.add(key);
  for await (const batch of options.rows) {
    for (const row of batch) {
      if (isExpired(row, timeMs)) continue;
      for (const { key } of row.blobs) (isFlagged(row, restore) ? held : live).add(key);
    }
    await sleep(clock, 0, signal);
  }
  const isLive = await live.seal(clock, signal);
  const isHeld = await held.seal(clock, signal);
  return (key) => {
    const hex = key.toString('hex');
    if (isLive(hex)) return 'live';
    return isHeld(hex) ? 'held' : 'unreferenced';
  };
}

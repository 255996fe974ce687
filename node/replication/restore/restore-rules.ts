// Which deletes a restore undoes. A tombstone records the latest restore that was known when it was written, so
// whether it came before or after a restore does not depend on any clock.

import { DAY_MS } from '../../../common/async/clock.js';
import type { RestoreRequest } from '../../../common/bus/messages.js';
import type { Row, StoredRow } from '../../catalog/rows/row.js';

/** What a tombstone records. With `damaged`, an owner knew the deleted bytes to be bad. */
export function tombstoneMetadata(restore: number, damaged: boolean): Row['metadata'] {
  return damaged ? { restore: String(restore), damaged: 'true' } : { restore: String(restore) };
}

export function coversDamage(tombstone: Row): boolean {
  return tombstone.metadata.damaged !== undefined;
}

export function deletedAtMs(tombstone: Row): number {
  return tombstone.writtenAtMicros / 1000;
}

/** A tombstone of release 0.1.0 records no restore, and is placed by its flag or else by its time. */
export function precedes(tombstone: StoredRow, restore: RestoreRequest): boolean {
  const known = tombstone.metadata.restore;
  if (known !== undefined) return Number(known) < restore.number;
  return wasInTrash(tombstone, restore) || deletedAtMs(tombstone) <= restore.atMs;
}

/** A node may apply a restore much later, so today's trash days count only if the restore recorded none. */
export function undoes(restore: RestoreRequest, tombstone: StoredRow, trashDays: number): boolean {
  if (!precedes(tombstone, restore)) return false;
  if (restore.sinceMs !== undefined) return deletedAtMs(tombstone) > restore.sinceMs;
  return (
    wasInTrash(tombstone, restore) || isRecentDelete(tombstone, restore.atMs, restore.trashDays ?? trashDays)
  );
}

/** With no days of trash no delete is recent, not even one that a fast clock dated after the restore. */
export function isRecentDelete(tombstone: Row, atMs: number, trashDays: number): boolean {
  return Math.max(0, atMs - deletedAtMs(tombstone)) < trashDays * DAY_MS;
}

export function wasInTrash({ trashed }: StoredRow, { number }: RestoreRequest): boolean {
  return trashed !== undefined && trashed.restore < number;
}

/** A restore dates its rows with its own time plus one microsecond. Clients' rows have whole milliseconds. */
export function restoredAtMicros({ atMs }: RestoreRequest): number {
  return Math.floor(atMs) * 1000 + 1;
}

export function wasWrittenBy(restore: RestoreRequest, row: Row): boolean {
  return !row.deleted && row.writtenAtMicros === restoredAtMicros(restore);
}

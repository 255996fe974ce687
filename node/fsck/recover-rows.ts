// Brings back the rows that a catalog has lost, from the copy that each blob carries as its note. Rows without
// bytes of their own (deletes, reverts and links) have no such copy. A note is written before its row is accepted, so it
// may be of a write that was refused, or have the version and parent of an attempt that lost.

import { DAY_MS } from '../../common/async/clock.js';
import { partitionOf } from '../../common/layout.js';
import type { Catalog } from '../catalog/catalog.js';
import type { Row, StoredRow } from '../catalog/rows/row.js';
import { decodeRow } from '../catalog/rows/row-codec.js';
import { currentOf, isVersioned, summaryOf, versionIdOf } from '../catalog/rows/versioning.js';
import type { HashstoreEngine } from '../hashstore/engine.js';

const ROWS_PER_PUT = 256;

export interface LostRowOptions {
  catalog: Catalog;
  blobs: HashstoreEngine;
  tenures: number[];
  latestRestore: number;
  /** No other node holds these rows, so nothing that is made up here can overrule a true row. */
  soleOwner: boolean;
  /** Whether the volume is at a feature level that orders writes. Below it, no row may be marked as copied. */
  ordersWrites: boolean;
}

export interface RecoveredRows {
  recovered: number;
  /** Blobs whose note is no row, or whose row might come out on top of a history that it was not part of. */
  passedOver: number;
}

export async function recoverLostRows(options: LostRowOptions): Promise<RecoveredRows> {
  const { catalog, blobs } = options;
  const result = { recovered: 0, passedOver: 0 };
  // Live blobs go first, since what becomes of one in trash depends on them.
  for (const inTrash of [false, true]) {
    const batch: StoredRow[] = [];
    for await (const { note, trashDay } of blobs.notes()) {
      if ((trashDay !== undefined) !== inTrash) continue;
      const row = rowIn(note);
      // A part's row goes when its upload ends, and one blob of several does not describe its object.
      if (row && (row.space === 'upload' || (await catalog.get(row)))) continue;
      if (row && (await isKeptByLaterVersion(row, catalog))) continue;
      let rows = row ? await salvage(row, options) : [];
      if (rows[0] && trashDay !== undefined) rows = await backToTrash(rows[0], trashDay, options);
      result[rows.length > 0 ? 'recovered' : 'passedOver']++;
      if (batch.push(...rows) >= ROWS_PER_PUT) await catalog.put(batch.splice(0));
    }
    if (batch.length > 0) await catalog.put(batch);
  }
  return result;
}

/** Such a blob outlives the row in its note. In a versioned name, that row would be a removed version come back. */
async function isKeptByLaterVersion(noted: Row, catalog: Catalog): Promise<boolean> {
  for await (const row of catalog.history(noted)) {
    if (row.version < noted.version || !isVersioned(row)) break;
    if (row.blobs[0]?.key === noted.blobs[0]?.key) return true;
  }
  return false;
}

function rowIn(note: Buffer): Row | undefined {
  try {
    return decodeRow(note);
  } catch {
    return undefined;
  }
}

/** No owner is known to have accepted the row. So it is no vote, and may not hide a row that is here. */
async function salvage(
  noted: Row,
  { catalog, tenures, soleOwner, ordersWrites }: LostRowOptions,
): Promise<StoredRow[]> {
  const row: StoredRow = { ...noted, tenure: tenures[partitionOf(noted.name)] ?? 0 };
  if (ordersWrites || row.parent !== undefined) row.copied = true;
  // A sole owner has no losers to hide, so the parent can go. With other owners the row must equal their copies.
  // Leaving it out below is then safe: if it won, repair brings it back.
  if (soleOwner) delete row.parent;
  if (row.parent === undefined) return [row];
  for await (const older of catalog.history(row, row.version)) {
    if (older.version <= row.parent) break;
    if (older.tenure === row.tenure) return [];
  }
  return [row];
}

/**
 * Puts a recovered row back in trash. If no newer row exists it adds a tombstone, or the next GC job would take the row
 * for the current version and clear its flag.
 */
async function backToTrash(row: StoredRow, day: number, options: LostRowOptions): Promise<StoredRow[]> {
  const flagged = { ...row, trashed: { day, restore: options.latestRestore } };
  const newest = await options.catalog.newest(row, row.tenure);
  const isCovered = newest !== undefined && newest.version > row.version;
  // A newer row does not hide a version of a versioned bucket. Only a removal does.
  if (isCovered && !isVersioned(newest)) return [flagged];
  // An older value is live, so this one was never acknowledged, or was reverted.
  if (!options.soleOwner || (!isCovered && newest && !currentOf(newest).deleted && !newest.trashed)) {
    return [];
  }
  // The tombstone has no parent, so it hides nothing.
  const { space, name, tenure, trashed, copied } = flagged;
  const version = (BigInt(`0x${row.version}`) + 1n).toString(16).padStart(row.version.length, '0');
  const writtenAtMicros = Math.max(row.writtenAtMicros, day * DAY_MS * 1000);
  const { versioning } = row.metadata;
  const metadata: Row['metadata'] = versioning
    ? { versioning, versionId: versionIdOf(row), removal: 'bypass' }
    : {};
  if (versioning && newest && !isCovered) metadata.current = summaryOf(currentOf(newest));
  const empty = { sizeBytes: 0, sha256: '', blobs: [], metadata };
  return [
    { space, name, version, writtenAtMicros, deleted: true, ...empty, tenure, trashed, copied },
    flagged,
  ];
}

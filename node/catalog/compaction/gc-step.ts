// One step of the GC pass. It reads a range of names through all levels, runs the compaction filter on them, and
// rewrites only the tables that hold a changed row, each at its own level. All copies of a changed row are rewritten
// together, so no stale copy resurfaces. The step is installed only once the verifier has accepted it.

import { sleep } from '../../../common/async/clock.js';
import type { CatalogContext } from '../catalog-context.js';
import { Memtable } from '../log/memtable.js';
import { type Cursor, FIRST } from '../read/cursor.js';
import { ReadView } from '../read/read-view.js';
import {
  afterName,
  compareEntries,
  compareKeys,
  compareToKey,
  copyEntry,
  type Entry,
  hasPrefix,
  idOf,
  prefixOf,
  prefixOfEntry,
  prefixOfKey,
} from '../rows/key.js';
import type { RowAddress, StoredRow } from '../rows/row.js';
import { decodeEntry, encodeRecord, splitRecords } from '../rows/row-codec.js';
import { bytesOf, type Table } from '../table/table.js';
import { TableCursor } from '../table/table-cursor.js';
import { replaceTables, type TableSet } from '../table/table-set.js';
import type { TableWriter } from '../table/table-writer.js';
import type { ManifestInstaller } from './manifest-installer.js';
import type { GcStepPins } from './receipt-pins.js';

/** Sorts after every key. */
const LAST = Buffer.of(0xff);
/** The step yields to the event loop, and waits for the throttle, after reading this much. */
const BYTES_PER_TURN = 32 << 10;

export interface CollectOptions {
  /** The first name of the range. Absent for the first step of a pass. */
  from?: RowAddress;
  /**
   * Gets a name's history, newest first: whole, or a long one in slices. Returns the rows to keep, unchanged ones
   * as the same objects. If it drops rows from a slice, the next step begins with that name again.
   */
  compactionFilter(history: StoredRow[], slice: { first: boolean; last: boolean }): StoredRow[];
  /** The parameters of `compactionFilter`, as JSON. They go into the receipt, for the verifier. */
  basis: unknown;
  signal: AbortSignal;
}

export interface CollectResult {
  /** Where the next range begins. Absent after the last step. */
  next?: RowAddress;
  /** From 0 to 1. */
  progress: number;
}

/** The key range of one step: about one table's worth of bytes, ending after the last name of a table. */
export function rangeOf(
  tableSet: TableSet,
  from: RowAddress | undefined,
  tableBytes: number,
): [Buffer, Buffer] {
  const start = from ? prefixOf(from) : FIRST;
  const ahead = tableSet.levels
    .slice(1)
    .flat()
    .filter(({ lastKey }) => compareKeys(lastKey, start) >= 0)
    .sort((a, b) => compareKeys(a.lastKey, b.lastKey));
  let bytes = 0;
  const last = ahead.find(({ summary }) => (bytes += summary.sizeBytes) >= tableBytes);
  return [start, last ? afterName(prefixOfKey(last.lastKey)) : LAST];
}

/** The caller must block merges, and must have flushed the rows of the range. */
export async function collectRange(
  context: CatalogContext,
  installer: ManifestInstaller,
  [start, end]: [Buffer, Buffer],
  options: CollectOptions,
): Promise<CollectResult> {
  const { signal, basis } = options;
  const { tableSet } = installer;
  const view = new ReadView([], tableSet);
  const cursor = view.cursor({ bulk: true });
  const changing: Table[] = [];
  const edits = new Memtable();
  let next: Entry | undefined;
  try {
    await cursor.seek(start);
    next = await filterNames(context, cursor, end, edits, options);
    for (const table of tableSet.tables) if (await isEdited(table, edits)) changing.push(table);
  } finally {
    view.release();
  }

  if (changing.length > 0) {
    await installer.apply({ paced: true, signal }, async (writer) => {
      const outputs = new Map<Table, Table | undefined>();
      for (const table of changing) outputs.set(table, await rewrite(table, edits, writer));
      const replacements = [...outputs.values()].map((table) => table?.path ?? null);
      const pins: GcStepPins = { baseTables: tableSet.base.length, replacements, basis };
      return {
        edit: (levels) => replaceTables(levels, outputs),
        receipt: { kind: 'catalog-gc', inputs: changing.map(({ path }) => path), pins },
        staged: signal,
      };
    });
  }

  if (!next) return { progress: 1 };
  const { space, name } = idOf(next);
  const passed = tableSet.tables.filter(({ lastKey }) => compareToKey(next, lastKey) > 0);
  return { next: { space, name }, progress: bytesOf(passed) / bytesOf(tableSet.tables) };
}

/**
 * Adds the changed rows to `edits`, a dropped one with an empty value. Returns a row of the name at which the next step
 * begins.
 */
async function filterNames(
  context: CatalogContext,
  cursor: Cursor,
  end: Buffer,
  edits: Memtable,
  options: CollectOptions,
): Promise<Entry | undefined> {
  const { sliceRows, tableBytes } = context.tuning;
  const isFull = (): boolean => edits.sizeBytes >= 2 * tableBytes;
  let unpaidBytes = 0;
  while (cursor.valid && compareToKey(cursor, end) < 0 && !isFull()) {
    const entries: Entry[] = [];
    let first = true;
    for (const prefix = prefixOfEntry(cursor); cursor.valid && hasPrefix(cursor, prefix);) {
      if (entries.length === 2 * sliceRows) {
        filterSlice(entries.splice(0, sliceRows), { first, last: false }, edits, options);
        first = false;
        if (isFull()) return entries[0];
      }
      entries.push(copyEntry(cursor));
      unpaidBytes += cursor.end - cursor.start;
      const step = cursor.next();
      if (step) await step;
      if (unpaidBytes < BYTES_PER_TURN) continue;
      await context.throttle.spend(unpaidBytes, options.signal);
      await sleep(context.host.clock, 0, options.signal);
      unpaidBytes = 0;
    }
    const dropped = filterSlice(entries, { first, last: true }, edits, options);
    if (dropped && !first) return entries[0];
  }
  return cursor.valid ? copyEntry(cursor) : undefined;
}

/** True if a row is dropped. */
function filterSlice(
  entries: readonly Entry[],
  slice: { first: boolean; last: boolean },
  edits: Memtable,
  options: CollectOptions,
): boolean {
  const history = entries.map(decodeEntry);
  const kept = new Map(options.compactionFilter([...history], slice).map((row) => [row.version, row]));
  const dropped = kept.size < history.length;
  for (const [index, entry] of entries.entries()) {
    const row = history[index]!;
    const filtered = kept.get(row.version);
    kept.delete(row.version);
    if (filtered === row) continue;
    const edit = filtered ? splitRecords(encodeRecord(filtered))[0]! : { ...entry, end: entry.split };
    if (compareEntries(edit, entry) !== 0) throw new Error('a GC step cannot rename a row');
    edits.add(edit);
  }
  if (kept.size > 0) throw new Error('a GC step cannot add a row');
  return dropped;
}

async function isEdited(table: Table, edits: Memtable): Promise<boolean> {
  const rows = new TableCursor(table, { bulk: true });
  for (let edit = edits.find(table.firstKey); edit && compareToKey(edit, table.lastKey) <= 0;) {
    await rows.seek(edit.bytes.subarray(edit.start, edit.split));
    if (compareEntries(rows, edit) === 0) return true;
    edit = edits.find(rows.bytes.subarray(rows.start, rows.split));
  }
  return false;
}

/** Undefined if no row is left. */
async function rewrite(table: Table, edits: Memtable, writer: TableWriter): Promise<Table | undefined> {
  const rows = new TableCursor(table, { bulk: true });
  const edit = edits.cursor();
  await edit.seek(table.firstKey);
  await rows.seek(FIRST);
  while (rows.valid) {
    while (edit.valid && compareEntries(edit, rows) < 0) void edit.next();
    const entry = edit.valid && compareEntries(edit, rows) === 0 ? edit : rows;
    const writing = entry.end > entry.split ? writer.add(entry) : undefined;
    if (writing) await writing;
    const step = rows.next();
    if (step) await step;
  }
  return writer.endTable();
}

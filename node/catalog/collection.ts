// One step of the GC pass. It reads a range of names through all levels, notes what the policy changes, and
// rewrites in place just the tables that hold a changed row. Every copy of such a row changes with it, so none
// is uncovered. The step takes effect only once the verifier has accepted it.

import { sleep } from '../../common/clock.js';
import type { Context } from './context.js';
import { type Cursor, FIRST } from './cursor.js';
import type { Installer } from './installer.js';
import {
  afterName,
  compareEntries,
  compareKeys,
  compareToKey,
  type Entry,
  hasPrefix,
  holdEntry,
  idOf,
  prefixOf,
  prefixOfEntry,
  prefixOfKey,
} from './key.js';
import { Memtable } from './memtable.js';
import type { CollectionPins } from './pins.js';
import { decodeEntry, encodeRecord, splitRecords } from './row-codec.js';
import type { Address, StoredRow } from './row.js';
import { TableCursor } from './table-cursor.js';
import type { TableWriter } from './table-writer.js';
import { bytesOf, type Table } from './table.js';
import { replaceTables, type Tree } from './tree.js';
import { View } from './view.js';

/** Sorts after every key. */
const LAST = Buffer.of(0xff);
/** The step lets the event loop turn, and pays the throttle, after reading this much. */
const BYTES_PER_TURN = 128 << 10;

export interface CollectOptions {
  /** The first name of the range. Unset, the pass begins. */
  from?: Address;
  /** Gets a name's whole history, newest first. Returns the rows to keep, unchanged ones as the same objects. */
  revise(history: StoredRow[]): StoredRow[];
  /** JSON for the verifier: what `revise` went by. */
  basis: unknown;
  signal: AbortSignal;
}

export interface CollectResult {
  /** Where the next range begins. Unset, the pass is over. */
  next?: Address;
  /** From 0 to 1. */
  progress: number;
}

/** A range ends with the name that ends a table, once about a table's worth of bytes lies within it. */
export function rangeOf(tree: Tree, from: Address | undefined, tableBytes: number): [Buffer, Buffer] {
  const start = from ? prefixOf(from) : FIRST;
  const ahead = tree.levels
    .slice(1)
    .flat()
    .filter(({ lastKey }) => compareKeys(lastKey, start) >= 0)
    .sort((a, b) => compareKeys(a.lastKey, b.lastKey));
  let bytes = 0;
  const last = ahead.find(({ summary }) => (bytes += summary.sizeBytes) >= tableBytes);
  return [start, last ? afterName(prefixOfKey(last.lastKey)) : LAST];
}

/** The caller keeps merges away, and has flushed the rows of the range. */
export async function collectRange(
  context: Context,
  installer: Installer,
  [start, end]: [Buffer, Buffer],
  options: CollectOptions,
): Promise<CollectResult> {
  const { signal, basis } = options;
  const { tree } = installer;
  const view = new View([], tree);
  const cursor = view.cursor({ bulk: true });
  const changing: Table[] = [];
  let edits: Memtable;
  try {
    await cursor.seek(start);
    edits = await reviseNames(context, cursor, end, options);
    for (const table of tree.tables) if (await isEdited(table, edits)) changing.push(table);
  } finally {
    view.release();
  }

  if (changing.length > 0) {
    await installer.apply({ paced: true, signal }, async (writer) => {
      const outputs = new Map<Table, Table | undefined>();
      for (const table of changing) outputs.set(table, await rewrite(table, edits, writer));
      const replacements = [...outputs.values()].map((table) => table?.path ?? null);
      const pins: CollectionPins = { baseTables: tree.base.length, replacements, basis };
      return {
        edit: (levels) => replaceTables(levels, outputs),
        receipt: { kind: 'catalog-gc', inputs: changing.map(({ path }) => path), pins },
        staged: signal,
      };
    });
  }

  if (!cursor.valid) return { progress: 1 };
  const { space, name } = idOf(cursor);
  const passed = tree.tables.filter(({ lastKey }) => compareToKey(cursor, lastKey) > 0);
  return { next: { space, name }, progress: bytesOf(passed) / bytesOf(tree.tables) };
}

/** Returns the changed rows, with an empty value for each that is dropped. The cursor stops on the next name. */
async function reviseNames(
  context: Context,
  cursor: Cursor,
  end: Buffer,
  options: CollectOptions,
): Promise<Memtable> {
  const edits = new Memtable();
  let unpaidBytes = 0;
  while (cursor.valid && compareToKey(cursor, end) < 0 && edits.sizeBytes < 2 * context.tuning.tableBytes) {
    const entries: Entry[] = [];
    for (const prefix = prefixOfEntry(cursor); cursor.valid && hasPrefix(cursor, prefix);) {
      entries.push(holdEntry(cursor));
      unpaidBytes += cursor.end - cursor.start;
      const step = cursor.next();
      if (step) await step;
    }
    reviseName(entries, edits, options);
    if (unpaidBytes >= BYTES_PER_TURN) {
      await context.throttle.spend(unpaidBytes, options.signal);
      await sleep(context.host.clock, 0, options.signal);
      unpaidBytes = 0;
    }
  }
  return edits;
}

function reviseName(entries: readonly Entry[], edits: Memtable, options: CollectOptions): void {
  const history = entries.map(decodeEntry);
  const kept = new Map(options.revise([...history]).map((row) => [row.version, row]));
  for (const [index, entry] of entries.entries()) {
    const row = history[index]!;
    const revised = kept.get(row.version);
    kept.delete(row.version);
    if (revised === row) continue;
    const edit = revised ? splitRecords(encodeRecord(revised))[0]! : { ...entry, end: entry.split };
    if (compareEntries(edit, entry) !== 0) throw new Error('a GC step cannot rename a row');
    edits.add(edit);
  }
  if (kept.size > 0) throw new Error('a GC step cannot add a row');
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

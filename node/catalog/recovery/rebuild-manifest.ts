// Makes a manifest for a catalog that has lost its own. Sound tables stay where they are, so this needs little
// space; logs and damaged tables are copied into new ones, and kept. Writing the manifest is the last step.

import { join } from 'node:path';
import type { CatalogContext } from '../catalog-context.js';
import { levelFor } from '../compaction/merge-picker.js';
import { Memtable } from '../log/memtable.js';
import { readIntactCommits } from '../log/write-ahead-log.js';
import {
  DIRECTORY,
  emptyManifest,
  listNames,
  numbersOf,
  pathOf,
  summarize,
  writeManifest,
} from '../manifest.js';
import { ReadView } from '../read/read-view.js';
import { compareKeys, type Entry, prefixOfEntry } from '../rows/key.js';
import { isDecodable, tenureOf } from '../rows/row-codec.js';
import { bytesOf, Table } from '../table/table.js';
import { loadIndex, readIntactBlocks, readTable } from '../table/table-reader.js';
import { type Levels, TableSet } from '../table/table-set.js';
import { TableWriter } from '../table/table-writer.js';

/** The tables, then the logs. Inputs of released receipts are left out: they may hold rows that GC has dropped. */
export async function unlistedFiles({ host, volume, ledger }: CatalogContext): Promise<string[]> {
  const names = await listNames(host.fs, volume);
  const replaced = await ledger.handedOver();
  return (['table', 'wal'] as const)
    .flatMap((kind) => numbersOf(kind, names).map((number) => pathOf(kind, number)))
    .filter((path) => !replaced.has(path));
}

/** The rows that can still be read of a table or a log. */
export async function* readIntactEntries(
  { host, volume }: CatalogContext,
  path: string,
): AsyncIterable<Entry[]> {
  const read = path.endsWith('.wal') ? readIntactCommits : readIntactBlocks;
  for await (const entries of read(host.fs, join(volume, path))) yield entries.filter(isDecodable);
}

export async function rebuildManifest(context: CatalogContext, damaged: ReadonlySet<string>): Promise<void> {
  const { host, volume, ledger } = context;
  await host.fs.makeDirectory(join(volume, DIRECTORY));
  // Without the manifest it is unknown whether these were installed, so both their inputs and outputs are used.
  for (const receiptHandle of ledger.unfinished('catalog')) await receiptHandle.discard();
  const paths = await unlistedFiles(context);
  const sound: Table[] = [];
  for (const number of numbersOf('table', paths)) {
    if (damaged.has(pathOf('table', number))) continue;
    const index = await loadIndex(host.fs, join(volume, pathOf('table', number)));
    sound.push(new Table(context, summarize(number, index), index));
  }
  const copied = paths.filter((path) => damaged.has(path) || path.endsWith('.wal'));
  const taken = [...(await listNames(host.fs, volume)), ...(await ledger.handedOver())];
  let nextTable = (numbersOf('table', taken).at(-1) ?? 0) + 1;
  const firstLog = (numbersOf('wal', taken).at(-1) ?? 0) + 1;

  const writer = new TableWriter(context, () => nextTable++, {});
  const [base = [], ...runs] = assignLevels(context, sound);
  const levels = (): Levels => [[...writer.tables.toReversed(), ...base], ...runs];
  for (const path of copied) await addMissing(writer, levels(), readIntactEntries(context, path));
  for (const { path } of sound) await addMissing(writer, levels(), regainedRows(context, path));
  await writer.finish();

  const summaries = levels().map((level) => level.map(({ summary }) => summary));
  const kept = [];
  for (const path of copied) kept.push({ path, sizeBytes: (await host.fs.size(join(volume, path))) ?? 0 });
  await writeManifest(host.fs, volume, {
    ...emptyManifest(),
    levels: summaries,
    firstLog,
    nextLog: firstLog,
    nextTable,
    highestMicros: summaries.flat().reduce((highest, table) => Math.max(highest, table.highestMicros), 0),
    kept,
  });
}

/** The longest run goes to the level that its size calls for, the next above it, and what is left to the base. */
function assignLevels({ tuning }: CatalogContext, tables: readonly Table[]): Levels {
  const levels: Table[][] = [];
  let left = tables.toSorted((a, b) => compareKeys(a.lastKey, b.lastKey));
  for (let level = levelFor(bytesOf(tables), tuning); level > 0; level--) {
    const run: Table[] = [];
    left = left.filter((table) => {
      const overlaps = run.length > 0 && compareKeys(table.firstKey, run.at(-1)!.lastKey) <= 0;
      if (!overlaps) run.push(table);
      return overlaps;
    });
    levels.unshift(run);
  }
  return [left, ...levels];
}

/**
 * The rows with a tenure above 0. The order of the tables is lost, so a copy from an earlier tenure could otherwise
 * shadow them.
 */
async function* regainedRows({ host, volume }: CatalogContext, path: string): AsyncIterable<Entry[]> {
  for await (const entries of readTable(host.fs, join(volume, path))) {
    yield entries.filter((entry) => tenureOf(entry) > 0);
  }
}

/** Writes one table of the rows that the levels lack, or hold from an earlier tenure. */
async function addMissing(writer: TableWriter, levels: Levels, rows: AsyncIterable<Entry[]>): Promise<void> {
  const missing = new Memtable();
  const view = new ReadView([{ memtable: missing }], new TableSet(levels));
  for await (const entries of rows) {
    for (const entry of entries) {
      const known = await view.exactly(prefixOfEntry(entry), entry.bytes.subarray(entry.start, entry.split));
      if (!known || tenureOf(known) < tenureOf(entry)) missing.add(entry);
    }
  }
  await writer.addAll(missing.cursor());
  await writer.endTable();
}

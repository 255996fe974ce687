// The manifest says which files make up the catalog. Replacing it is the one step that installs a compaction.
// See docs/formats/catalog.md.

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument, writeDocument } from '../disk/document.js';
import { type FileSystem, hasCode } from '../disk/file-system.js';
import type { TableIndex } from './table/table-index.js';

export const DIRECTORY = 'catalog';
export const MANIFEST_PATH = `${DIRECTORY}/manifest`;

const count = z.int().min(0);

const tableSchema = z.object({
  number: count,
  sizeBytes: count,
  rows: count,
  checksum: count,
  highestMicros: z.number(),
  firstKey: z.base64(),
  lastKey: z.base64(),
});

const schema = z.object({
  /** The base level, newest table first, and then the runs, each in key order. */
  levels: z.array(z.array(tableSchema)).min(1),
  /** Logs from this number on hold rows that no table has. */
  firstLog: count,
  /** Every log below this number has been created. Recovery can thus tell when the newest one is missing. */
  nextLog: count,
  nextTable: count,
  /** Tables below `nextTable` that were being written, and have never been installed. */
  drafts: z.array(count),
  highestMicros: z.number(),
  /** Receipts that are installed, and may not have been released yet. */
  installed: z.array(count),
  /** Damaged files that salvage has replaced. They are never unlinked. */
  kept: z.array(z.object({ path: z.string(), sizeBytes: count })),
});

export type TableSummary = z.infer<typeof tableSchema>;
export type Manifest = z.infer<typeof schema>;

const FORMAT = { kind: 'catalog-manifest', version: 1, schema };

export function emptyManifest(): Manifest {
  return {
    levels: [[]],
    firstLog: 1,
    nextLog: 1,
    nextTable: 1,
    drafts: [],
    highestMicros: 0,
    installed: [],
    kept: [],
  };
}

export function readManifest(fs: FileSystem, volume: string): Promise<Manifest | undefined> {
  return readDocument(fs, join(volume, MANIFEST_PATH), FORMAT);
}

export function writeManifest(fs: FileSystem, volume: string, manifest: Manifest): Promise<number> {
  return writeDocument(fs, join(volume, MANIFEST_PATH), FORMAT, manifest);
}

export function summarize(number: number, index: TableIndex): TableSummary {
  let highestMicros = 0;
  for (let block = 0; block < index.blocks; block++) {
    highestMicros = Math.max(highestMicros, index.highestMicros(block));
  }
  const { sizeBytes, rows, checksum } = index;
  const [firstKey, lastKey] = [index.firstKey.toString('base64'), index.lastKey().toString('base64')];
  return { number, sizeBytes, rows, checksum, highestMicros, firstKey, lastKey };
}

export type FileKind = 'table' | 'wal';

/** The path within the volume. Tables and logs have separate counters, and log numbers have no gaps. */
export function pathOf(kind: FileKind, number: number): string {
  return `${DIRECTORY}/${String(number).padStart(10, '0')}.${kind}`;
}

/** The names in the catalog's folder: none if it is missing. */
export function listNames(fs: FileSystem, volume: string): Promise<string[]> {
  return fs.list(join(volume, DIRECTORY)).catch((error: unknown) => {
    if (hasCode(error, 'ENOENT')) return [];
    throw error;
  });
}

/** The numbers of those paths or names that are of this kind, ascending. */
export function numbersOf(kind: FileKind, paths: Iterable<string>): number[] {
  const pattern = new RegExp(`^(?:${DIRECTORY}/)?(\\d{10})\\.${kind}$`);
  return [...paths].flatMap((path) => pattern.exec(path)?.slice(1).map(Number) ?? []).sort((a, b) => a - b);
}

/** The numbers of the logs to replay, oldest first. Each run of missing logs is represented by its first number. */
export function liveLogs({ firstLog, nextLog }: Manifest, names: Iterable<string>): number[] {
  const known = numbersOf('wal', names).filter((number) => number >= firstLog);
  if ((known.at(-1) ?? firstLog - 1) < nextLog - 1) known.push(nextLog - 1);
  return known.flatMap((number, index) => {
    const expected = (known[index - 1] ?? firstLog - 1) + 1;
    return number === expected ? [number] : [expected, number];
  });
}

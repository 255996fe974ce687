// The manifest says which files make up the hashstore, and how much of each log its table covers. Replacing it
// is the one step by which anything is installed.

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument, writeDocument } from '../disk/document.js';
import type { FileSystem } from '../disk/file-system.js';
import type { BlobRecord } from './table/blob-record.js';
import { totalsSchema } from './table/record-totals.js';

export const DIRECTORY = 'hashstore';
export const MANIFEST_PATH = `${DIRECTORY}/manifest`;

const number = z.int().min(0);

const storeSchema = z.object({
  /** The number of the store's table, or 0 before the first is written. */
  table: number,
  totals: totalsSchema,
  /** Entries from `indexedBytes` on may be missing from the table, and are replayed. */
  logs: z.array(z.object({ number, expiresDay: number, indexedBytes: number })),
});

const schema = z.object({
  marker: z.string().regex(/^[0-9a-f]{16}$/),
  stores: z.tuple([storeSchema, storeSchema]),
  /** Files from this number on, and the drafts below it, were never installed: only they are ever removed. */
  nextNumber: number,
  drafts: z.array(z.string().regex(/^hashstore\/\d+\.(log|table)$/)),
  /** The receipts that took effect, and may not be released yet. */
  installed: z.array(number),
});

export type Manifest = z.infer<typeof schema>;
export type StoreState = z.infer<typeof storeSchema>;
export type StoreIndex = 0 | 1;
export type FileKind = 'log' | 'table';

const FORMAT = { kind: 'hashstore', version: 1, schema };

export function readManifest(fs: FileSystem, volume: string): Promise<Manifest | undefined> {
  return readDocument(fs, join(volume, MANIFEST_PATH), FORMAT);
}

export function writeManifest(fs: FileSystem, volume: string, manifest: Manifest): Promise<number> {
  return writeDocument(fs, join(volume, MANIFEST_PATH), FORMAT, manifest);
}

/** Within the volume. Logs and tables are numbered from one counter. */
export function pathOf(kind: FileKind, number: number): string {
  return `${DIRECTORY}/${String(number).padStart(10, '0')}.${kind}`;
}

export function parsePath(path: string): { kind: FileKind; number: number } | undefined {
  const [, digits, kind] = /^hashstore\/(\d+)\.(log|table)$/.exec(path) ?? [];
  return kind ? { kind: kind as FileKind, number: Number(digits) } : undefined;
}

export function filesOf({ stores }: Pick<Manifest, 'stores'>): string[] {
  return stores.flatMap(({ table, logs }) => [
    pathOf('table', table),
    ...logs.map(({ number }) => pathOf('log', number)),
  ]);
}

/**
 * Tests whether a record lies in the checkpointed part of its log. An interrupted checkpoint can leave others in the
 * table, and recovery replays those from the logs.
 */
export function indexedIn({ logs }: StoreState): (record: BlobRecord) => boolean {
  const lengths = new Map(logs.map(({ number, indexedBytes }) => [number, indexedBytes]));
  return ({ log, offset }) => offset < (lengths.get(log) ?? 0);
}

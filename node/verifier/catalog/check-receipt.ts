// The verifier's checks of the catalog's receipts. A flush or a merge must carry every row over, byte for byte,
// into tables whose index and filter lead to it. Only a GC step may do less, and only as the retention allows.

import { join } from 'node:path';
import { prettifyError, ZodError } from 'zod';
import { flushPinsSchema } from '../../catalog/compaction/receipt-pins.js';
import { readLog } from '../../catalog/log/write-ahead-log.js';
import {
  DIRECTORY,
  listNames,
  liveLogs,
  MANIFEST_PATH,
  pathOf,
  readManifest,
} from '../../catalog/manifest.js';
import { MalformedError } from '../../catalog/rows/bytes.js';
import { compareEntries, type Entry } from '../../catalog/rows/key.js';
import type { StoredRow } from '../../catalog/rows/row.js';
import { decodeEntry } from '../../catalog/rows/row-codec.js';
import { loadIndex } from '../../catalog/table/table-reader.js';
import { DamageError } from '../../disk/errors.js';
import type { Host } from '../../disk/host.js';
import { type Receipt, RejectedError } from '../../receipts/receipt.js';
import type { CheckContext } from '../check-context.js';
import { checkGcStep } from './check-gc-step.js';
import { describe, forEachDifference } from './row-diff.js';
import { concatenate, merge } from './table-merge.js';

/** Throws RejectedError for a wrong compaction. Any other error means that it could not tell. */
export async function checkCatalog(context: CheckContext, receipt: Receipt): Promise<void> {
  const { kind, inputs, outputs } = receipt;
  try {
    checkPaths(receipt);
    if (kind === 'catalog-gc') return await checkGcStep(context, receipt);
    const before = kind === 'catalog-flush' ? committedEntries(context, receipt) : merge(context, inputs);
    await forEachDifference(before, concatenate(context, outputs), (entry, change) => {
      throw new RejectedError(`${describe(entry)} was ${change}`);
    });
  } catch (error) {
    if (error instanceof ZodError) throw new RejectedError(`its pins are wrong: ${prettifyError(error)}`);
    if (error instanceof DamageError || error instanceof MalformedError) {
      throw new RejectedError(error.message);
    }
    throw error;
  }
}

function checkPaths({ kind, inputs, outputs }: Receipt): void {
  const isA = (path: string, extension: string): boolean =>
    new RegExp(`^${DIRECTORY}/\\d+\\.${extension}$`).test(path);
  const stray =
    inputs.find((path) => !isA(path, kind === 'catalog-flush' ? 'wal' : 'table')) ??
    outputs.find((path) => !isA(path, 'table'));
  if (stray !== undefined) throw new RejectedError(`a ${kind} has no business with ${stray}`);
  if (new Set([...inputs, ...outputs]).size < inputs.length + outputs.length) {
    throw new RejectedError('it names a file twice');
  }
}

/** What the flushed log acknowledged, sorted, with the last of each key. */
async function* committedEntries(
  context: CheckContext,
  { inputs, pins }: Receipt,
): AsyncGenerator<Entry[], void> {
  const { commits } = flushPinsSchema.parse(pins);
  const [path, ...others] = inputs;
  if (path === undefined || others.length > 0) throw new RejectedError('a flush takes exactly one log');
  const { frames, damage } = await readLog(context.host.fs, join(context.volume, path));
  if (damage) throw damage;
  // Only the last frame can have failed to sync. Any later frame, even the empty closing one, proves that it did not.
  const found = frames.filter(({ entries }) => entries.length > 0).length;
  if (commits > found || commits < frames.length - 1) {
    throw new RejectedError(`it flushed ${commits} commits of ${path}, which holds ${found}`);
  }
  const sorted = frames
    .slice(0, commits)
    .flatMap(({ entries }) => entries)
    .sort(compareEntries);
  yield sorted.filter(
    (entry, index) => index + 1 === sorted.length || compareEntries(entry, sorted[index + 1]!) < 0,
  );
}

/** Paths within the volume that must not be unlinked. Throws if the manifest cannot say. */
export async function catalogFilesInUse(host: Host, volume: string): Promise<Set<string>> {
  const names = await listNames(host.fs, volume);
  const manifest = await readManifest(host.fs, volume);
  if (!manifest) return new Set(names.map((name) => `${DIRECTORY}/${name}`));
  return new Set([
    MANIFEST_PATH,
    ...manifest.levels.flat().map(({ number }) => pathOf('table', number)),
    ...liveLogs(manifest, names).map((number) => pathOf('wal', number)),
    ...manifest.kept.map(({ path }) => path),
  ]);
}

/** The rows of a snapshot's tables, given newest first. Throws DamageError, for a missing table too. */
export async function scanTables(
  host: Host,
  volume: string,
  tables: readonly string[],
): Promise<{ batches: AsyncIterable<StoredRow[]>; rowCount: number }> {
  let rowCount = 0;
  for (const table of tables) rowCount += (await loadIndex(host.fs, join(volume, table))).rows;
  async function* batches(): AsyncIterable<StoredRow[]> {
    for await (const entries of merge({ host, volume }, tables)) yield entries.map(decodeEntry);
  }
  return { batches: batches(), rowCount };
}

// The rows that a step of a GC job did not read: those of the other installed tables, and of the write-ahead logs. The
// verifier finds these files itself, so it makes no difference whether they are newer than the step or the writer
// overlooked them.

import { join } from 'node:path';
import { readLog } from '../../catalog/log/write-ahead-log.js';
import { listNames, numbersOf, pathOf, readManifest } from '../../catalog/manifest.js';
import { MalformedError } from '../../catalog/rows/bytes.js';
import type { Entry } from '../../catalog/rows/key.js';
import { DamageError } from '../../disk/errors.js';
import { OutdatedError } from '../check-context.js';
import { concatenate, type TableSource } from './table-merge.js';

/**
 * Visits the entries in no order, and perhaps a row more than once. Returns the tables that it read. Throws
 * OutdatedError if a file cannot be read, since the writer may be about to replace it.
 */
export async function forEachUnseenEntry(
  source: TableSource,
  seen: ReadonlySet<string>,
  visit: (entry: Entry) => void,
): Promise<string[]> {
  const { host, volume } = source;
  try {
    // The manifest comes first: a log that is flushed meanwhile is still there, since only the verifier unlinks.
    const manifest = await readManifest(host.fs, volume);
    const listed = manifest?.levels.flat().map(({ number }) => pathOf('table', number)) ?? [];
    const tables = listed.filter((path) => !seen.has(path));
    for await (const entries of concatenate(source, tables)) entries.forEach(visit);
    for (const number of numbersOf('wal', await listNames(host.fs, volume))) {
      if (number < (manifest?.firstLog ?? 0)) continue;
      const { frames, damage } = await readLog(host.fs, join(volume, pathOf('wal', number)));
      if (damage) throw damage;
      for (const { entries } of frames) entries.forEach(visit);
    }
    return tables;
  } catch (error) {
    const unreadable = error instanceof DamageError || error instanceof MalformedError;
    throw unreadable ? new OutdatedError(error.message) : error;
  }
}

// Checks a step of the GC pass. The step is not installed yet, so the manifest still shows the tables that it read: the
// verifier takes them from there, and finds for itself which names changed. The tables and logs that the step did not
// see must hold no value that a dropped row was covering.

import { isDeepStrictEqual } from 'node:util';
import { gcStepPinsSchema } from '../../catalog/compaction/receipt-pins.js';
import { pathOf, readManifest } from '../../catalog/manifest.js';
import {
  afterName,
  compareEntries,
  compareToKey,
  type Entry,
  hasPrefix,
  prefixOfEntry,
} from '../../catalog/rows/key.js';
import type { StoredRow } from '../../catalog/rows/row.js';
import { decodeEntry } from '../../catalog/rows/row-codec.js';
import { type Receipt, RejectedError } from '../../receipts/receipt.js';
import { type CheckContext, OutdatedError } from '../check-context.js';
import { describe, forEachDifference, isIdentical } from './row-diff.js';
import { concatenate, type EntryStream, merge, withStreams } from './table-merge.js';
import { forEachUnseenEntry } from './unseen-rows.js';

/** No more of one name's history is in memory at a time. */
const SLICE_ROWS = 1000;

export async function checkGcStep(context: CheckContext, { inputs, outputs, pins }: Receipt): Promise<void> {
  const { baseTables, replacements, basis } = gcStepPinsSchema.parse(pins);
  const listed = replacements.filter((path) => path !== null);
  if (replacements.length !== inputs.length || !isDeepStrictEqual(listed, outputs)) {
    throw new RejectedError('it does not say which output replaces which input');
  }
  const replacing = new Map(inputs.map((input, index) => [input, replacements[index] ?? []]));

  const [base = [], ...runs] = (await readManifest(context.host.fs, context.volume))?.levels ?? [];
  const seen = [...base.slice(Math.max(0, base.length - baseTables)), ...runs.flat()];
  const seenPaths = seen.map(({ number }) => pathOf('table', number));
  const stray = inputs.find((input) => !seenPaths.includes(input));
  if (stray !== undefined) throw new RejectedError(`its input ${stray} is not an installed table`);

  const range = await changedRange(context, replacing);
  if (!range) return;
  const [from, to] = range;
  const before = seen
    .filter(({ firstKey }) => Buffer.compare(Buffer.from(firstKey, 'base64'), to) <= 0)
    .filter(({ lastKey }) => Buffer.compare(Buffer.from(lastKey, 'base64'), from) >= 0)
    .map(({ number }) => pathOf('table', number));
  const after = before.flatMap((path) => replacing.get(path) ?? path);
  const checkHistory = await context.historyChecker(basis);
  const dropped: Dropped = new Map();

  await withStreams(merge(context, before), merge(context, after), async (old, fresh) => {
    for (const stream of [old, fresh]) {
      while (stream.head && compareToKey(stream.head, from) < 0) if (!stream.advance()) await stream.fill();
    }
    while (old.head && compareToKey(old.head, to) <= 0) {
      const prefix = prefixOfEntry(old.head);
      for (let continued = false; old.head && hasPrefix(old.head, prefix); continued = true) {
        const was = await take(old, (entry, taken) => taken < SLICE_ROWS && hasPrefix(entry, prefix));
        const is = await take(fresh, (entry) => compareEntries(entry, was.at(-1)!) <= 0);
        const whole = !continued && was.length < SLICE_ROWS;
        if (
          whole &&
          was.length === is.length &&
          was.every((entry, index) => isIdentical(entry, is[index]!))
        ) {
          break;
        }
        const history = was.map(decodeEntry);
        const staying = onlyReflagged(history, is);
        checkHistory(history, staying, continued);
        noteDrops(dropped, prefix.toString('latin1'), history, staying);
      }
    }
  });
  if (context.retries && dropped.size > 0) await checkUnseenRows(context, new Set(seenPaths), range, dropped);
}

/** By the prefix of a name: the latest tenure of which a row was dropped, and the newest such row. */
type Dropped = Map<string, Pick<StoredRow, 'tenure' | 'version' | 'parent'>>;

function noteDrops(dropped: Dropped, prefix: string, history: StoredRow[], staying: StoredRow[]): void {
  if (staying.length === history.length) return;
  const versions = new Set(staying.map(({ version }) => version));
  for (const { tenure, version, parent } of history) {
    if (versions.has(version) || tenure <= (dropped.get(prefix)?.tenure ?? -1)) continue;
    dropped.set(prefix, { tenure, version, parent });
  }
}

async function checkUnseenRows(
  context: CheckContext,
  seen: ReadonlySet<string>,
  [from, to]: [Buffer, Buffer],
  dropped: Dropped,
): Promise<void> {
  await forEachUnseenEntry(context, seen, (entry) => {
    if (compareToKey(entry, from) < 0 || compareToKey(entry, to) > 0) return;
    const cover = dropped.get(prefixOfEntry(entry).toString('latin1'));
    if (!cover) return;
    const { deleted, tenure, version } = decodeEntry(entry);
    if (tenure !== cover.tenure || version >= cover.version) return;
    // A tombstone does no harm, unless it may be a loser that a dropped row was hiding.
    if (deleted && cover.parent === undefined) return;
    throw new OutdatedError(
      `${describe(entry)}, which the job did not read, would be uncovered by a dropped row`,
    );
  });
}

/** Bounds around all the names that differ between an input and its output. No output may hold a new key. */
async function changedRange(
  context: CheckContext,
  replacing: ReadonlyMap<string, string | never[]>,
): Promise<[Buffer, Buffer] | undefined> {
  const bounds: Buffer[] = [];
  for (const [input, output] of replacing) {
    const changed: Entry[] = [];
    await forEachDifference(concatenate(context, [input]), concatenate(context, [output].flat()), (entry) => {
      changed[Math.min(changed.length, 1)] = entry;
    });
    bounds.push(...changed.map(prefixOfEntry));
  }
  bounds.sort((a, b) => Buffer.compare(a, b));
  const [lowest, highest] = [bounds[0], bounds.at(-1)];
  return lowest && highest && [lowest, afterName(highest)];
}

async function take(stream: EntryStream, wanted: (entry: Entry, taken: number) => boolean): Promise<Entry[]> {
  const entries = [];
  while (stream.head && wanted(stream.head, entries.length)) {
    entries.push(stream.head);
    if (!stream.advance()) await stream.fill();
  }
  return entries;
}

/** Decodes the rows that stay, and rejects one that differs from its original in more than the flag. */
function onlyReflagged(history: readonly StoredRow[], staying: readonly Entry[]): StoredRow[] {
  const originals = new Map(history.map((row) => [row.version, row]));
  return staying.map((entry) => {
    const row = decodeEntry(entry);
    const original = originals.get(row.version);
    if (isDeepStrictEqual({ ...original, trashed: undefined }, { ...row, trashed: undefined })) return row;
    throw new RejectedError(`${describe(entry)} was changed`);
  });
}

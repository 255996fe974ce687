// The read path. A view is the memtables and the table set of one moment, and pins those tables until it is released.
// Rows do not arrive in version order, so a lookup cannot stop at the first layer that has the name. If two layers hold
// the same version, the newer layer wins.

import { type Clock, sleep } from '../../../common/async/clock.js';
import type { Memtable } from '../log/memtable.js';
import {
  afterKey,
  afterName,
  boundsOf,
  compareEntries,
  compareToKey,
  copyEntry,
  type Entry,
  hasPrefix,
  keyOf,
  microsOf,
  prefixOf,
  prefixOfEntry,
} from '../rows/key.js';
import type { KeySpace, RowId, StoredRow } from '../rows/row.js';
import { decodeEntry } from '../rows/row-codec.js';
import { hashPrefix } from '../table/bloom-filter.js';
import { type CursorOptions, runCursor, tableOf } from '../table/table-cursor.js';
import type { TableSet } from '../table/table-set.js';
import { type Cursor, FIRST, MergeCursor } from './cursor.js';

/** A listing steps over this many versions of a name before it seeks instead. */
const STEPS_BEFORE_SEEK = 8;
const BATCH_ROWS = 512;
/** A scan yields to the event loop after this many rows, including those that it skips. */
const ROWS_PER_TURN = 512;

export interface NewestRowsOptions {
  space: KeySpace;
  /** The first name to consider: the lowest, or in reverse the highest. */
  from?: string;
  reverse?: boolean;
  accept(row: StoredRow): boolean;
}

export interface ScanOptions {
  after?: RowId;
  /** Only versions above this. Tables and blocks with none are not read. */
  aboveMicros?: number;
}

/** Newest first. */
type Generations = readonly { readonly memtable: Memtable }[];

export class ReadView {
  readonly #generations: Generations;
  readonly #tableSet: TableSet;

  constructor(generations: Generations, tableSet: TableSet) {
    this.#generations = generations;
    this.#tableSet = tableSet.hold();
  }

  release(): void {
    this.#tableSet.release();
  }

  cursor(walk: CursorOptions): Cursor {
    const memtables = this.#generations.map(({ memtable }) => memtable.cursor(walk.reverse));
    return new MergeCursor(
      [...memtables, ...this.#tableSet.runs.map((run) => runCursor(run, walk))],
      walk.reverse,
    );
  }

  /** The name's first entry at or after the target. It reads at most one block of each run. */
  async first(prefix: Buffer, target: Buffer): Promise<Entry | undefined> {
    let best: Entry | undefined;
    for (const { memtable } of this.#generations) best = better(best, memtable.find(target), prefix);
    let hash: number | undefined;
    for (const run of this.#tableSet.runs) {
      const table = run[tableOf(run, target)];
      if (
        !table?.mayContain((hash ??= hashPrefix(prefix, 0, prefix.length))) ||
        !table.overlaps(target, afterName(prefix))
      ) {
        continue;
      }
      const number = table.index.blockOf(target);
      if (best && table.index.highestMicros(number) < microsOf(best)) continue;
      const block = table.cachedBlock(number) ?? (await table.readBlock(number, { cache: true }));
      best = better(best, block.entry(block.indexOf(target)), prefix);
    }
    return best;
  }

  async exactly(prefix: Buffer, key: Buffer): Promise<Entry | undefined> {
    const entry = await this.first(prefix, key);
    return entry && compareToKey(entry, key) === 0 ? entry : undefined;
  }

  /** The name's rows from the target on. */
  async *history(prefix: Buffer, target: Buffer): AsyncGenerator<StoredRow, void> {
    const hash = hashPrefix(prefix, 0, prefix.length);
    const end = afterName(prefix);
    const runs = this.#tableSet.runs.map((run) =>
      run
        .slice(tableOf(run, target), tableOf(run, end) + 1)
        .filter((table) => table.overlaps(target, end) && table.mayContain(hash)),
    );
    const cursor = new MergeCursor([
      ...this.#generations.map(({ memtable }) => memtable.cursor()),
      ...runs.filter((run) => run.length > 0).map((run) => runCursor(run, {})),
    ]);
    await cursor.seek(target);
    while (cursor.valid && hasPrefix(cursor, prefix)) {
      yield decodeEntry(cursor);
      const step = cursor.next();
      if (step) await step;
    }
  }

  async *heads(options: NewestRowsOptions): AsyncGenerator<StoredRow, void> {
    const { space, from = '' } = options;
    const [[spaceByte]] = boundsOf(space);
    const cursor = this.cursor({});
    await cursor.seek(prefixOf({ space, name: from }));
    while (cursor.valid && cursor.bytes[cursor.start] === spaceByte) {
      const row = decodeEntry(cursor);
      const accepted = options.accept(row);
      if (accepted) yield row;
      const prefix = prefixOfEntry(cursor);
      let steps = 0;
      do {
        const step = steps++ < STEPS_BEFORE_SEEK ? cursor.next() : cursor.seek(afterName(prefix));
        if (step) await step;
      } while (accepted && cursor.valid && hasPrefix(cursor, prefix));
    }
  }

  /** Walking backwards meets a name's oldest row first, so a long history is read from its other end instead. */
  async *headsInReverse(options: NewestRowsOptions): AsyncGenerator<StoredRow, void> {
    const { space, from } = options;
    const [[spaceByte], spaceEnd] = boundsOf(space);
    const cursor = this.cursor({ reverse: true });
    await cursor.seek(from === undefined ? spaceEnd : afterName(prefixOf({ space, name: from })));
    while (cursor.valid && cursor.bytes[cursor.start] === spaceByte) {
      const prefix = prefixOfEntry(cursor);
      const entries: Entry[] = [];
      let more = true;
      while (more && entries.length < STEPS_BEFORE_SEEK) {
        entries.push(copyEntry(cursor));
        const step = cursor.next();
        if (step) await step;
        more = cursor.valid && hasPrefix(cursor, prefix);
      }
      const row = more ? await this.findRow(prefix, options) : lastAccepted(entries, options);
      if (row) yield row;
      if (more) await cursor.seek(prefix);
    }
  }

  /** The name's newest row that passes the filter. */
  async findRow(prefix: Buffer, filter: Pick<NewestRowsOptions, 'accept'>): Promise<StoredRow | undefined> {
    for await (const row of this.history(prefix, prefix)) if (filter.accept(row)) return row;
    return undefined;
  }

  async *scan(clock: Clock, { after, aboveMicros = -1 }: ScanOptions): AsyncGenerator<StoredRow[], void> {
    const cursor = new MergeCursor([
      ...this.#generations.flatMap(({ memtable }) =>
        memtable.highestMicros > aboveMicros ? memtable.cursor() : [],
      ),
      ...this.#tableSet.runs.map((run) => runCursor(run, { bulk: true, aboveMicros })),
    ]);
    await cursor.seek(after ? afterKey(keyOf(after)) : FIRST);
    let batch: StoredRow[] = [];
    for (let seen = 1; cursor.valid; seen++) {
      if (microsOf(cursor) > aboveMicros && batch.push(decodeEntry(cursor)) === BATCH_ROWS) {
        yield batch;
        batch = [];
      }
      if (seen % ROWS_PER_TURN === 0) await sleep(clock, 0);
      const step = cursor.next();
      if (step) await step;
    }
    if (batch.length > 0) yield batch;
  }
}

/** Of two equal keys the one found first stays, since layers are searched newest first. */
function better(best: Entry | undefined, found: Entry | undefined, prefix: Buffer): Entry | undefined {
  return found && hasPrefix(found, prefix) && (!best || compareEntries(found, best) < 0) ? found : best;
}

function lastAccepted(entries: Entry[], filter: Pick<NewestRowsOptions, 'accept'>): StoredRow | undefined {
  for (const entry of entries.reverse()) {
    const row = decodeEntry(entry);
    if (filter.accept(row)) return row;
  }
  return undefined;
}

// The verifier's own reading of a set of tables as one sequence. It shares the file readers with the writer, but
// not the cursors: a fault in the writer's merging must not be repeated here.

import { join } from 'node:path';
import { sleep } from '../../../common/async/clock.js';
import { compareEntries, type Entry } from '../../catalog/rows/key.js';
import { loadIndex, readTable } from '../../catalog/table/table-reader.js';
import type { Host } from '../../disk/host.js';

export interface TableSource {
  host: Host;
  volume: string;
  signal?: AbortSignal;
}

/** Entries in ascending order, taken one at a time from batches. */
export class EntryStream {
  /** Undefined at the end, and before the first `fill`. */
  head: Entry | undefined;
  readonly #batches: AsyncGenerator<Entry[], void>;
  #batch: Entry[] = [];
  #index = 0;

  constructor(batches: AsyncGenerator<Entry[], void>) {
    this.#batches = batches;
  }

  /** Moves on. If it returns false, the batch has run out: call `fill`. */
  advance(): boolean {
    this.head = this.#batch[++this.#index];
    return this.head !== undefined;
  }

  async fill(): Promise<void> {
    while (!this.head) {
      const { done, value } = await this.#batches.next();
      if (done) return;
      [this.#batch, this.#index, this.head] = [value, 0, value[0]];
    }
  }

  async close(): Promise<void> {
    await this.#batches.return();
  }
}

/** Gives two streams their first entries, and closes them whatever happens. */
export async function withStreams(
  first: AsyncGenerator<Entry[], void>,
  second: AsyncGenerator<Entry[], void>,
  use: (first: EntryStream, second: EntryStream) => Promise<void>,
): Promise<void> {
  const streams = [new EntryStream(first), new EntryStream(second)] as const;
  try {
    for (const stream of streams) await stream.fill();
    await use(...streams);
  } finally {
    for (const stream of streams) await stream.close();
  }
}

/** The entries of the tables, one table after another, each fully checked. */
export async function* concatenate(
  source: TableSource,
  tables: readonly string[],
): AsyncGenerator<Entry[], void> {
  for (const table of tables) {
    for await (const entries of readTable(source.host.fs, join(source.volume, table))) {
      await sleep(source.host.clock, 0, source.signal);
      yield entries;
    }
  }
}

const BATCH_ENTRIES = 1024;

/** The entries of tables given newest first. Of several with one key, the newest table's counts. */
export async function* merge(source: TableSource, tables: readonly string[]): AsyncGenerator<Entry[], void> {
  const streams = (await intoRuns(source, tables)).map((run) => new EntryStream(concatenate(source, run)));
  try {
    for (const stream of streams) await stream.fill();
    let batch: Entry[] = [];
    for (let holders; (holders = holdersOfLowest(streams)).length > 0;) {
      if (batch.push(holders[0]!.head!) === BATCH_ENTRIES) {
        yield batch;
        batch = [];
      }
      for (const stream of holders) if (!stream.advance()) await stream.fill();
    }
    if (batch.length > 0) yield batch;
  } finally {
    for (const stream of streams) await stream.close();
  }
}

function holdersOfLowest(streams: readonly EntryStream[]): EntryStream[] {
  let holders: EntryStream[] = [];
  let lowest: Entry | undefined;
  for (const stream of streams) {
    if (!stream.head) continue;
    const order = lowest ? compareEntries(stream.head, lowest) : -1;
    if (order === 0) holders.push(stream);
    if (order >= 0) continue;
    holders = [stream];
    lowest = stream.head;
  }
  return holders;
}

/** Groups neighbours that follow each other in key order, so that only one of each group is open at a time. */
async function intoRuns({ host, volume }: TableSource, tables: readonly string[]): Promise<string[][]> {
  const runs: string[][] = [];
  let lastKey: Buffer | undefined;
  for (const table of tables) {
    const index = await loadIndex(host.fs, join(volume, table));
    if (lastKey && Buffer.compare(lastKey, index.firstKey) < 0) runs.at(-1)?.push(table);
    else runs.push([table]);
    lastKey = index.lastKey();
  }
  return runs;
}

// A node whose disk is full takes rows without their blobs. Otherwise it would hold back the watermarks, and no
// delete would free space on any node. The same goes for a blob that only an absent owner has. This copies them later.

import { z } from 'zod';
import { BackgroundTask } from '../../../common/async/background-task.js';
import { Mutex } from '../../../common/async/mutex.js';
import { isValue, type Row, type RowId, versionMicros } from '../../catalog/rows/row.js';
import { isDiskFull } from '../cluster/rpc-schema.js';
import type { ReplicaContext } from '../replica-context.js';

const RETRY_MS = 5000;
/** A pass that could not get every blob is repeated after this long. */
const REPEAT_MS = 30_000;
const IDLE_MS = 600_000;

/** Rows above this version may lack their blobs. Absent when none does. */
export const BACKFILL_FORMAT = {
  kind: 'backfill',
  version: 1,
  schema: z.object({ aboveMicros: z.int().min(0).optional() }),
};

/** Copies the row's blobs here. It returns also if no owner has them, and throws if it should be tried again. */
type CopyBlobs = (row: Row, signal: AbortSignal) => Promise<void>;

export class Backfill {
  readonly #context: ReplicaContext;
  readonly #copyBlobs: CopyBlobs;
  readonly #task: BackgroundTask;
  /** Orders the changes of the bookmark with the rows that it covers. */
  readonly #changes = new Mutex();
  #aboveMicros: number | undefined;
  /** Where the pass over the rows goes on. A row that is taken meanwhile makes it start again when it ends. */
  #pass: { after?: RowId; complete: boolean } | undefined;

  static async readBookmark({ bookmarks }: ReplicaContext): Promise<number | undefined> {
    const saved = await bookmarks.read(BACKFILL_FORMAT);
    return bookmarks.damaged.has(BACKFILL_FORMAT.kind) ? 0 : saved?.aboveMicros;
  }

  constructor(context: ReplicaContext, aboveMicros: number | undefined, copyBlobs: CopyBlobs) {
    this.#context = context;
    this.#aboveMicros = aboveMicros;
    this.#copyBlobs = copyBlobs;
    this.#task = new BackgroundTask('backfill', context.host, (signal) => this.#step(signal));
  }

  get pending(): boolean {
    return this.#aboveMicros !== undefined;
  }

  /** Records on disk that the rows lack their blobs, and only then lets `store` put them in the catalog. */
  defer<T>(rows: readonly RowId[], store: () => Promise<T>): Promise<T> {
    return this.#changes.run(async () => {
      const aboveMicros = Math.min(...rows.map(({ version }) => versionMicros(version))) - 1;
      if (aboveMicros < (this.#aboveMicros ?? Infinity)) {
        await this.#context.bookmarks.write(BACKFILL_FORMAT, { aboveMicros });
        if (!this.pending) {
          this.#context.host.log.warn({}, 'rows are taken without their blobs, which are copied later');
          this.#task.wake();
        }
        this.#aboveMicros = aboveMicros;
      }
      try {
        return await store();
      } finally {
        if (this.#pass) this.#pass.complete = false;
      }
    });
  }

  /** Whether the row is one of those whose blobs are yet to come. */
  async lacks(row: Row): Promise<boolean> {
    if (versionMicros(row.version) <= (this.#aboveMicros ?? Infinity)) return false;
    for (const { key } of row.blobs) {
      const reader = await this.#context.blobs.read(Buffer.from(key, 'hex'), { revive: false });
      if (!reader) return true;
      reader.release();
    }
    return false;
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #step(signal: AbortSignal): Promise<number> {
    const { bookmarks, catalog, host, ownership } = this.#context;
    if (!this.pending) return IDLE_MS;
    if (!ownership.placed) return RETRY_MS;
    const pass = (this.#pass ??= { complete: true });
    for await (const rows of catalog.scan({ after: pass.after, aboveMicros: this.#aboveMicros })) {
      for (const row of rows) {
        signal.throwIfAborted();
        const isDue = ownership.owns(row) && isValue(row, host.clock.nowMs()) && (await this.lacks(row));
        try {
          if (isDue) await this.#copyBlobs(row, signal);
        } catch (error) {
          if (isDiskFull(error)) return RETRY_MS;
          pass.complete = false;
        }
        pass.after = { space: row.space, name: row.name, version: row.version };
      }
    }
    await this.#changes.run(async () => {
      this.#pass = undefined;
      if (!pass.complete) return;
      await bookmarks.write(BACKFILL_FORMAT, {});
      this.#aboveMicros = undefined;
      host.log.info({}, 'every row has its blobs again');
    });
    return REPEAT_MS;
  }
}

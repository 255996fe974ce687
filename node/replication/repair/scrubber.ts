// Cold data rots unseen, so once a week every catalog table and every blob that a row refers to is read
// against its checksums. The pass is slow, and saves its place as it goes. Others repair what it finds.

import { z } from 'zod';
import { BackgroundTask } from '../../../common/async/background-task.js';
import { DAY_MS } from '../../../common/async/clock.js';
import { Throttle } from '../../../common/async/throttle.js';
import { isValue } from '../../catalog/rows/row.js';
import { rowIdSchema } from '../cluster/rpc-schema.js';
import type { ReplicaContext } from '../replica-context.js';
import { type BlobHealer, isIntact } from './blob-healer.js';

const PASS_INTERVAL_MS = 7 * DAY_MS;
/** 4.8 TB a week; less if repair's own limit is lower. */
const BYTES_PER_SECOND = 8_000_000;
/** A small blob costs a seek, which is charged as if it were this long. */
const SEEK_BYTES = 16_384;
/** A step holds the catalog's files open for no longer than this, and then saves its place. */
const STEP_MS = 10_000;
const IDLE_MS = 5000;

const schema = z.object({
  startedAtMs: z.number(),
  phase: z.enum(['tables', 'blobs', 'done']),
  afterTable: z.string().optional(),
  afterRow: rowIdSchema.optional(),
});
export const SCRUB_FORMAT = { kind: 'scrub', version: 1, schema };

export type ScrubPosition = z.infer<typeof schema>;

export class Scrubber {
  readonly #context: ReplicaContext;
  readonly #healer: BlobHealer;
  readonly #throttle: Throttle;
  readonly #task: BackgroundTask;
  #cursor: ScrubPosition | undefined;

  /** Without a place, it begins a new pass. */
  constructor(context: ReplicaContext, healer: BlobHealer, cursor: ScrubPosition | undefined) {
    this.#cursor = cursor;
    this.#context = context;
    this.#healer = healer;
    this.#throttle = new Throttle(context.host.clock);
    this.#task = new BackgroundTask('scrub', context.host, (signal) => this.#step(signal));
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #step(signal: AbortSignal): Promise<number> {
    const { bookmarks, host, repairThrottle } = this.#context;
    const cursor = this.#cursor;
    const nowMs = host.clock.nowMs();
    if (cursor?.phase === 'done' && Math.abs(nowMs - cursor.startedAtMs) < PASS_INTERVAL_MS) return IDLE_MS;
    this.#throttle.bytesPerSecond = Math.min(BYTES_PER_SECOND, repairThrottle.bytesPerSecond ?? Infinity);
    let next: ScrubPosition = { startedAtMs: nowMs, phase: 'tables' };
    if (cursor?.phase === 'tables') next = await this.#checkTable(cursor, signal);
    if (cursor?.phase === 'blobs') next = await this.#checkBlobs(cursor, signal);
    await bookmarks.write(SCRUB_FORMAT, next);
    this.#cursor = next;
    return 0;
  }

  async #checkTable({ startedAtMs, afterTable }: ScrubPosition, signal: AbortSignal): Promise<ScrubPosition> {
    const checked = await this.#context.catalog.scrub({
      after: afterTable,
      throttle: this.#throttle,
      signal,
    });
    return checked
      ? { startedAtMs, phase: 'tables', afterTable: checked.table }
      : { startedAtMs, phase: 'blobs' };
  }

  async #checkBlobs({ startedAtMs, afterRow }: ScrubPosition, signal: AbortSignal): Promise<ScrubPosition> {
    const { catalog, counters, host, ownership } = this.#context;
    const pauseAtMs = host.clock.monotonicMs() + STEP_MS;
    for await (const rows of catalog.scan({ after: afterRow })) {
      for (const row of rows) {
        for (const blob of ownership.owns(row) && isValue(row, host.clock.nowMs()) ? row.blobs : []) {
          await this.#throttle.spend(SEEK_BYTES, signal);
          if (!(await isIntact(this.#context, blob, this.#throttle, signal))) this.#healer.suspect(row);
          counters.scrubbedBytes += blob.sizeBytes;
        }
        if (signal.aborted || host.clock.monotonicMs() >= pauseAtMs) {
          const { space, name, version } = row;
          return { startedAtMs, phase: 'blobs', afterRow: { space, name, version } };
        }
      }
    }
    return { startedAtMs, phase: 'done' };
  }
}

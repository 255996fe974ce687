// A GC job on the hashstore: rounds on one store while the other takes the writes, and then the other way round.

import { join } from 'node:path';
import { sleep } from '../../../common/async/clock.js';
import type { HashstoreContext } from '../hashstore-context.js';
import type { LogStore } from '../log-store.js';
import type { BlobLog } from '../log/log-pool.js';
import { dayOf } from '../table/blob-record.js';
import { SuspectTableError } from './compaction.js';
import type { GcBarrier } from './gc-barrier.js';
import { type BlobMarks, type GcRoundOptions, type GcRoundResult, runGcRound } from './gc-round.js';
import { UnreadableLogError } from './log-rewriter.js';
import { CompactionProgress } from './progress.js';

/** The part of a store's progress that is given to classifying its records. The rest is for copying. */
const CLASSIFY_SHARE = 0.2;
const UNLINK_POLL = { firstMs: 5, longestMs: 1000, giveUpMs: 60_000 };

export interface CompactOptions {
  /** The time by which trash is dated and falls due. */
  timeMs: number;
  trashDays: number;
  lastRestoreMs?: number;
  /** If set, a restore takes every unexpired blob out of trash, and gives it this day of creation. */
  restoredCreatedDay?: number;
  /** Rewrite every log with dead bytes, and not only those that are worth it. */
  thorough: boolean;
  signal: AbortSignal;
  onProgress?: (fraction: number, remainingSeconds: number | undefined) => void;
  /** Gets by how much each installed round has shrunk the logs. */
  onFreed?: (bytes: number) => void;
  /** The mark phase, called once. The barrier is already in place, and protects blobs committed or retained later. */
  mark(): Promise<BlobMarks>;
}

export class GcCompaction {
  readonly #context: HashstoreContext;
  readonly #options: CompactOptions;
  readonly #barrier: GcBarrier;
  readonly #unreadable = new Set<BlobLog>();
  /** Inputs of installed rounds that the verifier may not have unlinked yet. */
  #replaced: string[] = [];

  constructor(context: HashstoreContext, options: CompactOptions, barrier: GcBarrier) {
    this.#context = context;
    this.#options = options;
    this.#barrier = barrier;
  }

  /** `retire` is called before a store's rounds, to send the writes to the other. */
  async run(stores: readonly LogStore[], retire: (store: LogStore) => void): Promise<void> {
    const { host } = this.#context;
    const marks = await this.#options.mark();
    const overall = new CompactionProgress(host.clock, 0, (each) =>
      this.#options.onProgress?.(each.fraction, each.remainingSeconds),
    );
    const collect = (store: LogStore): Promise<boolean> => {
      retire(store);
      const before = stores.indexOf(store);
      return this.#collect(store, marks, ({ fraction }) =>
        overall.reach((before + fraction) / stores.length),
      );
    };
    const shortOfSpace = [];
    for (const store of stores) if (!(await collect(store))) shortOfSpace.push(store);
    // The other store may have freed what this one lacked.
    for (const store of shortOfSpace) {
      if (!(await collect(store))) {
        host.log.warn(
          { store: store.index },
          'some logs were not rewritten: what stays in them does not fit',
        );
      }
    }
    overall.reach(1);
  }

  /** False if logs remain for which there is no room. */
  async #collect(
    store: LogStore,
    marks: BlobMarks,
    onProgress: (progress: CompactionProgress) => void,
  ): Promise<boolean> {
    const { timeMs, trashDays, lastRestoreMs = 0, restoredCreatedDay, thorough } = this.#options;
    const progress = (store.progress = new CompactionProgress(
      this.#context.host.clock,
      store.totals.records,
      onProgress,
    ));
    let copiedBytes = 0;
    const roundOptions: GcRoundOptions = {
      ...marks,
      today: dayOf(timeMs),
      trashDays,
      lastRestoreMs,
      restoredCreatedDay,
      thorough,
      barrier: this.#barrier,
      unreadable: this.#unreadable,
      onProgress(classified, bytes, remainingBytes) {
        copiedBytes += bytes;
        const copied = bytes > 0 ? copiedBytes / (copiedBytes + remainingBytes) : 0;
        progress.reach(classified * CLASSIFY_SHARE + copied * (1 - CLASSIFY_SHARE));
      },
    };
    try {
      for (;;) {
        const { replaced, more, freedBytes } = await this.#round(store, roundOptions);
        this.#replaced.push(...replaced);
        this.#options.onFreed?.(freedBytes);
        if (!more) return true;
        if (!(await this.#awaitUnlinking()) && replaced.length === 0) return false;
      }
    } finally {
      store.progress = undefined;
    }
  }

  /** Retries the round after skipping an unreadable log or rebuilding a damaged table, so that the job goes on. */
  async #round(store: LogStore, roundOptions: GcRoundOptions): Promise<GcRoundResult> {
    for (let rebuilt = false; ;) {
      try {
        return await store.runStep(this.#options.signal, (signal) =>
          runGcRound(this.#context, store, roundOptions, signal),
        );
      } catch (error) {
        if (error instanceof UnreadableLogError) {
          this.#context.host.log.error({ err: error }, 'leaving a damaged log as it is');
          this.#unreadable.add(error.log);
        } else if (error instanceof SuspectTableError && !rebuilt) rebuilt = true;
        else throw error;
      }
    }
  }

  /** Waits for the verifier to unlink the replaced files. False if there were none, or the wait timed out. */
  async #awaitUnlinking(): Promise<boolean> {
    const { host, volume, closing } = this.#context;
    const { firstMs, longestMs, giveUpMs } = UNLINK_POLL;
    const giveUpAtMs = host.clock.monotonicMs() + giveUpMs;
    const paths = this.#replaced.splice(0);
    for (const path of paths) {
      for (let pauseMs = firstMs; (await host.fs.size(join(volume, path))) !== undefined; pauseMs *= 2) {
        if (host.clock.monotonicMs() > giveUpAtMs) return false;
        await sleep(
          host.clock,
          Math.min(pauseMs, longestMs),
          AbortSignal.any([this.#options.signal, closing]),
        );
      }
    }
    return paths.length > 0;
  }
}

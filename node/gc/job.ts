// One GC job: apply lifecycle rules, run a round of repair, filter the catalog, mark the blobs that the remaining rows
// refer to, and compact the hashstore. The engines stage each step, and install it only once the verifier accepts.
//
// The cursor is saved after each catalog step, so a later job with the same round, retention and restore resumes there.
// A crash before the save only repeats that step. The hashstore phase always starts with fresh marks.

import { DAY_MS, sleep } from '../../common/async/clock.js';
import type { Job, Restore, Retention } from '../../common/bus/messages.js';
import { parseRules, type RuleSet } from '../../common/policy/rules.js';
import type { Catalog, Snapshot } from '../catalog/catalog.js';
import type { RowAddress } from '../catalog/rows/row.js';
import type { Host } from '../disk/host.js';
import type { PartitionState } from '../disk/partition-state.js';
import type { HashstoreEngine } from '../hashstore/engine.js';
import type { BlobBasis, CatalogBasis } from '../receipts/gc-basis.js';
import type { VolumeLedger } from '../receipts/ledger.js';
import { PreemptedError } from '../receipts/receipt.js';
import { makeCompactionFilter } from './compaction-filter.js';
import type { JobCursor } from './job-record.js';
import { type JobTotals, noTotals } from './job-totals.js';
import { markBlobs } from './mark-blobs.js';

/** The part of the progress bar given to the catalog pass. Moving blobs usually takes far longer. */
const CATALOG_SHARE = 0.2;
/** A step that keeps giving way to writes is tried for some minutes. Then the operator's retries take over. */
const PREEMPTION = { tries: 16, firstPauseMs: 50, longestPauseMs: 30_000 };

/** What a job needs of the node around it. */
interface GcNode {
  /** Why no job may run now, such as a resync, a restore or a damaged catalog. */
  unavailableReason(): string | undefined;
  /** Sends the deletes and removals that the buckets' lifecycle rules make due. */
  applyLifecycle(timeMs: number, signal: AbortSignal): Promise<void>;
  /** Compares with the other owners, to move the watermarks as far as they can go. */
  settle(signal: AbortSignal): Promise<void>;
  /** The partition state as it is on disk, so that the job and the verifier see the same. */
  partitions(): PartitionState;
  /** The keys, in hex, of blobs whose row is not yet in the catalog. */
  blobsInFlight(): string[];
  isFirstOwner(partition: number): boolean;
}

export interface GcContext {
  host: Host;
  volume: string;
  catalog: Pick<Catalog, 'prepareGc' | 'collect' | 'snapshot'>;
  blobs: Pick<HashstoreEngine, 'compact'>;
  ledger: Pick<VolumeLedger, 'unlinking'>;
  node: GcNode;
}

export interface JobParameters {
  job: Job;
  retention: Retention;
  restore?: Restore;
}

export interface JobObserver {
  progress(detail: string, fraction: number, remainingSeconds?: number): void;
  saveCursor(cursor: JobCursor): Promise<void>;
  /** Durable on return. A time below the volume's changes nothing. */
  raiseKeptSince(timeMs: number): Promise<void>;
  /** Gets what one installed step has done. */
  count(totals: JobTotals): void;
}

/** The node cannot run a GC job now. The operator sends another later. */
export class JobRefusedError extends Error {
  override readonly name = 'JobRefusedError';
}

export class GcJob {
  readonly #context: GcContext;
  readonly #parameters: JobParameters;
  readonly #observer: JobObserver;
  readonly #signal: AbortSignal;
  readonly #basis: CatalogBasis;
  /** What to add to the monotonic clock for the time of day. A clock that is set during the job changes nothing. */
  readonly #clockOffsetMs: number;

  constructor(context: GcContext, parameters: JobParameters, observer: JobObserver, signal: AbortSignal) {
    this.#context = context;
    this.#parameters = parameters;
    this.#observer = observer;
    this.#signal = signal;
    this.#basis = { timeMs: parameters.job.timeMs, restore: parameters.restore?.number ?? 0 };
    const { clock } = context.host;
    this.#clockOffsetMs = Math.max(this.#basis.timeMs, clock.nowMs()) - clock.monotonicMs();
  }

  async run(saved: JobCursor | undefined): Promise<void> {
    const { job, retention } = this.#parameters;
    const ruleSet = parseRules(retention.policy);
    const terms = JSON.stringify([job.round, retention.policy, retention.trashDays, this.#basis.restore]);
    const cursor = saved?.terms === terms ? saved : undefined;
    this.#throwIfBlocked();
    if (!cursor) await this.#context.node.applyLifecycle(job.timeMs, this.#signal);
    if (!cursor || cursor.next) {
      this.#observer.progress('comparing with the other owners', 0);
      await this.#context.node.settle(this.#signal);
      await this.#passOverCatalog(ruleSet, terms, cursor?.next);
    }
    await this.#retryIfPreempted(() => this.#compactBlobs());
    // Whoever waits for the job expects the space to be back when it is done.
    await this.#context.ledger.unlinking(this.#signal);
  }

  async #passOverCatalog(ruleSet: RuleSet, terms: string, from: RowAddress | undefined): Promise<void> {
    const { catalog, node } = this.#context;
    const { trashDays } = this.#parameters.retention;
    const signal = this.#signal;
    this.#observer.progress('passing over the catalog', 0);
    await this.#retryIfPreempted(() => catalog.prepareGc(signal));
    do {
      const { next, progress } = await this.#retryIfPreempted(async () => {
        await this.#raiseKeptSince();
        const totals = noTotals();
        const compactionFilter = makeCompactionFilter({
          ...this.#basis,
          ...ruleSet,
          trashDays,
          partitions: node.partitions(),
          // A version that was overwritten during the job must get its full `trashDays` too.
          flagDay: Math.floor(this.#nowMs() / DAY_MS),
          totalsOf: (partition) => (node.isFirstOwner(partition) ? totals : undefined),
        });
        const result = await catalog.collect({ from, compactionFilter, basis: this.#basis, signal });
        this.#observer.count(totals);
        return result;
      });
      from = next && { space: next.space, name: next.name };
      await this.#observer.saveCursor({ terms, next: from });
      this.#observer.progress('passing over the catalog', progress * CATALOG_SHARE);
    } while (from);
    await this.#raiseKeptSince();
  }

  /**
   * What the job drops was flagged more than `trashDays` before its time, and was no longer current by then. With no
   * trash days it also drops what is overwritten while it runs.
   */
  #raiseKeptSince(): Promise<void> {
    const { trashDays } = this.#parameters.retention;
    const timeMs = trashDays === 0 ? this.#nowMs() : this.#basis.timeMs - trashDays * DAY_MS;
    return this.#observer.raiseKeptSince(timeMs);
  }

  #nowMs(): number {
    return Math.ceil(this.#clockOffsetMs + this.#context.host.clock.monotonicMs());
  }

  async #compactBlobs(): Promise<void> {
    const { host, catalog, blobs, node } = this.#context;
    const { job, retention, restore } = this.#parameters;
    const signal = this.#signal;
    // The snapshot's files must stay until the verifier has read them for the last receipt.
    let snapshot: Snapshot | undefined;
    this.#observer.progress('finding the blobs that rows refer to', CATALOG_SHARE);
    try {
      await blobs.compact({
        timeMs: job.timeMs,
        trashDays: retention.trashDays,
        lastRestoreMs: restore?.atMs,
        thorough: job.kind === 'requested',
        signal,
        onProgress: (fraction, remainingSeconds) => {
          const overall = CATALOG_SHARE + fraction * (1 - CATALOG_SHARE);
          this.#observer.progress('compacting the hashstore', overall, remainingSeconds);
        },
        onFreed: (freedBytes) => this.#observer.count({ ...noTotals(), freedBytes }),
        mark: async () => {
          const inFlight = node.blobsInFlight();
          snapshot = await catalog.snapshot();
          const rows = { rows: snapshot.scan(), rowCount: snapshot.rowCount };
          const classify = await markBlobs({ ...this.#basis, ...rows, inFlight, clock: host.clock, signal });
          // A catalog that was found damaged or incomplete meanwhile may have left live blobs unmarked.
          this.#throwIfBlocked();
          return { classify, basis: { ...this.#basis, tables: snapshot.tables } satisfies BlobBasis };
        },
      });
    } finally {
      snapshot?.release();
    }
  }

  async #retryIfPreempted<T>(step: () => Promise<T>): Promise<T> {
    const { tries, firstPauseMs, longestPauseMs } = PREEMPTION;
    for (let attempt = 1; ; attempt++) {
      this.#throwIfBlocked();
      try {
        return await step();
      } catch (error) {
        if (!(error instanceof PreemptedError)) throw error;
        if (attempt === tries) {
          throw new Error(
            `a step gave way to writes ${tries} times (${error.message}): is the verifier running?`,
            {
              cause: error,
            },
          );
        }
      }
      await sleep(
        this.#context.host.clock,
        Math.min(firstPauseMs << (attempt - 1), longestPauseMs),
        this.#signal,
      );
    }
  }

  #throwIfBlocked(): void {
    this.#signal.throwIfAborted();
    const unavailableReason = this.#context.node.unavailableReason();
    if (unavailableReason !== undefined) throw new JobRefusedError(unavailableReason);
  }
}

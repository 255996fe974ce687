// Starts and stops GC jobs as directives say, one at a time, and reports on the latest. A job runs under the
// retention and restore that it began with; when either changes it is aborted, and the operator sends another.

import { MAX_CLOCK_SKEW_MS } from '../../common/async/clock.js';
import { Mutex } from '../../common/async/mutex.js';
import {
  isSameRetention,
  type Job,
  type JobReport,
  type Restore,
  type Retention,
} from '../../common/bus/messages.js';
import { messageOf } from '../../common/logger.js';
import { RejectedError } from '../receipts/receipt.js';
import { type GcContext, GcJob, type JobObserver, type JobParameters, JobRefusedError } from './job.js';
import {
  type JobCursor,
  type JobRecord,
  readJobRecord,
  recoverKeptSince,
  writeJobRecord,
} from './job-record.js';
import { noTotals, sumOf } from './job-totals.js';

/** The detail is copied into reports and the resource's conditions, so its length is bounded. */
const MAX_DETAIL_LENGTH = 2000;

type JobOutcome = Exclude<JobReport['state'], 'running'>;

/** The counters start at zero with the process. */
export interface GcStats {
  running: boolean;
  /** Of the running job, from 0 to 1. */
  progress: number;
  outcomes: Record<JobOutcome, number>;
  /** Of the latest job that was done. */
  lastDurationSeconds?: number;
}

export class GcJobRunner {
  /** Called when a job begins, ends or enters another phase. */
  onChange: (() => void) | undefined;
  readonly #context: GcContext;
  readonly #following = new Mutex();
  readonly #outcomes = { done: 0, aborted: 0, refused: 0, failed: 0, rejected: 0 };
  #report: JobReport | undefined;
  #cursor: JobCursor | undefined;
  #running: { parameters: JobParameters; abort: AbortController; ended: Promise<void> } | undefined;
  #lastDurationSeconds: number | undefined;
  #keptSinceMs: number;
  #closed = false;

  static async open(context: GcContext): Promise<GcJobRunner> {
    const { host, volume } = context;
    const record = await readJobRecord(host, volume);
    return new GcJobRunner(context, record, await recoverKeptSince(host, volume, record));
  }

  private constructor(context: GcContext, record: JobRecord | undefined, keptSinceMs: number) {
    this.#context = context;
    this.#keptSinceMs = keptSinceMs;
    if (!record) return;
    const { id, state, detail, cursor, totals } = record;
    this.#cursor = cursor;
    this.#report =
      state === 'running'
        ? { id, state: 'aborted', detail: 'the writer restarted', progress: 0, totals }
        : { id, state, detail, progress: state === 'done' ? 1 : 0, totals };
  }

  /** No job on this volume has dropped a state that an object had since then. It is on disk, and 0 before any job. */
  get keptSinceMs(): number {
    return this.#keptSinceMs;
  }

  /**
   * Call it with each directive that arrives, before that is reported as in force, and never with a saved
   * one. On return nothing is staged under another retention or restore.
   */
  follow({ job, retention, restore }: { job?: Job; retention: Retention; restore?: Restore }): Promise<void> {
    return this.#following.run(async () => {
      const reason = this.#running && reasonToAbort(this.#running.parameters, { job, retention, restore });
      if (reason) await this.#abort(reason);
      if (!job || job.id === this.#report?.id || this.#closed) return;
      const parameters = { job, retention, restore };
      const abort = new AbortController();
      this.#running = { parameters, abort, ended: this.#run(parameters, abort.signal) };
    });
  }

  report(): JobReport | undefined {
    return this.#report;
  }

  stats(): GcStats {
    const running = this.#report?.state === 'running';
    return {
      running,
      progress: running ? (this.#report?.progress ?? 0) : 0,
      outcomes: { ...this.#outcomes },
      lastDurationSeconds: this.#lastDurationSeconds,
    };
  }

  /** Aborts the running job. Call it before closing the engines. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#following.run(() => this.#abort('the writer is stopping'));
  }

  async #abort(reason: string): Promise<void> {
    this.#running?.abort.abort(new Error(reason));
    await this.#running?.ended;
    this.#running = undefined;
  }

  async #run(parameters: JobParameters, signal: AbortSignal): Promise<void> {
    const { host, volume } = this.#context;
    const { id, timeMs } = parameters.job;
    const startedMs = host.clock.monotonicMs();
    let totals = noTotals();
    const save = (
      state: JobReport['state'],
      detail: string,
      keptSinceMs = this.#keptSinceMs,
    ): Promise<void> =>
      writeJobRecord(host, volume, { id, state, detail, totals, keptSinceMs, cursor: this.#cursor });
    const observer: JobObserver = {
      progress: (detail, progress, remainingSeconds) =>
        this.#publish({ id, state: 'running', detail, progress, remainingSeconds, totals }),
      saveCursor: (cursor) => {
        this.#cursor = cursor;
        return save('running', '');
      },
      raiseKeptSince: async (keptSinceMs) => {
        if (keptSinceMs <= this.#keptSinceMs) return;
        await save('running', '', keptSinceMs);
        this.#keptSinceMs = keptSinceMs;
      },
      count: (step) => void (totals = sumOf(totals, step)),
    };
    let state: JobOutcome = 'done';
    let detail = '';
    try {
      observer.progress('starting', 0);
      await save('running', '');
      checkClock(host.clock.nowMs(), timeMs);
      host.log.info({ job: parameters.job, retention: parameters.retention }, 'GC job started');
      await new GcJob(this.#context, parameters, observer, signal).run(this.#cursor);
      this.#lastDurationSeconds = (host.clock.monotonicMs() - startedMs) / 1000;
    } catch (error) {
      state = outcomeOf(error, signal);
      detail = messageOf(state === 'aborted' ? signal.reason : error).slice(0, MAX_DETAIL_LENGTH);
    }
    if (state === 'done') this.#cursor = undefined;
    // If this save fails, the job reads as aborted after a restart, and the operator just sends another.
    await save(state, detail).catch((error: unknown) =>
      host.log.warn({ err: error }, 'could not save the job'),
    );
    host.log[state === 'done' || state === 'aborted' ? 'info' : 'warn']({ id, detail }, `GC job ${state}`);
    this.#outcomes[state]++;
    const progress = state === 'done' ? 1 : (this.#report?.progress ?? 0);
    this.#publish({ id, state, detail, progress, totals });
  }

  #publish(report: JobReport): void {
    const before = this.#report;
    this.#report = report;
    if (before?.id !== report.id || before.state !== report.state || before.detail !== report.detail) {
      this.onChange?.();
    }
  }
}

function reasonToAbort(
  running: JobParameters,
  next: Omit<JobParameters, 'job'> & { job?: Job },
): string | undefined {
  if (running.restore?.number !== next.restore?.number) return 'a restore began';
  if (!isSameRetention(running.retention, next.retention)) return 'the retention changed';
  return running.job.id === next.job?.id ? undefined : 'the operator withdrew it';
}

function checkClock(nowMs: number, jobTimeMs: number): void {
  const skewMs = nowMs - jobTimeMs;
  if (Math.abs(skewMs) <= MAX_CLOCK_SKEW_MS) return;
  const skew = `${Math.round(Math.abs(skewMs) / 1000)} s ${skewMs > 0 ? 'ahead of' : 'behind'}`;
  throw new JobRefusedError(
    `this node's clock is ${skew} the operator's, and ${MAX_CLOCK_SKEW_MS / 1000} s is the limit`,
  );
}

function outcomeOf(error: unknown, signal: AbortSignal): JobOutcome {
  if (error instanceof RejectedError) return 'rejected';
  if (signal.aborted) return 'aborted';
  return error instanceof JobRefusedError ? 'refused' : 'failed';
}

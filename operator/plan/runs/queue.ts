// The queue holds every run that has yet to begin. Each reconcile builds it anew from the resource and the history.
// What is still in it at the end becomes `status.upcoming`.

import { createHash } from 'node:crypto';
import type { FolderRestore } from '../../../common/bus/messages.js';
import { type OwnedRun, runsOf } from '../../../common/resource/runs.js';
import type { UpcomingRun } from '../../../common/resource/status.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { type DesiredState, parseBoundedTime } from '../desired-state.js';
import { isPending } from '../one-time-requests.js';
import { type PlanContext, truncate } from '../plan-context.js';
import { historyOf, recordUnstarted, SCHEDULED_ROUND } from './history.js';

/** Bounds the status, since annotations have no limit on their number. */
const MAX_KNOWN_RUNS = 256;

export interface QueuedRun extends Partial<Pick<FolderRestore, 'prefix' | 'sinceMs' | 'toMs' | 'exact'>> {
  kind: UpcomingRun['kind'];
  name: string;
  atMs: number;
  /** What it will do. */
  message: string;
  /** Set for an entry of `spec.runs` or an annotation. */
  digest?: string;
  /** Why it has not begun, though it may be due. */
  waitingFor?: string;
  /** Its entry was edited, so it must not begin. */
  isRefused?: boolean;
  warning?: string;
}

export class RunQueue {
  readonly #context: PlanContext;
  /** `status.upcoming` as the last reconcile left it. */
  readonly #shown: UpcomingRun[];
  #runs: QueuedRun[];

  constructor(context: PlanContext, desired: DesiredState, retention: QueuedRun | undefined) {
    this.#context = context;
    this.#shown = context.status.upcoming ?? [];
    this.#runs = [...(retention ? [retention] : []), ...requestsOf(context, desired)];
    const entries = runsOf(context.input.resource);
    const isKnown = ({ name }: OwnedRun): boolean =>
      [...historyOf(context), ...this.#shown].some((known) => known.name === name && known.digest);
    let room = MAX_KNOWN_RUNS - entries.filter(isKnown).length;
    for (const entry of entries) if (isKnown(entry) || room-- > 0) this.#admit(entry);
    if (room < 0) context.stall('InvalidRun', `there are over ${MAX_KNOWN_RUNS} runs: take some out`);
    this.#recordWithdrawn();
    this.#runs.sort((a, b) => a.atMs - b.atMs);
  }

  /** The runs of a kind whose time has come, in their order. */
  due(kind: QueuedRun['kind']): QueuedRun[] {
    const { nowMs } = this.#context.input;
    return this.#runs.filter((run) => run.kind === kind && run.atMs <= nowMs && !run.isRefused);
  }

  /** Whether this reconcile is the first to see the run. */
  isNew({ name }: QueuedRun): boolean {
    return !this.#shown.some((shown) => shown.name === name);
  }

  remove(run: QueuedRun): void {
    this.#runs = this.#runs.filter((other) => other !== run);
  }

  fail(run: QueuedRun, cause: string): void {
    this.remove(run);
    recordUnstarted(this.#context, run, 'failed', cause);
  }

  /** Writes `status.upcoming`. */
  publish(): void {
    const { status } = this.#context;
    const upcoming = this.#runs.map((run): UpcomingRun => {
      const { kind, name, digest, warning, waitingFor, isRefused } = run;
      if (waitingFor && !isRefused) {
        this.#context.wait('RunWaiting', `${kind} ${name}: waiting for ${waitingFor}`);
      }
      const message = waitingFor ? `${run.message}; waiting for ${waitingFor}` : run.message;
      return { kind, name, at: formatTimestamp(run.atMs), message, warning, digest };
    });
    const { nextAt } = status.compaction;
    if (nextAt) {
      upcoming.push({ kind: 'compaction', name: SCHEDULED_ROUND, at: nextAt, message: 'a scheduled round' });
    }
    const order = ['retention', 'restore', 'compaction'];
    status.upcoming = upcoming.sort(
      (a, b) => Date.parse(a.at) - Date.parse(b.at) || order.indexOf(a.kind) - order.indexOf(b.kind),
    );
  }

  #admit(entry: OwnedRun): void {
    const context = this.#context;
    const { name, problem } = entry;
    const past = historyOf(context).find((known) => known.name === name && known.digest);
    const shown = this.#shown.find((known) => known.name === name && known.digest);
    // A run without a time is due from when it was first seen.
    const run = queuedRunOf(entry, shown ? Date.parse(shown.at) : context.input.nowMs);
    const known = past ?? shown;
    if (known && known.digest !== run.digest) {
      const remedy = 'put it back as it was, or give it a new name';
      context.stall('InvalidRun', `the run ${name} was edited, which is not allowed: ${remedy}`);
      if (past || !shown) return;
      const { kind, at, digest } = shown;
      const message = `it was edited, and will not run: ${remedy}`;
      this.#runs.push({ kind, name, atMs: Date.parse(at), message, digest, isRefused: true });
    } else if (!past) {
      // A run that was cancelled before it began leaves its name free.
      if (!shown) context.status.history = historyOf(context).filter((other) => other.name !== name);
      if (problem) recordUnstarted(context, run, 'failed', truncate(problem));
      else this.#runs.push(run);
    }
  }

  #recordWithdrawn(): void {
    const context = this.#context;
    for (const { kind, name, at, digest, message } of this.#shown) {
      const isRequest = !digest && kind !== 'retention';
      const isQueued = this.#runs.some(
        (run) => run.name === name && (!isRequest || run.atMs === Date.parse(at)),
      );
      const isHandled = isRequest
        ? name === SCHEDULED_ROUND || context.status[kind].handled.includes(at)
        : historyOf(context).some((past) => past.name === name && past.digest);
      if (isQueued || isHandled) continue;
      recordUnstarted(context, { kind, name, message }, 'cancelled', 'it was withdrawn before it began');
    }
  }
}

/** For a status that is behind the volumes, and so cannot tell which of the runs that are due have run. */
export function skipDueRuns(context: PlanContext): void {
  const { resource, nowMs } = context.input;
  for (const entry of runsOf(resource)) {
    const run = queuedRunOf(entry, nowMs);
    if (run.atMs > nowMs || historyOf(context).some(({ name, digest }) => name === run.name && digest)) {
      continue;
    }
    const cause = 'it was due before this resource took over the volumes, so it counts as handled';
    recordUnstarted(context, run, 'cancelled', `${cause}: to run it, give it a new name`);
  }
}

function requestsOf(context: PlanContext, desired: DesiredState): QueuedRun[] {
  return (['restore', 'compaction'] as const).flatMap((kind) => {
    const atMs = desired[kind]?.requestedAtMs;
    if (!isPending(context, kind, atMs) || atMs === undefined) return [];
    const sinceMs = kind === 'restore' ? desired.restore?.sinceMs : undefined;
    return { kind, name: `${kind}.requestedAt`, atMs, sinceMs, message: describe({ kind, sinceMs }) };
  });
}

function queuedRunOf({ name, run, problem, kind }: OwnedRun, defaultAtMs: number): QueuedRun {
  const { prefix, since, to, exact = false } = run?.restore ?? {};
  const [atMs, sinceMs, toMs] = [run?.at, since, to].map((time) =>
    time === undefined ? undefined : parseBoundedTime(time),
  );
  const task = { kind, prefix, sinceMs, toMs, exact };
  const content = JSON.stringify([kind, atMs, prefix, sinceMs, toMs, exact, problem]);
  const digest = createHash('sha256').update(content).digest('hex').slice(0, 12);
  return {
    ...task,
    name,
    atMs: atMs ?? defaultAtMs,
    digest,
    message: run ? describe(task) : 'it is not valid',
  };
}

function describe({
  kind,
  prefix,
  sinceMs,
  toMs,
  exact,
}: Omit<QueuedRun, 'name' | 'atMs' | 'message'>): string {
  if (kind === 'compaction') return 'a round that rewrites every log with dead bytes';
  const folder = prefix === undefined ? undefined : truncate(JSON.stringify(prefix));
  if (toMs !== undefined) {
    return `${folder ?? 'every object'} back to ${formatTimestamp(toMs)}${exact ? ', exactly' : ''}`;
  }
  const since = sinceMs === undefined ? '' : ` since ${formatTimestamp(sinceMs)}`;
  return `undo deletes${folder ? ` in ${folder}` : ''}${since}`;
}

// Begins the compactions that are due, and keeps the history of every GC round.

import type { Retention } from '../../../common/bus/messages.js';
import { runsOf } from '../../../common/resource/runs.js';
import type { PastRun } from '../../../common/resource/status.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { beginRound } from '../gc-rounds.js';
import { isSkewed } from '../node-status.js';
import { markHandled } from '../one-time-requests.js';
import { isReachable, isResponsive, listOf, type PlanContext, type PlannedNode } from '../plan-context.js';
import { isRestoreAdvancing } from '../restore.js';
import { isRollingOut } from '../retention-rollout.js';
import { addFigures, historyOf, recordEnd, runningOf, SCHEDULED_ROUND } from './history.js';
import type { QueuedRun, RunQueue } from './queue.js';

export function planCompactions(
  context: PlanContext,
  queue: RunQueue,
  wanted: Retention,
  restoring: boolean,
): void {
  const { gc, compaction } = context.status;
  cancelWithdrawn(context);
  const due = queue.due('compaction');
  // Only a person who can have seen a rejection may end it, and a run that was set earlier does not show that.
  if (due.some((run) => run.digest && queue.isNew(run))) gc.rejection = undefined;
  for (const run of due) {
    if (gc.rejection && run.digest) {
      queue.fail(run, 'GC is stopped after a rejection: look into it, and then run `piecestore compact`');
      continue;
    }
    run.waitingFor = blockedReason(context, run, wanted, restoring);
    if (run.waitingFor) continue;
    queue.remove(run);
    if (!run.digest) markHandled(compaction, { handled: [formatTimestamp(run.atMs)] });
    gc.rejection = undefined;
    for (const entry of runningOf(context, 'compaction')) handOver(context, entry, run);
    beginRound(context, 'requested', context.nodes, run);
  }
}

function blockedReason(
  context: PlanContext,
  run: QueuedRun,
  wanted: Retention,
  restoring: boolean,
): string | undefined {
  const reporting = context.nodes.filter(({ writer }) => writer);
  // A writer's memo shows whether the run has begun before, which a status from a backup may not.
  if (reporting.length === 0) return 'a node to report';
  // A retention and a restore wait for this too, and a compaction must not overtake them.
  if (reporting.every(isSkewed)) return "a node whose clock agrees with the operator's";
  if (isRollingOut(context, wanted)) return 'the retention roll-out';
  if (restoring || isRestoreAdvancing(context)) return 'the restore';
  const isBusy = (node: PlannedNode): boolean =>
    isResponsive(node) && node.status.owes?.kind === 'requested' && !node.status.owes.stalled;
  // A `requestedAt` does not wait, since the next value would replace it meanwhile.
  return run.digest && context.nodes.some(isBusy) ? 'the compaction before it' : undefined;
}

function owing({ nodes }: PlanContext, { number }: PastRun): PlannedNode[] {
  return nodes.filter(({ status }) => status.owes && status.owes.round === number);
}

/** A requested round does all that an unfinished one had left to do. */
function handOver(context: PlanContext, entry: PastRun, next: QueuedRun): void {
  const left = owing(context, entry);
  const remark = left.length > 0 ? `${next.name} takes over on ${listOf(left)}` : undefined;
  recordEnd(context, entry, left.some(isReachable) ? 'cancelled' : 'done', remark);
}

function cancelWithdrawn(context: PlanContext): void {
  const { compaction } = context.status;
  for (const entry of runningOf(context, 'compaction')) {
    if (!entry.digest || runsOf(context.input.resource).some(({ name }) => name === entry.name)) continue;
    for (const { status } of owing(context, entry)) status.owes = status.job = undefined;
    compaction.completedRound = Math.max(compaction.completedRound, entry.number ?? 0);
    recordEnd(context, entry, 'cancelled', 'it was taken out');
  }
}

/** Adds what each job did to its round's entry once the job has stopped, also if it was withdrawn. */
export function countJobs(context: PlanContext): void {
  for (const { status, writer } of context.nodes) {
    const job = status.uncountedJob;
    if (!job || writer?.job?.id !== job.id || writer.job.state === 'running') continue;
    const entry = historyOf(context).find(
      ({ kind, number }) => kind === 'compaction' && number === job.round,
    );
    addFigures(entry, writer.job.totals ?? {});
    status.uncountedJob = undefined;
  }
}

export function endCompactions(context: PlanContext): void {
  const { rejection } = context.status.gc;
  for (const entry of runningOf(context, 'compaction').reverse()) {
    const left = owing(context, entry);
    // A scheduled round does not wait for a node that is away.
    const isRoutine = entry.name === SCHEDULED_ROUND && context.nodes.some(isReachable);
    const awaited = isRoutine ? left.filter(isReachable) : left;
    const stalls = awaited.flatMap(({ status }) => status.owes?.stalled ?? []);
    if (rejection) {
      recordEnd(
        context,
        entry,
        'failed',
        `the verifier of ${rejection.node} rejected a compaction: ${rejection.reason}`,
      );
    } else if (awaited.length === 0) {
      recordEnd(
        context,
        entry,
        'done',
        left.length > 0 ? `${listOf(left)} will follow when back` : undefined,
      );
    } else if (stalls.length === awaited.length) {
      recordEnd(context, entry, 'failed', listOf(stalls, '; '));
    }
  }
}

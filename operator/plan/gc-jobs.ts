// Issues GC jobs, at most maxConcurrent at a time, and makes sure that each one ends. A job ends when its writer
// reports so. It is withdrawn when its node is unreachable, when a restore, roll-out or change of layout begins, when
// its window closes, or when it makes no progress. A node that has not finished its round gets another job.

import type { Retention } from '../../common/bus/messages.js';
import type { NodeStatus } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { stopGc } from './gc-rounds.js';
import { unreachableReason, blockingProblemOf, diskProblemOf, isPastStallTimeout } from './node-health.js';
import { isSkewed } from './node-status.js';
import {
  hasAppliedDirective,
  isInJob,
  isReachable,
  isUnresponsive,
  listOf,
  type PlanContext,
  type PlannedNode,
  truncate,
} from './plan-context.js';
import { hasRestored } from './restore.js';
import { isRollingOut } from './retention-rollout.js';
import { raiseKeptSinceForJob } from './runs/kept-since.js';
import { isWindowOpen } from './schedule.js';

/** Long enough for one percent of a large, throttled job. A later attempt resumes where this one stopped. */
const NO_PROGRESS_TIMEOUT_MS = 6 * 3_600_000;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 600_000;
const FAILURES_TO_STALL = 5;

type JobStatus = NonNullable<NodeStatus['job']>;

export function followJobs(context: PlanContext): void {
  for (const node of context.nodes) if (node.status.job) followJob(context, node, node.status.job);
}

function followJob(context: PlanContext, node: PlannedNode, job: JobStatus): void {
  const report = node.writer?.job?.id === job.id ? node.writer.job : undefined;
  if (report?.state === 'rejected') return stopGc(context, node, report.detail);
  if (report?.state === 'done') {
    if (node.status.owes?.round === job.round) node.status.owes = undefined;
    node.status.job = undefined;
  } else if (report?.state === 'failed' || report?.state === 'refused') {
    retry(context, node, `${report.state}: ${truncate(report.detail)}`);
  } else if (
    report?.state === 'aborted' ||
    isUnresponsive(node) ||
    (!isReachable(node) && !context.input.busProblem)
  ) {
    retry(context, node);
  } else if (report) {
    const percent = within(Math.floor(report.progress * 100), 100);
    if (percent !== job.percent) job.progressedAt = context.now;
    job.percent = percent;
    job.detail = truncate(report.detail);
    job.remainingSeconds = report.remainingSeconds && within(Math.ceil(report.remainingSeconds), 2 ** 31 - 1);
  } else if (hasAppliedDirective(node, 'writer')) {
    // The writer saved the directive and was restarted before it began the job, which it will never do now.
    retry(context, node);
  }
  if (node.status.job && context.input.nowMs - Date.parse(job.progressedAt) > NO_PROGRESS_TIMEOUT_MS) {
    retry(context, node, `made no progress for 6 hours: ${job.detail ?? 'it never began'}`);
  }
}

function within(figure: number, most: number): number {
  return Math.min(most, Math.max(0, figure));
}

function retry(context: PlanContext, { name, status }: PlannedNode, failure?: string): void {
  status.job = undefined;
  const { owes } = status;
  if (!owes) return;
  const pauseMs = failure
    ? Math.min(FIRST_PAUSE_MS * 2 ** (owes.failures ?? 0), LONGEST_PAUSE_MS)
    : FIRST_PAUSE_MS;
  owes.retryAt = formatTimestamp(context.input.nowMs + pauseMs);
  if (!failure) return;
  if (failure !== owes.failure) context.warn('JobFailed', `the GC job of ${name} ${failure}`);
  owes.failure = failure;
  owes.failures = (owes.failures ?? 0) + 1;
}

export function issueJobs(context: PlanContext, wanted: Retention, restoring: boolean): void {
  const pause = pauseReason(context, wanted, restoring);
  for (const node of context.nodes) {
    const isRestoring = isReachable(node) && !hasRestored(node, context.status.restore.number);
    if (pause || isRestoring || isOutsideWindow(context, node.status.job?.kind)) node.status.job = undefined;
  }

  const pendingNodes = context.nodes.filter(({ status }) => status.owes);
  // Nodes with the fewest failures go first, or a job that hangs would take the slot again and again. Among those the
  // oldest round goes first, or a frequent schedule would keep the first nodes busy and starve the last.
  const ahead = (a: PlannedNode, b: PlannedNode, by: 'failures' | 'round'): number =>
    (a.status.owes?.[by] ?? 0) - (b.status.owes?.[by] ?? 0);
  pendingNodes.sort((a, b) => ahead(a, b, 'failures') || ahead(a, b, 'round'));
  let free = freeSlots(context);
  for (const node of pause ? [] : pendingNodes) {
    const { owes } = node.status;
    if (free <= 0 || !owes || isInJob(node) || blockedReason(context, node)) continue;
    const { round, kind } = owes;
    node.status.job = {
      id: context.nextNumber(),
      round,
      kind,
      startedAt: context.now,
      percent: 0,
      progressedAt: context.now,
    };
    node.status.uncountedJob = { id: node.status.job.id, round };
    raiseKeptSinceForJob(context, wanted.trashDays);
    owes.retryAt = undefined;
    free--;
  }
  if (pendingNodes.length > 0) describePendingJobs(context, pendingNodes, pause);
  recordStalls(context, pendingNodes);
}

/** One slow job is not counted against maxConcurrent, or it would block every other node. */
function freeSlots(context: PlanContext): number {
  const busy = context.nodes.filter((node) => isInJob(node) && !isUnresponsive(node));
  const spare = busy.some((node) => slowJobReason(context, node)) ? 1 : 0;
  return context.spec.compaction.maxConcurrent + spare - busy.length;
}

/** Why the node's job is not expected to end soon. */
function slowJobReason(context: PlanContext, node: PlannedNode): string | undefined {
  const { job, disk } = node.status;
  if (disk && disk.state !== 'full') return diskProblemOf(node);
  const isThrottled = context.status.compaction.bytesPerSecond !== undefined;
  if (!job || isThrottled || !isPastStallTimeout(context, job.progressedAt)) return undefined;
  return `its job stands at ${job.percent}% (${job.detail ?? 'not begun'}): see its log, or restart it`;
}

/** Why no node may be in a job now. */
function pauseReason(context: PlanContext, wanted: Retention, restoring: boolean): string | undefined {
  if (restoring) return 'the restore';
  if (context.status.layout?.next) return 'the data to be moved';
  return isRollingOut(context, wanted) ? 'the retention roll-out' : undefined;
}

function isOutsideWindow({ status, input }: PlanContext, kind: JobStatus['kind'] | undefined): boolean {
  return kind === 'scheduled' && !isWindowOpen(status.compaction, input.nowMs);
}

function blockedReason(context: PlanContext, node: PlannedNode): string | undefined {
  const { status, input } = context;
  const { owes } = node.status;
  if (!isReachable(node) || status.restarting?.node === node.name) return 'is away';
  if (isOutsideWindow(context, owes?.kind)) return 'goes on at the next slot';
  if (isSkewed(node)) return 'has a wrong clock';
  if (node.status.disk?.state === 'readOnly') return 'has a read-only disk';
  if (!hasAppliedDirective(node, 'writer') || !hasAppliedDirective(node, 'verifier')) {
    return 'has yet to take its directive';
  }
  if (!hasRestored(node, status.restore.number)) return 'is restoring';
  if (node.writer?.sync.unsyncedPartitions !== 0) return 'is catching up';
  // A longer pause than we ever set means that the operator's clock was put back, so ignore it.
  const pauseMs = owes?.retryAt ? Date.parse(owes.retryAt) - input.nowMs : 0;
  if (pauseMs <= 0 || pauseMs > LONGEST_PAUSE_MS) return undefined;
  return owes?.failure ? `will try again (its job ${owes.failure})` : 'will try again';
}

function describePendingJobs(
  context: PlanContext,
  pendingNodes: PlannedNode[],
  pause: string | undefined,
): void {
  const states = pendingNodes.flatMap((node) => {
    const { job } = node.status;
    const state = job
      ? `is at ${job.percent}%${job.detail ? ` (${job.detail})` : ''}`
      : blockedReason(context, node);
    return state ? `${node.name} ${state}` : [];
  });
  const queued = pendingNodes.length - states.length;
  const turns = queued > 0 ? [`${queued} waiting their turn`] : [];
  const message = `compaction: ${pause ? `waiting for ${pause}` : listOf([...states, ...turns])}`;
  // A scheduled round is routine, so it does not make the cluster Reconciling.
  if (pendingNodes.some(({ status }) => status.owes?.kind === 'requested')) {
    context.wait('Compacting', message);
  } else context.status.waitingFor.push(message);
}

function recordStalls(context: PlanContext, pendingNodes: PlannedNode[]): void {
  const stalls = { JobFailing: [] as string[], GCBlocked: [] as string[] };
  const moveBlocker = context.status.layout?.next && moveBlockerOf(context);
  for (const node of pendingNodes) {
    const { owes } = node.status;
    if (!owes) continue;
    // `describeNodes` has already set Stalled for these causes, so they are not added to GCBlocked.
    const blockingProblem =
      blockingProblemOf(node) ?? (isSkewed(node) ? 'its clock is wrong: set it' : undefined);
    const cause = blockingProblem ?? blockerOf(context, node) ?? moveBlocker;
    owes.blockedSince = cause && (owes.blockedSince ?? node.status.restoreBlockedSince ?? context.now);
    owes.stalled = undefined;
    if (cause && (blockingProblem || isPastStallTimeout(context, owes.blockedSince))) {
      owes.stalled = `GC is held up on ${node.name}: ${cause}`;
      if (!blockingProblem) stalls.GCBlocked.push(owes.stalled);
    } else if ((owes.failures ?? 0) >= FAILURES_TO_STALL) {
      const remedy = diskProblemOf(node) ?? 'see its log; it is tried again by itself';
      owes.stalled = `the GC job of ${node.name} ${owes.failure} (${remedy})`;
      stalls.JobFailing.push(owes.stalled);
    }
  }
  for (const [reason, messages] of Object.entries(stalls)) {
    if (messages.length > 0) context.stall(reason, listOf(messages, '; '));
  }
}

/** What keeps the node from finishing its job and may need a person, with the remedy. */
function blockerOf(context: PlanContext, node: PlannedNode): string | undefined {
  const { writer, status } = node;
  if (!writer || !isReachable(node)) return unreachableReason(context, node);
  if (isInJob(node)) return slowJobReason(context, node);
  if (status.restoreBlockedSince) return 'its restore has to end first';
  const { unsyncedPartitions, waitingFor } = writer.sync;
  if (unsyncedPartitions === 0) return undefined;
  if (waitingFor.length > 0) return `it cannot catch up without ${listOf(waitingFor)}: see to that first`;
  return diskProblemOf(node);
}

/** GC pauses everywhere while data is moved, so a node that holds up the move holds up GC. */
function moveBlockerOf(context: PlanContext): string | undefined {
  const { layout } = context.status;
  for (const node of context.nodes.slice(0, layout?.next?.nodes)) {
    if (node.writer && node.writer.sync.caughtUpLayout === layout?.number) continue;
    const cause = blockingProblemOf(node) ?? unreachableReason(context, node) ?? diskProblemOf(node);
    if (cause) return `data is being moved to ${node.name}, and ${cause}; or call off the scaling`;
  }
  return undefined;
}

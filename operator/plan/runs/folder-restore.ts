// One writer walks the folder, while GC is paused on every node. The status keeps the walk's checkpoint, so that
// another attempt, on any writer, goes on from there.

import {
  type FolderProgress,
  type FolderRestore,
  folderProgressSchema,
} from '../../../common/bus/messages.js';
import { runsOf } from '../../../common/resource/runs.js';
import type { NodeStatus, PastRun, Status } from '../../../common/resource/status.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { isPastStallTimeout } from '../node-health.js';
import {
  hasAppliedDirective,
  isInJob,
  isUnresponsive,
  listOf,
  type PlanContext,
  truncate,
} from '../plan-context.js';
import { addRemark, recordEnd, runningOf } from './history.js';
import type { QueuedRun } from './queue.js';
import { chooseWriter, isLost } from './writer-choice.js';

/** How long one node may hold up the restore: with a GC job that does not stop, or with a walk that cannot go on. */
const NODE_TIMEOUT_MS = 60_000;

type FolderStatus = NonNullable<Status['folderRestore']>;

export function beginFolderRestore(context: PlanContext, run: QueuedRun): void {
  const { name, prefix = '', exact, message } = run;
  const [since, to] = [run.sinceMs, run.toMs].map((ms) =>
    ms === undefined ? undefined : formatTimestamp(ms),
  );
  const { now } = context;
  context.status.folderRestore = { name, prefix, since, to, exact, startedAt: now, progressedAt: now };
  context.note('RestoreStarted', `${name}: ${message}`);
}

/** What the node's directive says of it. */
export function directedFolderRestore(
  { folderRestore }: Status,
  node: NodeStatus,
): FolderRestore | undefined {
  if (folderRestore?.attempt?.node !== node.name) return undefined;
  const { prefix, startedAt, since, to, exact, attempt } = folderRestore;
  const [sinceMs, toMs] = [since, to].map((time) => (time === undefined ? undefined : Date.parse(time)));
  const from = progressOf(attempt.from);
  return { id: attempt.id, prefix, atMs: Date.parse(startedAt), toMs, exact, sinceMs, from };
}

/** Records the progress of the restore under way, and ends it if it is done or was taken out. */
export function followFolderRestore(context: PlanContext): void {
  const restore = context.status.folderRestore;
  if (!restore) return;
  const entry = entryOf(context, restore);
  const report = context.nodes.find(({ name }) => name === restore.attempt?.node)?.writer?.folderRestore;
  if (report && report.id === restore.attempt?.id && acceptFence(restore.attempt, report.progress)) {
    const { examined, reverted, revertedBytes, deleted, skipped, lost } = report.progress;
    const checkpoint = JSON.stringify(report.progress);
    if (checkpoint !== restore.checkpoint) Object.assign(restore, { checkpoint, progressedAt: context.now });
    Object.assign(entry, { examined, reverted, revertedBytes, deleted, skipped, lost: lost?.count });
    if (report.done && lost?.count) {
      const names = truncate(listOf(lost.examples, ', ', lost.count));
      const remark = `found no good copy of ${lost.count}, which are lost: ${names}`;
      context.warn('RestoreIncomplete', `restore ${restore.name} ${remark}`);
      addRemark(entry, `it ${remark}`);
    }
    if (report.done) return end(context, entry, 'done');
  }
  if (!runsOf(context.input.resource).some(({ name }) => name === restore.name)) {
    end(context, entry, 'cancelled', 'it was taken out, and what it had restored by then stays');
  }
}

/** The first fence that is reported goes back to the writer, which waits for it. False for progress under another. */
function acceptFence(attempt: NonNullable<FolderStatus['attempt']>, progress: FolderProgress): boolean {
  const fenceMicros = progressOf(attempt.from)?.fenceMicros;
  if (fenceMicros !== undefined) return progress.fenceMicros === fenceMicros;
  if (progress.fenceMicros !== undefined) attempt.from = JSON.stringify(progress);
  return true;
}

function progressOf(checkpoint: string | undefined): FolderProgress | undefined {
  return checkpoint === undefined ? undefined : folderProgressSchema.parse(JSON.parse(checkpoint));
}

/** Gives the restore under way to a writer, if none is at work on it. */
export function issueFolderRestore(context: PlanContext): void {
  const restore = context.status.folderRestore;
  if (!restore) return;
  if (!restore.attempt) {
    // A job that is still running may yet raise keptSince.
    const stopping = context.nodes.filter(
      (node) =>
        node.writer && !isUnresponsive(node) && (isInJob(node) || !hasAppliedDirective(node, 'writer')),
    );
    if (stopping.length > 0 && !hasTimedOut(context, restore.startedAt)) {
      return describeWait(context, restore, `GC to stop on ${listOf(stopping)}`);
    }
  }
  if (needsAttempt(context, restore)) {
    const node = chooseWriter(context, restore.attempt?.node);
    if (!node?.writer) return describeWait(context, restore, 'a writer that is up');
    if (!restore.attempt && !checkKeptSince(context, restore)) return;
    restore.attempt = {
      id: context.nextNumber(),
      node: node.name,
      startedAt: context.now,
      writerStartedAt: formatTimestamp(node.writer.startedAtMs),
      from: restore.checkpoint,
    };
  }
  describeWait(context, restore, waitingForOf(context, restore));
}

function needsAttempt(context: PlanContext, restore: FolderStatus): boolean {
  const { attempt, progressedAt } = restore;
  if (!attempt || isLost(context, attempt.node)) return true;
  const writer = context.nodes.find(({ name }) => name === attempt.node)?.writer;
  if (writer && formatTimestamp(writer.startedAtMs) !== attempt.writerStartedAt) return true;
  // The writer may be cut off from the other nodes, while another is not.
  const isStuck = hasTimedOut(context, attempt.startedAt) && hasTimedOut(context, progressedAt);
  return isStuck && waitingForOf(context, restore) !== undefined;
}

function waitingForOf({ nodes }: PlanContext, { attempt }: FolderStatus): string | undefined {
  const report = nodes.find(({ name }) => name === attempt?.node)?.writer?.folderRestore;
  if (!report?.waitingFor || report.id !== attempt?.id) return undefined;
  return `${attempt.node} (${truncate(report.waitingFor)})`;
}

/** Returns whether the restore may go ahead. */
function checkKeptSince(context: PlanContext, restore: FolderStatus): boolean {
  const { keptSince } = context.status.restore;
  if (!restore.to || !keptSince || Date.parse(restore.to) >= Date.parse(keptSince)) return true;
  const entry = entryOf(context, restore);
  const cause = `the past is complete only since ${keptSince}`;
  if (restore.exact) {
    end(context, entry, 'failed', `${cause}, so exact could delete objects that existed: leave it out`);
    return false;
  }
  addRemark(entry, `it may be incomplete, as ${cause}`);
  context.warn('RestoreIncomplete', `restore ${restore.name} may be incomplete, as ${cause}`);
  return true;
}

function describeWait(context: PlanContext, restore: FolderStatus, waitingFor: string | undefined): void {
  const { examined = 0 } = entryOf(context, restore);
  const state = waitingFor
    ? `waiting for ${waitingFor}`
    : `${restore.attempt?.node} has examined ${examined} objects`;
  context.wait('Restoring', `restore ${restore.name}: ${state}`);
  if (!isPastStallTimeout(context, restore.progressedAt) || context.input.busProblem) return;
  // The message leaves out the writer, which changes every minute and would give an Event each time.
  const remedy = 'bring back any node that is away and repair any faulty disk, or cancel the run';
  context.stall(
    'RestoreBlocked',
    `the restore ${restore.name} is stuck, and GC and other runs wait for it: ${remedy}`,
  );
}

function hasTimedOut({ input }: PlanContext, since: string): boolean {
  return Math.abs(input.nowMs - Date.parse(since)) >= NODE_TIMEOUT_MS;
}

function entryOf(context: PlanContext, { name }: FolderStatus): PastRun {
  return runningOf(context, 'restore').find((entry) => entry.name === name) ?? { kind: 'restore', name };
}

function end(
  context: PlanContext,
  entry: PastRun,
  result: NonNullable<PastRun['result']>,
  remark?: string,
): void {
  context.status.folderRestore = undefined;
  recordEnd(context, entry, result, remark);
}

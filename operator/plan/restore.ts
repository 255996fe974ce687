// Every directive carries the latest restore's number and time, so a node that was down applies it when it returns.
// If a restore begins before the previous one is done, directives carry both (`earlier`) until every node has applied
// them.

import {
  MAX_EARLIER_RESTORES,
  type Restore,
  type RestoreRequest,
  type WriterReport,
} from '../../common/bus/messages.js';
import { MAX_LOST_NAMES, type Status } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { unreachableReason, blockingProblemOf, isPastStallTimeout } from './node-health.js';
import {
  isReachable,
  isResponsive,
  listOf,
  type PlanContext,
  type PlannedNode,
  truncate,
} from './plan-context.js';
import { addFigures, historyOf } from './runs/history.js';

/**
 * GC pauses on every node for up to this long after a restore begins. Then it resumes on the nodes that have applied
 * the restore. That is safe, since each owner restores from its own trash and gets no GC job until it has.
 */
const GC_PAUSE_MS = 60_000;

type RestoreStatus = Status['restore'];
type Earlier = NonNullable<RestoreStatus['earlier']>[number];

export function hasRestored({ writer, verifier }: PlannedNode, number: number): boolean {
  return (writer?.restored?.number ?? 0) >= number && (verifier?.directive?.restore?.number ?? 0) >= number;
}

/** Whether the node has yet to apply the latest restore, also because its volume was rolled back to a backup. */
export function owesRestore({ status: { restore } }: PlanContext, { name, writer }: PlannedNode): boolean {
  const isBehind = writer?.directive !== undefined && (writer.restored?.number ?? 0) < restore.number;
  return isBehind || restore.pendingNodes.includes(name);
}

/** What the directives say of restores. */
export function directedRestore({
  number,
  lastRestore,
  since,
  trashDays,
  earlier,
}: RestoreStatus): Restore | undefined {
  if (!lastRestore) return undefined;
  return {
    ...requestOf({ number, startedAt: lastRestore, since, trashDays }),
    earlier: earlier?.map(requestOf),
  };
}

/** Takes over the restores of a directive that a volume has kept. */
export function adoptRestore({ status, nodes }: PlanContext, restore: Restore): void {
  const { number, startedAt, since, trashDays } = earlierOf(restore);
  const earlier = restore.earlier?.map(earlierOf);
  const pendingNodes = nodes.map(({ name }) => name);
  status.restore = {
    number,
    lastRestore: startedAt,
    since,
    trashDays,
    earlier,
    pendingNodes,
    ...lastingFieldsOf(status.restore),
  };
}

function requestOf({ number, startedAt, since, trashDays }: Earlier): RestoreRequest {
  return {
    number,
    atMs: Date.parse(startedAt),
    sinceMs: since === undefined ? undefined : Date.parse(since),
    trashDays,
  };
}

function earlierOf({ number, atMs, sinceMs, trashDays }: RestoreRequest): Earlier {
  const since = sinceMs === undefined ? undefined : formatTimestamp(sinceMs);
  return { number, startedAt: formatTimestamp(atMs), since, trashDays };
}

export function followRestore(context: PlanContext): void {
  collectResults(context);
  const { restore } = context.status;
  // Release 0.1.0 kept only the latest request when it adopted volumes. It had no runs, which also take numbers.
  if (restore.number > restore.handled.length + (context.status.startedRuns ?? 0)) {
    restore.handledUpTo ??= restore.handled.toSorted()[0];
  }
}

/** Whether the latest restore still pauses GC on every node. */
export function isRestoreRecent(context: PlanContext): boolean {
  const { lastRestore, pendingNodes } = context.status.restore;
  const isPending = (node: PlannedNode): boolean => isReachable(node) && pendingNodes.includes(node.name);
  return isRecent(context, lastRestore) && context.nodes.some(isPending);
}

/** Whether a node is at work on the latest restore. One that is away, or has been blocked for a while, is not. */
export function isRestoreAdvancing(context: PlanContext): boolean {
  return context.nodes.some((node) => {
    const { restoreBlockedSince } = node.status;
    const isPending = isResponsive(node) && context.status.restore.pendingNodes.includes(node.name);
    return isPending && (!restoreBlockedSince || isRecent(context, restoreBlockedSince));
  });
}

function isRecent({ input }: PlanContext, time: string | undefined): boolean {
  return time !== undefined && Math.abs(input.nowMs - Date.parse(time)) < GC_PAUSE_MS;
}

/** The fields that do not belong to one restore. */
function lastingFieldsOf({
  handled,
  handledUpTo,
  ignored,
  keptSince,
  directedKeptSince,
}: RestoreStatus): Pick<
  RestoreStatus,
  'handled' | 'handledUpTo' | 'ignored' | 'keptSince' | 'directedKeptSince'
> {
  return { handled, handledUpTo, ignored, keptSince, directedKeptSince };
}

export function beginRestore(context: PlanContext, sinceMs: number | undefined, trashDays: number): void {
  const last = context.status.restore;
  const since = sinceMs === undefined ? undefined : formatTimestamp(sinceMs);
  const restore: RestoreStatus = {
    number: last.number + 1,
    lastRestore: context.now,
    since,
    trashDays,
    pendingNodes: context.nodes.map(({ name }) => name),
    reverted: 0,
    trashAgainVersions: 0,
    trashAgainBytes: 0,
    ...lastingFieldsOf(last),
  };
  if (last.lastRestore && last.pendingNodes.length > 0) {
    const unfinished = {
      number: last.number,
      startedAt: last.lastRestore,
      since: last.since,
      trashDays: last.trashDays,
    };
    restore.earlier = withinLimit(context, [...(last.earlier ?? []), unfinished]);
    restore.reverted = last.reverted ?? 0;
    restore.lost = last.lost;
  }
  context.status.restore = restore;
  context.note('RestoreStarted', `restoring what was deleted${since ? ` since ${since}` : ''}`);
}

/** Makes room by merging the two oldest into one that undoes all that either would, and perhaps more. */
function withinLimit(context: PlanContext, earlier: Earlier[]): Earlier[] {
  const [first, second, ...rest] = earlier;
  if (!first || !second || earlier.length <= MAX_EARLIER_RESTORES) return earlier;
  // A restore without `since` undoes a delete of any age if it is in trash.
  const since = formatTimestamp(Math.min(requestOf(first).sinceMs ?? 0, requestOf(second).sinceMs ?? 0));
  context.warn(
    'RestoresMerged',
    `a node has missed too many restores: in place of those up to ${second.number}, it will undo every delete from ${since} to ${second.startedAt}`,
  );
  return [{ ...second, since }, ...rest];
}

function collectResults(context: PlanContext): void {
  const { restore } = context.status;
  for (const { name, status, writer } of context.nodes) {
    const result = writer?.restored;
    if (!result || result.number <= (status.restored ?? 0)) continue;
    status.restored = result.number;
    const oldest = restore.earlier?.[0]?.number ?? restore.number;
    if (!restore.pendingNodes.includes(name) || result.number < oldest) continue;
    addResult(restore, result);
    const entry = historyOf(context).find(
      ({ kind, number }) => kind === 'restore' && number === result.number,
    );
    addFigures(entry, { reverted: result.reverted, lost: result.lost?.count });
  }
  if (restore.pendingNodes.length === 0) return;

  const pending = context.nodes.filter(
    (node) => restore.pendingNodes.includes(node.name) && !hasRestored(node, restore.number),
  );
  restore.pendingNodes = pending.map(({ name }) => name);
  const appliedByAll = Math.min(...pending.map(({ status }) => status.restored ?? 0));
  const earlier = restore.earlier?.filter(({ number }) => number > appliedByAll);
  restore.earlier = earlier?.length ? earlier : undefined;
  if (pending.length === 0) announceEnd(context);
}

function addResult(restore: RestoreStatus, result: NonNullable<WriterReport['restored']>): void {
  const { lost, left } = result;
  restore.reverted = (restore.reverted ?? 0) + result.reverted;
  if (lost?.count) {
    const names = new Set([...(restore.lost?.names ?? []), ...lost.examples.map(truncate)]);
    restore.lost = {
      count: (restore.lost?.count ?? 0) + lost.count,
      names: [...names].slice(0, MAX_LOST_NAMES),
    };
  }
  // The remaining figures describe the state after a restore, so only the latest restore's count.
  if (result.number < restore.number) return;
  restore.trashAgainVersions = (restore.trashAgainVersions ?? 0) + result.trashAgainVersions;
  restore.trashAgainBytes = (restore.trashAgainBytes ?? 0) + result.trashAgainBytes;
  if (left?.count) {
    const knownMs = restore.left ? Date.parse(restore.left.since) : Infinity;
    const since = formatTimestamp(Math.min(knownMs, Math.max(0, left.oldestAtMs - 1)));
    restore.left = { count: (restore.left?.count ?? 0) + left.count, since };
  }
}

function announceEnd(context: PlanContext): void {
  const { number, lost, left } = context.status.restore;
  context.note('Restored', `restore ${number} is applied on every node`);
  if (lost) {
    const names = listOf(lost.names, ', ', lost.count);
    context.warn(
      'RestoreIncomplete',
      `restore ${number} found no good copy of ${lost.count}, which are lost: ${names}`,
    );
  }
  if (left) {
    const remedy = `\`piecestore restore --since ${left.since}\` undoes them`;
    context.note(
      'RestoreLeftDeletes',
      `restore ${number} left older deletes alone, ${left.count} in all: ${remedy}`,
    );
  }
}

/** Says what the restore is waiting for, and stalls on a node that cannot go on. */
export function describeRestore(context: PlanContext): void {
  const waits: string[] = [];
  const stalls: string[] = [];
  for (const node of context.nodes) {
    const { name, status, writer } = node;
    const owes = owesRestore(context, node);
    const waitingFor = writer?.restoreWaitingFor && truncate(writer.restoreWaitingFor);
    if (owes) waits.push(waitingFor ? `${name} (${waitingFor})` : name);
    const cause = owes
      ? (blockingProblemOf(node) ?? unreachableReason(context, node) ?? adviceOn(waitingFor))
      : undefined;
    status.restoreBlockedSince = cause && (status.restoreBlockedSince ?? context.now);
    if (cause && (blockingProblemOf(node) || isPastStallTimeout(context, status.restoreBlockedSince))) {
      stalls.push(`the restore is stuck on ${name}: ${cause}`);
    }
  }
  if (waits.length > 0) context.wait('Restoring', `restore: waiting for ${listOf(waits)}`);
  if (stalls.length > 0) context.stall('RestoreBlocked', listOf(stalls, '; '));
  const isStalled = stalls.length > 0 && stalls.length === waits.length;
  context.status.restore.stalled = isStalled ? listOf(stalls, '; ') : undefined;
}

function adviceOn(waitingFor: string | undefined): string | undefined {
  if (!waitingFor) return undefined;
  return `it is waiting (${waitingFor}): bring back any node that is away and repair any faulty disk, and it goes on by itself`;
}

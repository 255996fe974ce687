// A GC round marks every node as needing one job (`owes` in its status). A node has at most one such mark, so missed
// slots and slow rounds lead to a single job. An unreachable node keeps its mark, and holds back no other.

import type { Job } from '../../common/bus/messages.js';
import type { PastRun } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { DesiredState } from './desired-state.js';
import { isReachable, type PlanContext, type PlannedNode, truncate } from './plan-context.js';
import { recordStart, SCHEDULED_ROUND } from './runs/history.js';
import { isWindowOpen, nextSlotMs } from './schedule.js';

export function beginScheduledRound(context: PlanContext, cron: DesiredState['cron']): void {
  const { compaction, gc } = context.status;
  const { nowMs } = context.input;
  const slotPassed = compaction.nextAt !== undefined && Date.parse(compaction.nextAt) <= nowMs;
  Object.assign(compaction, cron);
  const { schedule, timeZone } = compaction;
  const scheduled = schedule !== undefined && timeZone !== undefined && !context.spec.compaction.suspend;
  compaction.nextAt = scheduled ? formatTimestamp(nextSlotMs(schedule, timeZone, nowMs)) : undefined;
  const free = context.nodes.filter(({ status }) => !status.owes);
  if (scheduled && slotPassed && !gc.rejection && free.length > 0 && isWindowOpen(compaction, nowMs)) {
    beginRound(context, 'scheduled', free, {
      kind: 'compaction',
      name: SCHEDULED_ROUND,
      message: 'a scheduled round',
    });
  }
}

export function beginRound(
  context: PlanContext,
  kind: Job['kind'],
  nodes: PlannedNode[],
  run: PastRun,
): void {
  const round = ++context.status.compaction.round;
  recordStart(context, run).number = round;
  for (const { status } of nodes) status.owes = { round, kind, blockedSince: status.owes?.blockedSince };
  context.note('CompactionStarted', `${kind} round ${round}`);
}

/** Stops GC everywhere, until a person requests a compaction. */
export function stopGc(context: PlanContext, node: PlannedNode, reason: string): void {
  const { gc, compaction } = context.status;
  if (!gc.rejection) context.warn('CompactionRejected', `${node.name}: ${truncate(reason)}`);
  gc.rejection ??= { node: node.name, reason: truncate(reason) };
  compaction.completedRound = compaction.round;
  for (const { status } of context.nodes) status.owes = status.job = undefined;
}

export function recordRejections(context: PlanContext): void {
  for (const node of context.nodes) {
    const rejection = node.verifier?.rejection;
    // Wait until the writer is adopted. Its memo says whether this rejection was handled before the resource was
    // recreated.
    if (!rejection || !node.status.writer.directive) continue;
    const rejectedAt = formatTimestamp(rejection.atMs);
    if (rejectedAt === node.status.lastRejectionAt) continue;
    node.status.lastRejectionAt = rejectedAt;
    stopGc(context, node, rejection.reason);
  }
}

export function completeRounds(context: PlanContext): void {
  const { compaction } = context.status;
  compaction.pendingNodes = context.nodes.filter(({ status }) => status.owes).map(({ name }) => name);
  const reachable = context.nodes.filter(isReachable);
  const over = Math.min(
    ...reachable.map(({ status }) => (status.owes ? status.owes.round - 1 : compaction.round)),
  );
  if (reachable.length === 0 || over <= compaction.completedRound) return;
  compaction.completedRound = over;
  compaction.lastCompletedAt = context.now;
  context.note('Compacted', `round ${over} is done and verified on every reachable node`);
}

// A GC round makes every node owe one job. A node owes at most one, so missed slots and slow rounds add up to a
// single catch-up, and a node that is away keeps its debt without holding back the others.

import type { Job } from '../../common/messages.js';
import { formatTimestamp } from '../../common/timestamp.js';
import type { Intent } from './intent.js';
import { clip, isReachable, type Node, type Pass } from './pass.js';
import { isDue, markHandled } from './requests.js';
import { nextSlotMs } from './schedule.js';

export function beginRounds(pass: Pass, { compaction: request, timetable }: Intent): void {
  const { compaction, gc } = pass.status;
  const { nowMs } = pass.input;
  if (isDue(pass, 'compaction', request?.requestedAtMs) && request) {
    // A status from a backup may not know that the request has run. Any writer does.
    if (pass.nodes.some(({ writer }) => writer)) {
      markHandled(compaction, { handled: [formatTimestamp(request.requestedAtMs)] });
      gc.rejection = undefined;
      beginRound(pass, 'requested', pass.nodes);
    } else {
      pass.wait('Compacting', 'compaction: waiting for a node to report');
    }
  }

  const slotPassed = compaction.nextAt !== undefined && Date.parse(compaction.nextAt) <= nowMs;
  Object.assign(compaction, timetable);
  const { schedule, timeZone } = compaction;
  const scheduled = schedule !== undefined && timeZone !== undefined && !pass.spec.compaction.suspend;
  compaction.nextAt = scheduled ? formatTimestamp(nextSlotMs(schedule, timeZone, nowMs)) : undefined;
  const free = pass.nodes.filter(({ status }) => !status.owes);
  if (scheduled && slotPassed && !gc.rejection && free.length > 0) beginRound(pass, 'scheduled', free);
}

function beginRound(pass: Pass, kind: Job['kind'], nodes: Node[]): void {
  const round = ++pass.status.compaction.round;
  for (const { status } of nodes) status.owes = { round, kind, blockedSince: status.owes?.blockedSince };
  pass.note('CompactionStarted', `${kind} round ${round}`);
}

/** Stops GC everywhere, until a person requests a compaction. */
export function stopGc(pass: Pass, node: Node, reason: string): void {
  const { gc, compaction } = pass.status;
  if (!gc.rejection) pass.warn('CompactionRejected', `${node.name}: ${clip(reason)}`);
  gc.rejection ??= { node: node.name, reason: clip(reason) };
  compaction.completedRound = compaction.round;
  for (const { status } of pass.nodes) status.owes = status.job = undefined;
}

export function noticeRejections(pass: Pass): void {
  for (const node of pass.nodes) {
    const rejection = node.verifier?.rejection;
    // The writer's memo says whether this one was seen before the resource was made anew.
    if (!rejection || !node.status.writer.directive) continue;
    const rejectedAt = formatTimestamp(rejection.atMs);
    if (rejectedAt === node.status.lastRejectionAt) continue;
    node.status.lastRejectionAt = rejectedAt;
    stopGc(pass, node, rejection.reason);
  }
}

export function completeRounds(pass: Pass): void {
  const { compaction } = pass.status;
  compaction.pendingNodes = pass.nodes.filter(({ status }) => status.owes).map(({ name }) => name);
  const reachable = pass.nodes.filter(isReachable);
  const over = Math.min(
    ...reachable.map(({ status }) => (status.owes ? status.owes.round - 1 : compaction.round)),
  );
  if (reachable.length === 0 || over <= compaction.completedRound) return;
  compaction.completedRound = over;
  compaction.lastCompletedAt = pass.now;
  pass.note('Compacted', `round ${over} is done and verified on every reachable node`);
}

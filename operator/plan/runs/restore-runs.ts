// Begins the restores that are due, one after another. A restore waits for a roll-out, but never for a compaction.

import type { Retention } from '../../../common/bus/messages.js';
import { featureLevelOf, HISTORY_LEVEL } from '../../../common/feature-level.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { isSkewed } from '../node-status.js';
import { markHandled } from '../one-time-requests.js';
import { isReachable, type PlanContext } from '../plan-context.js';
import { beginRestore, isRestoreAdvancing, isRestoreRecent } from '../restore.js';
import { isRollingOut } from '../retention-rollout.js';
import { beginFolderRestore, followFolderRestore, issueFolderRestore } from './folder-restore.js';
import { recordEnd, recordStart, runningOf } from './history.js';
import type { QueuedRun, RunQueue } from './queue.js';

/** Returns whether GC is to pause on every node. */
export function planRestores(context: PlanContext, queue: RunQueue, wanted: Retention): boolean {
  followFolderRestore(context);
  let ahead: string | undefined;
  for (const run of queue.due('restore')) {
    if (run.toMs !== undefined && run.toMs > context.input.nowMs) {
      queue.fail(run, 'that time is in the future');
    } else if (isOfFolder(run) && featureLevelOf(context.status) < HISTORY_LEVEL) {
      // This can take for ever, so it holds up neither other runs nor GC.
      run.waitingFor = `feature level ${HISTORY_LEVEL}: upgrade every node`;
    } else {
      run.waitingFor = ahead ?? blockedReason(context, run, wanted);
      if (run.waitingFor) ahead ??= `the restore ${run.name}`;
      else begin(context, queue, run, wanted);
    }
  }
  issueFolderRestore(context);
  return ahead !== undefined || context.status.folderRestore !== undefined || isRestoreRecent(context);
}

function isOfFolder({ prefix, toMs }: QueuedRun): boolean {
  return prefix !== undefined || toMs !== undefined;
}

function blockedReason(context: PlanContext, run: QueuedRun, wanted: Retention): string | undefined {
  // If every node disagrees with our clock, ours is the wrong one, and a restore dated by it would do harm.
  if (context.nodes.filter(isReachable).every(isSkewed)) {
    return "a reachable node whose clock agrees with the operator's";
  }
  if (isRollingOut(context, wanted)) return 'the retention roll-out';
  if (context.status.folderRestore) return `the restore ${context.status.folderRestore.name}`;
  // A `requestedAt` overlaps the restore before it, since the next value would replace it while it waited.
  return run.digest && isRestoreAdvancing(context) ? 'the restore before it' : undefined;
}

function begin(context: PlanContext, queue: RunQueue, run: QueuedRun, { trashDays }: Retention): void {
  queue.remove(run);
  const entry = recordStart(context, run);
  if (isOfFolder(run)) return beginFolderRestore(context, run);
  beginRestore(context, run.sinceMs, trashDays);
  Object.assign(entry, { number: context.status.restore.number, reverted: 0 });
  if (!run.digest) markHandled(context.status.restore, { handled: [formatTimestamp(run.atMs)] });
}

/** Ends the entries of cluster-wide restores. Such a restore cannot be cancelled: each node applies it by itself. */
export function endRestores(context: PlanContext): void {
  const { pendingNodes, stalled, number: latest } = context.status.restore;
  const pending = context.nodes.filter(({ name }) => pendingNodes.includes(name));
  for (const entry of runningOf(context, 'restore').reverse()) {
    const { number } = entry;
    if (number === undefined) continue;
    if (pending.every(({ status }) => number < latest && (status.restored ?? 0) >= number)) {
      recordEnd(context, entry, 'done');
    } else if (stalled) {
      recordEnd(context, entry, 'failed', `${stalled}. The node still applies it once it can`);
    }
  }
}

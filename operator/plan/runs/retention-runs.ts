// A change of retention as a run: it waits for `effectiveAt`, and lasts until the reachable nodes have rolled it out.

import { MAX_CLOCK_SKEW_MS } from '../../../common/async/clock.js';
import { isSameRetention, type Retention } from '../../../common/bus/messages.js';
import { featureLevelOf, HISTORY_LEVEL } from '../../../common/feature-level.js';
import { hasRules } from '../../../common/policy/rules.js';
import type { DesiredState } from '../desired-state.js';
import { isResponsive, listOf, type PlanContext, truncate } from '../plan-context.js';
import { follows, isRollingOut } from '../retention-rollout.js';
import { recordEnd, recordStart, RETENTION_CHANGE, runningOf } from './history.js';
import type { QueuedRun, RunQueue } from './queue.js';

/** The change that the spec asks for, if its retention is valid and not in force. */
export function retentionChangeOf(
  context: PlanContext,
  { retention, effectiveAtMs }: DesiredState,
): QueuedRun | undefined {
  const { status, input } = context;
  if (!retention || isSameRetention(status.gc, retention)) return undefined;
  // A new cluster has no retention that could stay in force.
  const atMs = status.gc.policy === undefined ? undefined : effectiveAtMs;
  const shown = status.upcoming?.find(({ kind }) => kind === 'retention');
  const run: QueuedRun = {
    kind: 'retention',
    name: RETENTION_CHANGE,
    atMs: atMs ?? Math.min(input.nowMs, shown ? Date.parse(shown.at) : Infinity),
    message: `${truncate(retention.policy)} with trashDays ${retention.trashDays}`,
  };
  if (run.atMs > input.nowMs) return run;
  if (hasRules(retention) && featureLevelOf(status) < HISTORY_LEVEL) {
    run.waitingFor = `feature level ${HISTORY_LEVEL}, which rules by prefix need: upgrade every node`;
  } else if (
    atMs !== undefined &&
    [...input.reports.values()].every(({ skewMs }) => Math.abs(skewMs) > MAX_CLOCK_SKEW_MS)
  ) {
    run.waitingFor = "a node whose clock agrees with the operator's";
  }
  return run;
}

export function isHeldBack({ input }: PlanContext, change: QueuedRun | undefined): boolean {
  return change !== undefined && (change.atMs > input.nowMs || change.waitingFor !== undefined);
}

/** Records a change that has just been put in force. A cluster's first retention is no change. */
export function beginRetentionChange(
  context: PlanContext,
  queue: RunQueue,
  change: QueuedRun,
  isFirst: boolean,
): void {
  queue.remove(change);
  if (isFirst) return;
  for (const entry of runningOf(context, 'retention')) {
    recordEnd(context, entry, 'cancelled', 'a later change replaced it');
  }
  recordStart(context, change);
}

export function endRetentionChange(context: PlanContext, wanted: Retention): void {
  const [entry] = runningOf(context, 'retention');
  if (!entry || !context.nodes.some(isResponsive) || isRollingOut(context, wanted)) return;
  const away = context.nodes.filter((node) => !follows(node, wanted));
  recordEnd(context, entry, 'done', away.length > 0 ? `${listOf(away)} will follow when back` : undefined);
}

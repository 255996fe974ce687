// The cluster's `keptSince` is the latest of any volume. It goes back to the writers, so that it outlives that volume.

import { DAY_MS } from '../../../common/async/clock.js';
import { featureLevelOf, HISTORY_LEVEL } from '../../../common/feature-level.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { PlanContext } from '../plan-context.js';

const MAX_LAG_MS = 3_600_000;

export function raiseKeptSince({ status: { restore }, nodes }: PlanContext): void {
  const times = nodes.flatMap(({ writer }) => writer?.keptSinceMs ?? []);
  if (restore.keptSince) times.push(Date.parse(restore.keptSince));
  if (times.length > 0) restore.keptSince = formatTimestamp(Math.max(...times));
}

/** For a job that is being issued. Its node may be cut off before it can report, and would drop versions all the same. */
export function raiseKeptSinceForJob({ status: { restore }, input }: PlanContext, trashDays: number): void {
  const timeMs = input.nowMs - trashDays * DAY_MS;
  if (timeMs > (restore.keptSince ? Date.parse(restore.keptSince) : 0)) {
    restore.keptSince = formatTimestamp(timeMs);
  }
}

/** Every job raises it. Telling all writers each time would take a directive per pair of nodes, so it waits for a lull. */
export function directKeptSince({ status, nodes }: PlanContext): void {
  const { keptSince, directedKeptSince } = status.restore;
  if (!keptSince || featureLevelOf(status) < HISTORY_LEVEL) return;
  const lagMs = directedKeptSince ? Date.parse(keptSince) - Date.parse(directedKeptSince) : Infinity;
  if (lagMs >= MAX_LAG_MS || !nodes.some((node) => node.status.job)) {
    status.restore.directedKeptSince = keptSince;
  }
}

// `status.history` records each run from its start. It is also what keeps a run from starting twice.

import { runsOf } from '../../../common/resource/runs.js';
import type { PastRun } from '../../../common/resource/status.js';
import { humanSize } from '../../../common/units/quantity.js';
import type { PlanContext } from '../plan-context.js';

/** A run that has no entry is named after the field that asks for it. No entry's name can have a dot. */
export const SCHEDULED_ROUND = 'compaction.schedule';
export const RETENTION_CHANGE = 'gc.policy';

/** Scheduled rounds have a limit of their own, so that a frequent schedule pushes nothing else out. */
const KEPT_ROUNDS = 10;
const KEPT_OTHERS = 30;

type Result = NonNullable<PastRun['result']>;
type RunIdentity = Pick<PastRun, 'kind' | 'name' | 'message' | 'digest'>;
type Figure = 'trashedVersions' | 'trashedBytes' | 'droppedVersions' | 'freedBytes' | 'reverted' | 'lost';

export function historyOf({ status }: PlanContext): PastRun[] {
  return (status.history ??= []);
}

export function runningOf(context: PlanContext, kind: PastRun['kind']): PastRun[] {
  return historyOf(context).filter((entry) => entry.kind === kind && !entry.result);
}

export function recordStart(context: PlanContext, run: RunIdentity): PastRun {
  if (run.digest) context.status.startedRuns = (context.status.startedRuns ?? 0) + 1;
  return Object.assign(addEntry(context, run), { startedAt: context.now });
}

/** Records a run that ends without having begun. */
export function recordUnstarted(context: PlanContext, run: RunIdentity, result: Result, cause: string): void {
  recordEnd(context, addEntry(context, run), result, cause);
}

function addEntry(context: PlanContext, { kind, name, message, digest }: RunIdentity): PastRun {
  const entry = { kind, name, message, digest };
  historyOf(context).unshift(entry);
  return entry;
}

export function recordEnd(context: PlanContext, entry: PastRun, result: Result, remark?: string): void {
  entry.result = result;
  entry.completedAt = context.now;
  if (remark) addRemark(entry, remark);
  const message = `${entry.kind} ${entry.name}: ${[entry.message ?? [], figuresOf(entry)].flat().join('; ')}`;
  if (result === 'failed') context.warn('RunFailed', message);
  else context.note(result === 'done' ? 'RunDone' : 'RunCancelled', message);
}

export function addRemark(entry: PastRun, remark: string): void {
  entry.message = entry.message ? `${entry.message}; ${remark}` : remark;
}

export function addFigures(entry: PastRun | undefined, figures: Partial<Record<Figure, number>>): void {
  if (!entry) return;
  for (const figure of Object.keys(figures) as Figure[]) {
    const amount = figures[figure];
    if (amount !== undefined) entry[figure] = (entry[figure] ?? 0) + amount;
  }
}

function figuresOf({ kind, trashedVersions, trashedBytes = 0, freedBytes = 0, reverted }: PastRun): string[] {
  if (reverted !== undefined) return [`brought back ${reverted}`];
  if (kind !== 'compaction' || trashedVersions === undefined) return [];
  const trashed = `trashed ${trashedVersions} versions (${humanSize(trashedBytes)})`;
  return [`${trashed} and freed ${humanSize(freedBytes)}`];
}

/** Forgets the oldest entries, but none that is running or whose run still exists. */
export function trimHistory(context: PlanContext): void {
  const pinned = new Set(runsOf(context.input.resource).map(({ name }) => name));
  const room = { rounds: KEPT_ROUNDS, others: KEPT_OTHERS };
  context.status.history = historyOf(context).filter(
    ({ name, result }) =>
      pinned.has(name) || room[name === SCHEDULED_ROUND ? 'rounds' : 'others']-- > 0 || !result,
  );
}

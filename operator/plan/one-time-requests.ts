// Each value of `requestedAt` runs once. Values are compared as times, so another spelling is not a new request.
//
// The status lists the latest values that have run. Once the list is full, any value older than all of them counts as
// run too. So no request runs twice, and one from a slow clock still runs, though it is not the latest.

import { HANDLED_REQUESTS, type Status } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { PlanContext } from './plan-context.js';

export type RequestLog = Pick<Status['restore'], 'handled' | 'handledUpTo'>;

/** Whether the request has yet to run. If it is for later, or too old to tell, the status says so. */
export function isPending(
  context: PlanContext,
  what: 'compaction' | 'restore',
  requestedAtMs: number | undefined,
): boolean {
  const log = context.status[what];
  const alreadySaid = log.ignored;
  log.ignored = undefined;
  if (requestedAtMs === undefined) return false;
  const requestedAt = formatTimestamp(requestedAtMs);
  if (log.handled.includes(requestedAt)) return false;

  const horizon = horizonOf(log);
  if (horizon !== undefined && requestedAtMs <= Date.parse(horizon)) {
    log.ignored = `the ${what} requested at ${requestedAt} does not run: requests up to ${horizon} count as done. For a new one, set spec.${what}.requestedAt to the present time`;
    if (log.ignored !== alreadySaid) context.warn('RequestIgnored', log.ignored);
    return false;
  }
  if (requestedAtMs > context.input.nowMs) {
    context.status.waitingFor.push(`${what}: waiting for the operator's clock to reach ${requestedAt}`);
  }
  return true;
}

/** Adds requests that have run. The oldest are forgotten first. */
export function markHandled(log: RequestLog, { handled, handledUpTo }: RequestLog): void {
  log.handled = [...new Set([...log.handled, ...handled])].sort().slice(-HANDLED_REQUESTS);
  log.handledUpTo = latestOf(log.handledUpTo, handledUpTo);
}

function horizonOf({ handled, handledUpTo }: RequestLog): string | undefined {
  return latestOf(handledUpTo, handled.length < HANDLED_REQUESTS ? undefined : handled.toSorted()[0]);
}

function latestOf(a: string | undefined, b: string | undefined): string | undefined {
  return a === undefined || (b !== undefined && b > a) ? b : a;
}

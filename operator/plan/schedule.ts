import { LRUCache } from 'lru-cache';
import { InputError } from '../../common/input-error.js';
import type { Status } from '../../common/resource/status.js';
import { checkTimeZone, slotAfter } from '../../common/units/cron.js';
import { parseDuration } from '../../common/units/duration.js';

/** Time zone arithmetic costs more than the rest of a reconcile, so the next slot is cached until it arrives. */
const known = new LRUCache<string, { fromMs: number; slotMs: number }>({ max: 1024 });

/** The first slot after a moment. Throws InputError, which says where the mistake is. */
export function nextSlotMs(schedule: string, timeZone: string, afterMs: number, cacheKey = ''): number {
  const key = `${cacheKey}\n${timeZone}\n${schedule}`;
  const cached = known.get(key);
  if (cached && cached.fromMs <= afterMs && afterMs < cached.slotMs) return cached.slotMs;
  inField('timeZone', () => checkTimeZone(timeZone));
  const slotMs = inField('schedule', () => slotAfter(schedule, timeZone, afterMs));
  known.set(key, { fromMs: afterMs, slotMs });
  return slotMs;
}

/** Whether a scheduled round may run: a slot lies within the last `window`, or there is no window. */
export function isWindowOpen({ schedule, timeZone, window }: Status['compaction'], nowMs: number): boolean {
  if (schedule === undefined || timeZone === undefined || window === undefined) return true;
  return nextSlotMs(schedule, timeZone, Math.max(0, nowMs - parseDuration(window)), window) <= nowMs;
}

function inField<T>(field: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof InputError ? new InputError(`spec.compaction.${field}: ${error.message}`) : error;
  }
}

import { Cron } from 'croner';
import { LRUCache } from 'lru-cache';
import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/logger.js';
import type { Status } from '../../common/resource/status.js';
import { parseDuration } from '../../common/units/duration.js';

const FIELDS = ['second', 'minute', 'hour', 'day of the month', 'month', 'day of the week'];

/** Time zone arithmetic costs more than the rest of a reconcile, so the next slot is cached until it arrives. */
const known = new LRUCache<string, { fromMs: number; slotMs: number }>({ max: 1024 });

/** The first slot after a moment. Throws InputError, which says where the mistake is. */
export function nextSlotMs(schedule: string, timeZone: string, afterMs: number, cacheKey = ''): number {
  const key = `${cacheKey}\n${timeZone}\n${schedule}`;
  const cached = known.get(key);
  if (cached && cached.fromMs <= afterMs && afterMs < cached.slotMs) return cached.slotMs;
  checkTimeZone(timeZone);
  checkFields(schedule);
  const slotMs = new Cron(schedule.trim(), { timezone: timeZone }).nextRun(new Date(afterMs))?.getTime();
  if (slotMs === undefined) throw scheduleError(schedule, 0, 'no day ever matches it');
  known.set(key, { fromMs: afterMs, slotMs });
  return slotMs;
}

/** Whether a scheduled round may run: a slot lies within the last `window`, or there is no window. */
export function isWindowOpen({ schedule, timeZone, window }: Status['compaction'], nowMs: number): boolean {
  if (schedule === undefined || timeZone === undefined || window === undefined) return true;
  return nextSlotMs(schedule, timeZone, Math.max(0, nowMs - parseDuration(window)), window) <= nowMs;
}

function checkTimeZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new InputError(
      `spec.compaction.timeZone: ${JSON.stringify(timeZone)} is not an IANA time zone such as Europe/Paris`,
    );
  }
}

/** Croner does not say where a mistake is, so each field is tried by itself. */
function checkFields(schedule: string): void {
  if (/^\s*@(hourly|daily|midnight|weekly|monthly|yearly|annually)\s*$/i.test(schedule)) return;
  const fields = [...schedule.matchAll(/\S+/g)];
  if (fields.length < 5 || fields.length > 6) {
    const offset = fields[6]?.index ?? schedule.trimEnd().length;
    throw scheduleError(
      schedule,
      offset,
      `expected 5 fields, or 6 with seconds first, found ${fields.length}`,
    );
  }
  const names = FIELDS.slice(-fields.length);
  for (const [position, { 0: field, index }] of fields.entries()) {
    try {
      new Cron(fields.map((_, other) => (other === position ? field : '*')).join(' '));
    } catch (error) {
      const reason = messageOf(error).replace(/^Cron\w+: /, '');
      throw scheduleError(schedule, index, `${JSON.stringify(field)} is no ${names[position]} (${reason})`);
    }
  }
}

function scheduleError(schedule: string, offset: number, problem: string): InputError {
  return new InputError(
    `spec.compaction.schedule: column ${offset + 1} of ${JSON.stringify(schedule)}: ${problem}`,
  );
}

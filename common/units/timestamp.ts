// RFC 3339 times. Date.parse alone will not do: it reads a time without an offset as local, and 30 February as March.

import { InputError } from '../input-error.js';

export const TIMESTAMP_PATTERN =
  /^([0-9]{4}-[0-9]{2}-[0-9]{2})[Tt ]([0-9]{2}:[0-9]{2}:[0-9]{2})(\.[0-9]+)?([Zz]|[+-][0-9]{2}:[0-9]{2})$/;

/** Milliseconds since the epoch. */
export function parseTimestamp(text: string): number {
  const [, date, time, fraction = '', offset = ''] = TIMESTAMP_PATTERN.exec(text.trim()) ?? [];
  const timeMs = Date.parse(`${date}T${time}${fraction}${offset.toUpperCase()}`);
  if (date === undefined || Number.isNaN(timeMs) || !new Date(date).toISOString().startsWith(date)) {
    throw new InputError(
      `${JSON.stringify(text)} is not an RFC 3339 time such as 2030-01-31T09:00:00Z or 2030-01-31T10:00:00+01:00`,
    );
  }
  return timeMs;
}

const TYPED_TIME_PATTERN =
  /^(\d{4}-\d\d-\d\d)(?:(?:T|\s+)(\d\d?:\d\d)(:\d\d(?:\.\d+)?)?\s*(?:(Z|UTC|GMT)|([+-]\d\d):?(\d\d)?)?)?$/i;
const DAY_MS = 86_400_000;

/**
 * A time on a command line, which may leave out the seconds, the time of day or the zone. One with no zone is local,
 * and `assumedOffset` says what that was taken to mean.
 */
export function parseTypedTime(text: string): { timeMs: number; assumedOffset?: string } {
  const [, date, clock = '00:00', seconds = ':00', utc, offsetHours, offsetMinutes = '00'] =
    TYPED_TIME_PATTERN.exec(text.trim()) ?? [];
  const zone = offsetHours ? `${offsetHours}:${offsetMinutes}` : 'Z';
  let timeMs: number;
  try {
    timeMs = parseTimestamp(`${date}T${clock.padStart(5, '0')}${seconds}${zone}`);
  } catch {
    throw new InputError(
      `${JSON.stringify(text)} is not an RFC 3339 time such as 2030-01-31T09:00:00Z, nor a local one such as 2030-01-31 09:00`,
    );
  }
  if (utc ?? offsetHours) return { timeMs };

  // Where the clocks change, a local time fits both the offset before and the one after, or neither.
  const offsets = [...new Set([localOffsetMs(timeMs - DAY_MS), localOffsetMs(timeMs + DAY_MS)])];
  const [offsetMs, other] = offsets.filter((offset) => localOffsetMs(timeMs - offset) === offset);
  if (offsetMs === undefined || other !== undefined) {
    throw new InputError(
      `${JSON.stringify(text)} falls where the clocks change: add its offset, ${offsets.map(formatOffset).join(' or ')}`,
    );
  }
  return { timeMs: timeMs - offsetMs, assumedOffset: formatOffset(offsetMs) };
}

function localOffsetMs(timeMs: number): number {
  return -new Date(timeMs).getTimezoneOffset() * 60_000;
}

function formatOffset(offsetMs: number): string {
  return (offsetMs < 0 ? '-' : '+') + formatTimestamp(Math.abs(offsetMs)).slice(11, 16);
}

export function formatTimestamp(timeMs: number): string {
  return new Date(timeMs).toISOString();
}

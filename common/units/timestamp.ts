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

export function formatTimestamp(timeMs: number): string {
  return new Date(timeMs).toISOString();
}

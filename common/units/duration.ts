// A duration is one or more amounts, each with its unit. Flags, requests and policies all write it so.

import { InputError } from '../input-error.js';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };

/** Milliseconds in `90s`, `1.5h` or `1h30m`. Zero is a duration; callers that cannot use it say so. */
export function parseDuration(text: string): number {
  if (!/^(\d+(\.\d+)?\s*(ms|[smhdw])\s*)+$/i.test(text.trim())) {
    throw new InputError(`${JSON.stringify(text)} is not a duration such as 90s, 15m, 1h30m, 7d or 2w`);
  }
  let totalMs = 0;
  for (const [, amount, unit = ''] of text.matchAll(/([\d.]+)\s*([a-z]+)/gi)) {
    // Somebody who writes 6M means months, and six minutes would expire nearly everything.
    if (unit === 'M') {
      throw new InputError(
        `${JSON.stringify(text)} is not a duration: write m for minutes, or days for months`,
      );
    }
    totalMs += Math.round(Number(amount) * UNIT_MS[unit.toLowerCase() as keyof typeof UNIT_MS]);
  }
  if (!Number.isSafeInteger(totalMs)) throw new InputError(`${JSON.stringify(text)} is too long a duration`);
  return totalMs;
}

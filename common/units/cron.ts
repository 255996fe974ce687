// A schedule in cron form: five fields, or six with the seconds first.

import { Cron } from 'croner';
import { InputError } from '../input-error.js';
import { messageOf } from '../logger.js';

const FIELDS = [
  { name: 'second', last: 59 },
  { name: 'minute', last: 59 },
  { name: 'hour', last: 23 },
  { name: 'day of the month', last: 31 },
  { name: 'month', last: 12 },
  { name: 'day of the week', last: 6 },
];

/** The first slot after a moment, in a valid time zone. Throws InputError, which says where the mistake is. */
export function slotAfter(schedule: string, timeZone: string, afterMs: number): number {
  const slot = new Cron(patternOf(schedule), { timezone: timeZone }).nextRun(new Date(afterMs));
  if (!slot) throw scheduleError(schedule, 0, 'no day ever matches it');
  return slot.getTime();
}

export function checkTimeZone(timeZone: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw new InputError(`${JSON.stringify(timeZone)} is not an IANA time zone such as Europe/Paris`);
  }
}

/** The schedule as Croner takes it. Croner does not say where a mistake is, so each field is tried by itself. */
function patternOf(schedule: string): string {
  if (/^\s*@(hourly|daily|midnight|weekly|monthly|yearly|annually)\s*$/i.test(schedule)) {
    return schedule.trim();
  }
  const fields = [...schedule.matchAll(/\S+/g)];
  if (fields.length < 5 || fields.length > 6) {
    const offset = fields[6]?.index ?? schedule.trimEnd().length;
    throw scheduleError(
      schedule,
      offset,
      `expected 5 fields, or 6 with seconds first, found ${fields.length}`,
    );
  }
  const patterns = FIELDS.slice(-fields.length).map(({ name, last }, position) => {
    const { 0: field, index } = fields[position]!;
    // As in Kubernetes, `5/15` means every 15 from 5 on.
    const pattern = field.replace(/(?<=^|,)(\w+)\//g, `$1-${last}/`);
    try {
      new Cron(fields.map((_, other) => (other === position ? pattern : '*')).join(' '));
    } catch (error) {
      const reason = messageOf(error).replace(/^Cron\w+: /, '');
      throw scheduleError(schedule, index, `${JSON.stringify(field)} is no ${name} (${reason})`);
    }
    return pattern;
  });
  return patterns.join(' ');
}

function scheduleError(schedule: string, offset: number, problem: string): InputError {
  return new InputError(`column ${offset + 1} of ${JSON.stringify(schedule)}: ${problem}`);
}

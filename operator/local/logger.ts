// One log for `up` and its children, on standard error, in lines for people.

import { type Level, type Logger, pino } from 'pino';
import pretty from 'pino-pretty';

export function createLog(): Logger {
  const stream = pretty({
    destination: 2,
    sync: true,
    colorize: process.stderr.isTTY && !process.env.NO_COLOR,
    singleLine: true,
    translateTime: 'SYS:yyyy-mm-dd HH:MM:ss',
    ignore: 'pid,hostname,node,role,reason',
    messageFormat: (entry, key) => {
      const { node, role, [key]: message = '' } = entry as Record<string, string | undefined>;
      const line = role ? `${node} ${role}: ${message}` : message;
      // Messages quote the names that users chose, and a terminal would obey the control codes in them.
      return line.replace(/\p{Cc}/gu, (code) => `\\x${code.charCodeAt(0).toString(16).padStart(2, '0')}`);
    },
  });
  return pino({ level: 'debug', base: undefined }, stream);
}

const LEVELS = new Map<unknown, Level>(
  Object.entries(pino.levels.values).flatMap(([name, number]) => [
    [name, name as Level],
    [number, name as Level],
  ]),
);

/** Passes on a line of a child's output, which is pino's JSON unless the child is crashing. */
export function relay(log: Logger, line: string): void {
  try {
    const { level, time: _time, msg, ...fields } = JSON.parse(line) as Record<string, string>;
    log[LEVELS.get(level) ?? 'info'](fields, '%s', msg ?? '');
  } catch {
    log.error({}, '%s', line);
  }
}

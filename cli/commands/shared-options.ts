// What the definitions of all commands share. Definitions are loaded on every start, so they import nothing
// heavy: each action loads its own code.

import type { Command } from 'commander';
import { InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../common/logger.js';
import { parseDuration } from '../../common/units/duration.js';
import { parseTimestamp } from '../../common/units/timestamp.js';

export const DEFAULT_DATA = '.piecestore';

export interface OutputFlags {
  output?: 'json';
}

const examplesByCommand = new WeakMap<Command, string[]>();

/** Each example is a command line without the program's name, or a whole line with `$0` in its place. */
export function withExamples(command: Command, ...examples: string[]): Command {
  examplesByCommand.set(command, examples);
  return command.addHelpText('after', () =>
    ['', 'Examples:', ...examplesOf(command).map((line) => `  ${line}`)].join('\n'),
  );
}

function examplesOf(command: Command): string[] {
  let program = command;
  while (program.parent) program = program.parent;
  return (examplesByCommand.get(command) ?? []).map((line) =>
    (line.includes('$0') ? line : `$0 ${line}`).replaceAll('$0', program.name()),
  );
}

export function outputOption(): Option {
  return new Option('-o, --output <format>', 'print for programs').choices(['json']);
}

export function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export const port = wholeNumber(0, 65_535);

/** Makes a parser's complaint name the flag. */
function parsedBy<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(`${messageOf(error).replace(JSON.stringify(text), 'It')}.`);
    }
  };
}

export const durationMs = parsedBy((text) => {
  const lengthMs = parseDuration(text);
  if (lengthMs === 0) throw new RangeError('It must be more than zero');
  return lengthMs;
});

/** Checked here, and sent as it was written. */
export function duration(text: string): string {
  durationMs(text);
  return text.trim();
}

export const timestamp = parsedBy((text) => new Date(parseTimestamp(text)));

export const PAST_TIME = 'a duration ago, such as 1h, or an RFC 3339 time';

/** A duration counts from `nowMs`: back if `direction` is -1. */
function timeMsOf(text: string, nowMs: number, direction: 1 | -1): number {
  if (/^\d{4}-/.test(text)) return parseTimestamp(text);
  if (/^\s*\d/.test(text)) return Math.max(0, nowMs + direction * parseDuration(text));
  throw new RangeError(
    'It is neither a duration such as 1h nor an RFC 3339 time such as 2030-01-31T09:00:00Z',
  );
}

export function pastMs(ifFuture: string): (text: string) => number {
  return parsedBy((text) => {
    const timeMs = timeMsOf(text, Date.now(), -1);
    if (timeMs > Date.now()) throw new RangeError(`It is in the future, ${ifFuture}`);
    return timeMs;
  });
}

export const futureMs = parsedBy((text) => {
  const nowMs = Date.now();
  const timeMs = timeMsOf(text, nowMs, 1);
  if (timeMs < nowMs) throw new RangeError('It has passed: leave --at out to run now');
  if (timeMs >= Date.UTC(10_000)) throw new RangeError('It is beyond the year 9999');
  return timeMs;
});

export function withConnection(command: Command): Command {
  const url = new Option('--url <urls>', 'a node, or several with commas between them');
  return command
    .optionsGroup('Connection:')
    .addOption(url.env('PIECESTORE_URL').default('http://127.0.0.1:7070'))
    .addOption(new Option('--token <token>', 'the read or write token').env('PIECESTORE_TOKEN'))
    .addOption(new Option('--ca <file>', 'the certificate authority to trust').env('PIECESTORE_CA'));
}

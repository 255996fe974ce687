// What the definitions of all commands share. Definitions are loaded on every start, so they import nothing
// heavy: each action loads its own code.

import type { Command } from 'commander';
import { InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../common/logger.js';
import { parseDuration } from '../../common/units/duration.js';
import { parseQuantity } from '../../common/units/quantity.js';
import { formatTimestamp, parseTypedTime } from '../../common/units/timestamp.js';
import { note } from '../terminal/output.js';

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

/** Checked here, and sent in the spelling that every release takes. */
export function duration(text: string): string {
  durationMs(text);
  return text.replace(/\s/g, '').toLowerCase();
}

export const quantity = parsedBy(parseQuantity);

export const timestamp = parsedBy((text) => new Date(typedTimeMs(text)));

export const PAST_TIME = "a duration ago, such as 1h, or a time, such as '2030-01-31 09:00'";

/** Listings show whole seconds. With `wholeSecond`, a time pasted from one takes in all that happened in its second. */
function typedTimeMs(text: string, wholeSecond = false): number {
  const { timeMs, assumedOffset } = parseTypedTime(text);
  if (assumedOffset === undefined) return timeMs;
  const isPasted = wholeSecond && /:\d\d:\d\d\s*$/.test(text);
  const meantMs = isPasted ? Math.max(timeMs, Math.min(timeMs + 999, Date.now())) : timeMs;
  note(`Taking ${text.trim()} as local time (UTC${assumedOffset}): ${formatTimestamp(meantMs)}.`);
  return meantMs;
}

/** A duration counts from `nowMs`: back if `direction` is -1. */
function timeMsOf(text: string, nowMs: number, direction: 1 | -1, wholeSecond = false): number {
  if (/^\s*\d+[-/:]/.test(text)) return typedTimeMs(text, wholeSecond);
  if (/^\s*\d/.test(text)) return Math.max(0, nowMs + direction * parseDuration(text));
  throw new RangeError(
    'It is neither a duration such as 1h nor an RFC 3339 time such as 2030-01-31T09:00:00Z, nor a local one such as 2030-01-31 09:00',
  );
}

/** `bound` says whether the time starts or ends the span that the command looks at. */
export function pastMs(ifFuture: string, bound: 'start' | 'end' = 'end'): (text: string) => number {
  return parsedBy((text) => {
    const timeMs = timeMsOf(text, Date.now(), -1, bound === 'end');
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

export function withConnection(command: Command, token = 'the read or write token'): Command {
  const url = new Option('--url <urls>', 'a node, or several with commas between them');
  return command
    .optionsGroup('Connection:')
    .addOption(url.env('PIECESTORE_URL').default('http://127.0.0.1:7070'))
    .addOption(new Option('--token <token>', token).env('PIECESTORE_TOKEN'))
    .addOption(new Option('--ca <file>', 'the certificate authority to trust').env('PIECESTORE_CA'));
}

/** The URLs in the value of `--url`. One with no scheme is http. */
export function urlsOf(text: string): string[] {
  return text
    .split(/[\s,]+/)
    .filter(Boolean)
    .map((url) => (url.includes('://') ? url : `http://${url}`));
}

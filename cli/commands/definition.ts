// What the definitions of all commands share. Definitions are loaded on every start, so they import nothing
// heavy: each action loads its own code.

import type { Command } from 'commander';
import { InvalidArgumentError, Option } from 'commander';

export const DEFAULT_DATA = '.piecestore';

export interface Output {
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

export function examplesOf(command: Command): string[] {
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

export function duration(text: string): string {
  if (/^[1-9]\d*[smhdw]$/.test(text)) return text;
  throw new InvalidArgumentError('Give a whole number above 0 and one of s, m, h, d and w, such as 90m.');
}

export function timestamp(text: string): Date {
  const time = new Date(/^\d{4}-\d\d-\d\dT.*(Z|[+-]\d\d:\d\d)$/i.test(text) ? text : NaN);
  if (Number.isNaN(time.getTime()))
    throw new InvalidArgumentError('Give a time such as 2030-01-31T17:00:00Z.');
  return time;
}

export function withConnection(command: Command): Command {
  const url = new Option('--url <urls>', 'a node, or several with commas between them');
  return command
    .optionsGroup('Connection:')
    .addOption(url.env('PIECESTORE_URL').default('http://127.0.0.1:7070'))
    .addOption(new Option('--token <token>', 'the read or write token').env('PIECESTORE_TOKEN'))
    .addOption(new Option('--ca <file>', 'the certificate authority to trust').env('PIECESTORE_CA'));
}

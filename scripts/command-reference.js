// Writes the reference in docs/command.md from the commands themselves. Run it after a build.

import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { examplesOf } from '../dist/cli/commands/definition.js';
import { buildProgram } from '../dist/cli/program.js';

export const PAGE = fileURLToPath(new URL('../docs/command.md', import.meta.url));
const MARK = '<!-- What follows is written by scripts/command-reference.js. -->';

/** Every command that does something, with the words that lead to it. */
export function allCommands(parent = buildProgram('piecestore'), words = []) {
  return parent.commands.flatMap((command) => {
    const path = [...words, command.name()];
    return command.commands.length > 0 ? allCommands(command, path) : [{ path, command }];
  });
}

function section({ path, command }) {
  const help = command.createHelp();
  const options = command.options.filter((option) => option.helpGroupHeading !== 'Connection:');
  const rows = [
    ...command.registeredArguments.map((argument) => [argument.name(), help.argumentDescription(argument)]),
    ...options.map((option) => [option.flags, help.optionDescription(option)]),
  ].map(([term, meaning]) => `| \`${term}\` | ${meaning} |`);
  if (options.length < command.options.length)
    rows.push('| `--url`, `--token`, `--ca` | see [Connection](#connection) |');
  return [
    `### ${path.join(' ')}`,
    `\`${help.commandUsage(command)}\``,
    command.description(),
    ['| argument or flag | meaning |', '| --- | --- |', ...rows].join('\n'),
    ['```sh', ...examplesOf(command), '```'].join('\n'),
  ];
}

export async function commandPage() {
  const [written] = readFileSync(PAGE, 'utf8').split(MARK);
  const commands = allCommands();
  const index = commands.map(
    ({ path, command }) => `| [${path.join(' ')}](#${path.join('-')}) | ${command.summary()} |`,
  );
  const parts = [written, MARK, '## Commands', ['| command | does |', '| --- | --- |', ...index].join('\n')];
  const page = [...parts, ...commands.flatMap(section)].join('\n\n');
  return format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE, await commandPage());

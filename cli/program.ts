// The tree of commands, in the order in which `--help` shows them.

import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { defineClusterCommands, defineFsck } from './commands/cluster.js';
import { defineDataCommands } from './commands/data.js';
import { definePolicyCommands } from './commands/policy.js';
import { definePodCommands, defineUp } from './commands/processes.js';
import { defineS3 } from './commands/s3.js';
import { withExamples } from './commands/shared-options.js';
import { printable, standardOutput } from './terminal/output.js';

export function buildProgram(name: string): Command {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const { version, description } = JSON.parse(manifest) as { version: string; description: string };
  const program = new Command(name)
    .description(`${description}.`)
    .version(version, '-V, --version', 'print the version')
    .helpOption('-h, --help', 'show this help')
    .helpCommand(false)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      writeOut: (text) => standardOutput().write(text),
      outputError: (text, write) =>
        write(
          `piecestore: ${printable(
            text
              .replace(/^error: /, '')
              .trim()
              .replace('\n(', ' ('),
          )}\n`,
        ),
    });

  program.commandsGroup('Data:');
  defineDataCommands(program);
  program.commandsGroup('S3:');
  defineS3(program);
  program.commandsGroup('Cluster:');
  defineUp(program);
  defineClusterCommands(program);
  definePolicyCommands(program);
  defineFsck(program);
  program.commandsGroup('What the pods run:');
  definePodCommands(program);
  program.helpCommand('help [command]', 'show the help of a command');
  return withExamples(program, 'up', 'put photo.jpg photos/cat.jpg', 'get photos/cat.jpg copy.jpg', 'status');
}

import { buildProgram } from '../../dist/cli/program.js';

/** Every command that does something, with the words that lead to it. */
export function allCommands(parent = buildProgram('piecestore'), words: string[] = []) {
  return parent.commands.flatMap((command) => {
    const path = [...words, command.name()];
    return command.commands.length > 0 ? allCommands(command, path) : [{ path, command }];
  });
}

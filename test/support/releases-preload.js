// Makes `piecestore up` start each writer and verifier from the build that the test has chosen for it.

import childProcess from 'node:child_process';
import { readFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, join } from 'node:path';

const CHOICES = join(dirname(process.env.TEST_CONTROLS), 'programs.json');
const { spawn } = childProcess;

childProcess.spawn = (program, words, options) => {
  const role = { node: 'writer', verifier: 'verifier' }[words?.[1]];
  if (!role) return spawn(program, words, options);
  const node = words.find((word) => word.startsWith('--name=')).slice('--name='.length);
  const choices = JSON.parse(readFileSync(CHOICES, 'utf8'));
  return spawn(program, [choices[`${node}/${role}`] ?? choices.others, ...words.slice(1)], options);
};
syncBuiltinESMExports();

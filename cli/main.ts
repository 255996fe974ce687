#!/usr/bin/env node
// The process entry of `piecestore` and `kubectl piecestore`.

import { basename } from 'node:path';
import { explainError } from './error-messages.js';
import { buildProgram } from './program.js';
import { note } from './terminal/output.js';

function fail(error: unknown): void {
  const { message, exitCode } = explainError(error);
  if (message) note(`piecestore: ${message}`);
  if (process.env.PIECESTORE_DEBUG) console.error(error);
  // Whatever the command left open, such as a port or standard input, must not keep it alive.
  process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)));
}

const isPlugin = basename(process.argv[1] ?? '').startsWith('kubectl-');
buildProgram(isPlugin ? 'kubectl piecestore' : 'piecestore')
  .parseAsync()
  .catch(fail);

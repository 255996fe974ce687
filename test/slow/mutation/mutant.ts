// Loads a copy of the built writer that has one mistake in it. The verifier beside it runs from the sources, so
// even the modules that the two share are unchanged on its side.

import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT } from '../../cli/run-command.js';
import type { WriterCode } from '../../support/gc-harness.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';
import type { Mutation } from './mutations.js';

export interface Mistake {
  /** While this is false, the original expression runs. */
  on: boolean;
  /** How often the mistake has run. */
  reached: number;
}

export function loadMutant(mutation: Mutation): { code: WriterCode; mistake: Mistake } {
  const copy = temporaryDirectory();
  for (const folder of ['common', 'node']) {
    const filter = (path: string) => !path.endsWith('.d.ts');
    cpSync(join(ROOT, 'dist', folder), join(copy, folder), { recursive: true, filter });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  writeFileSync(join(copy, 'package.json'), '{ "type": "module" }');
  const path = join(copy, 'node', `${mutation.file}.js`);
  writeFileSync(path, mutate(readFileSync(path, 'utf8'), mutation));

  // Node's own loader, since the test runner's would transform every file of every copy.
  const load = createRequire(join(copy, 'node', 'index.js'));
  const modules = ['catalog/catalog', 'hashstore/engine', 'gc/job-runner', 'receipts/ledger'];
  const code = Object.assign({}, ...modules.map((module) => load(`./${module}.js`)));
  return { code, mistake: load(path).MISTAKE };
}

function mutate(source: string, { file, after, expression, mistake }: Mutation) {
  const anchor = after ?? expression;
  const count = source.split(anchor).length - 1;
  if (count !== 1) throw new Error(`${file} has \`${anchor}\` ${count} times: update the mutation`);
  const at = source.indexOf(expression, source.indexOf(anchor));
  if (at < 0) throw new Error(`${file} has no \`${expression}\` after \`${anchor}\`: update the mutation`);
  const choice = `(MISTAKE.on && ++MISTAKE.reached ? (${mistake}) : (${expression}))`;
  const rest = source.slice(at + expression.length);
  return `export const MISTAKE = { on: false, reached: 0 };\n${source.slice(0, at)}${choice}${rest}`;
}

// Runs Spin on the model: it writes a verifier in C, which is compiled and then visits every state.

import { execFile, execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { findProgram } from '../../support/debian.js';

export const MODEL = fileURLToPath(new URL('model.pml', import.meta.url));

const ADVICE = 'This test needs spin and gcc on PATH, or a Debian system to fetch them on.';

/** Spin runs gcc too, as its preprocessor. */
export async function findSpin() {
  const source = { packages: ['spin'], standalone: true, versionFlag: '-V', advice: ADVICE };
  const { program: spin } = await findProgram('spin', source);
  const { program: gcc, env } = await findProgram('gcc', { packages: ['gcc', 'libc6-dev'], advice: ADVICE });
  if (gcc === 'gcc') return { spin, env, flags: [] };

  // An unpacked gcc must be told where the C library is. Only the static one names no path of the system.
  const usr = join(gcc, '../..');
  const target = String(execFileSync(gcc, ['-print-multiarch'], { env })).trim();
  const paths = {
    PATH: `${usr}/bin:${env.PATH}`,
    CPATH: `${usr}/include/${target}:${usr}/include`,
    LIBRARY_PATH: `${usr}/lib/${target}`,
  };
  return { spin, env: { ...env, ...paths }, flags: ['-static'] };
}

export type Spin = Awaited<ReturnType<typeof findSpin>>;

/** Returns the steps that lead to a failed assertion, or nothing if no state has one. */
export async function counterexample({ spin, env, flags }: Spin, settings: Record<string, string | number>) {
  const folder = mkdtempSync(join(tmpdir(), 'spin-'));
  const run = async (program: string, ...words: string[]) =>
    (await promisify(execFile)(program, words, { cwd: folder, env, maxBuffer: 2 ** 26 })).stdout;
  try {
    cpSync(join(MODEL, '..'), folder, { recursive: true });
    const defines = Object.entries(settings).map(([name, value]) => `-D${name}=${value}`);
    await run(spin, ...defines, '-a', 'model.pml');
    // A search that ends at an early fault is over sooner than the optimizer.
    const optimize = settings.WITHOUT ? '-O0' : '-O1';
    await run('gcc', optimize, ...flags, '-w', '-DSAFETY', '-DNOREDUCE', '-DNOFAIR', '-o', 'pan', 'pan.c');
    // With -E it is no fault that a process waits for ever.
    const report = await run('./pan', '-E', '-n', '-w22');
    if (report.includes('pan:1: assertion violated')) {
      const replay = await run(spin, ...defines, '-T', '-t', 'model.pml');
      return replay.match(/^(owner|request|a read) .*|.*failed assertion/gm)!.join('\n');
    }
    if (!report.includes('errors: 0') || /not completed|too small/.test(report)) {
      throw new Error(`Spin did not visit every state:\n${report}`);
    }
    return undefined;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

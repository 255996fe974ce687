// Runs Spin on the model: it writes a verifier in C, which is compiled and then visits every state.

import { execFile, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CACHE } from '../../support/cache.js';
import { findProgram } from '../../support/debian.js';

export const MODEL = fileURLToPath(new URL('model.pml', import.meta.url));

export async function findSpin() {
  if (spawnSync('gcc', ['--version']).status !== 0) throw new Error('Spin needs gcc, which is not on PATH.');
  if (spawnSync('spin', ['-V']).status === 0) return 'spin';
  const unpacked = join(CACHE, 'spin/usr/bin/spin');
  const advice = 'This test needs spin on PATH, or a Debian system to fetch it on.';
  // This unpacks Spin, and then takes it for broken, since it has no `--version`.
  await findProgram('spin', { packages: ['spin'], standalone: true, advice }).catch((error) => {
    if (!existsSync(unpacked)) throw error;
  });
  return unpacked;
}

/** Returns the steps that lead to a failed assertion, or nothing if no state has one. */
export async function counterexample(spin: string, settings: Record<string, string | number>) {
  const folder = mkdtempSync(join(tmpdir(), 'spin-'));
  const run = async (program: string, ...words: string[]) =>
    (await promisify(execFile)(program, words, { cwd: folder, maxBuffer: 2 ** 26 })).stdout;
  try {
    cpSync(join(MODEL, '..'), folder, { recursive: true });
    const defines = Object.entries(settings).map(([name, value]) => `-D${name}=${value}`);
    await run(spin, ...defines, '-a', 'model.pml');
    // A search that ends at an early fault is over sooner than the optimizer.
    const optimize = settings.WITHOUT ? '-O0' : '-O1';
    await run('gcc', optimize, '-w', '-DSAFETY', '-DNOREDUCE', '-DNOFAIR', '-o', 'pan', 'pan.c');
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

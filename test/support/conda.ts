// Finds a program of which Debian has no recent build: the one on PATH if it is recent enough, or else a pinned one
// from conda-forge, which micromamba unpacks into the cache folder without root.

import { execFile } from 'node:child_process';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { cached } from './cache.js';

const FETCH_TIMEOUT_MS = 480_000;

export interface CondaSource {
  /** Each as NAME=VERSION. */
  packages: string[];
  /** The oldest release that will do, as MAJOR.MINOR. */
  oldest: string;
  /** What makes the program print its version, and fail if it lacks something. */
  versionWords: string[];
}

const run = promisify(execFile);

/** `env` is for the program. micromamba gets this process's own, which says how to reach its packages. */
export async function findRecentProgram(name: string, source: CondaSource, env: NodeJS.ProcessEnv) {
  const { packages, oldest, versionWords } = source;
  const check = async (program: string) => {
    const version = /\d+\.\d+/.exec((await run(program, versionWords, { env })).stdout)?.[0] ?? '0';
    if (version.localeCompare(oldest, 'en', { numeric: true }) < 0)
      throw new Error(`${program} is ${version}`);
    return program;
  };
  try {
    return await check(name).catch(async () => check(join(await fetchPackages(packages), 'bin', name)));
  } catch (cause) {
    const advice = `These tests need ${name} ${oldest} or later on PATH, or micromamba to fetch ${packages.join(' and ')} from conda-forge.`;
    throw new Error(advice, { cause });
  }
}

async function fetchPackages(packages: string[]) {
  const name = packages.join('-').replaceAll('=', '-');
  const folder: string = await cached(name, async (work: string) => {
    const cache = dirname(work);
    // Programs have their folder's path written into them, and it is renamed once it is whole.
    const places = ['-p', join(work, 'env'), '--relocate-prefix', join(cache, name, 'env')];
    const sources = ['-r', join(cache, 'micromamba'), '--override-channels', '-c', 'conda-forge'];
    await run('micromamba', ['create', '-q', '-y', ...places, ...sources, ...packages], {
      timeout: FETCH_TIMEOUT_MS,
    });
  });
  return join(folder, 'env');
}

// Finds a server that tests need: the one on PATH, or else Debian's, unpacked into the cache folder without root.
// A download must not block the test's event loop, or `fetch` reuses connections that were closed meanwhile.

import { execFile, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'piecestore');

interface Source {
  /** The first names the folder in the cache. The libraries that they need and the system lacks come too. */
  packages: string[];
  /** The programs need none of the packages' dependencies. */
  standalone?: boolean;
  /** What to tell someone on whose system this does not work. */
  advice: string;
  cache?: string;
  /** The flag that makes the program print its version. */
  versionFlag?: string;
}

const works = (program: string, flag = '--version', env = process.env) =>
  spawnSync(program, [flag], { env }).status === 0;

export async function findProgram(name: string, source: Source) {
  const { packages, standalone, advice, cache = CACHE, versionFlag } = source;
  if (works(name, versionFlag)) return { program: name, env: process.env };
  const root = join(cache, packages[0]!);
  try {
    if (!existsSync(root)) await fetchPackages(packages, cache, root, standalone);
    const libraries = ['usr/lib', 'lib'].map((folder) => join(root, folder)).filter(existsSync);
    const folders = libraries.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)));
    const env = { ...process.env, LD_LIBRARY_PATH: folders.join(':') };
    const program = join(root, 'usr/bin', name);
    if (!works(program, versionFlag, env))
      throw new Error(`${program} does not run: remove ${root} to fetch it again`);
    return { program, env };
  } catch (cause) {
    throw new Error(advice, { cause });
  }
}

async function fetchPackages(packages: string[], cache: string, root: string, standalone = false) {
  if (!works('apt-get')) throw new Error('this system has no apt-get');
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, 'fetching-'));
  const run = async (program: string, ...words: string[]) =>
    (await promisify(execFile)(program, words, { cwd: work, timeout: 110_000 })).stdout;
  try {
    // Package lists of our own: the system's may be empty or old, and only root can renew them.
    mkdirSync(join(work, 'lists/partial'), { recursive: true });
    const own = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}`, 'Debug::NoLocking=1'];
    const apt = (...words: string[]) => run('apt-get', ...own.flatMap((option) => ['-o', option]), ...words);
    await apt('update');
    const plan = standalone ? '' : await apt('install', '--simulate', '--no-install-recommends', ...packages);
    const missing = [...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name!);
    await apt('download', ...new Set([...packages, ...missing]));
    const downloads = readdirSync(work).filter((name) => name.endsWith('.deb'));
    for (const name of downloads) await run('dpkg-deb', '-x', name, 'root');
    renameSync(join(work, 'root'), root);
  } catch (error) {
    // Another test file may have been quicker.
    if (!existsSync(root)) throw error;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

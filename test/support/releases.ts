// A cluster whose processes are each of release 0.1.0 or of this checkout, as the test chooses.

import { execFile } from 'node:child_process';
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { cached } from './cache.js';
import { type LocalCluster, type LocalClusterOptions, ownCluster } from './local-cluster.js';

const RELEASE = '0.1.0';
const COMMIT = '7d840edcda2e3d95ecfb8a925eadafa1bc86e6ef';
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const PRELOAD = new URL('releases-preload.js', import.meta.url).href;
const MAIN = 'dist/cli/main.js';

type Role = 'writer' | 'verifier';
type Build = 'released' | 'current';

const run = promisify(execFile);

function buildRelease() {
  return cached(`release-${RELEASE}`, async (folder) => {
    const archive = join(folder, 'source.tar');
    await run('git', ['archive', '--output', archive, COMMIT], { cwd: CHECKOUT }).catch((cause) => {
      const advice = 'In a shallow clone, run `git fetch --unshallow`.';
      throw new Error(`Release ${RELEASE} is built from commit ${COMMIT}, which git cannot find. ${advice}`, {
        cause,
      });
    });
    await run('tar', ['-xf', archive], { cwd: folder });
    rmSync(archive);
    // The release's own script installs its packages only if ours are no longer the same.
    const options = { recursive: true, verbatimSymlinks: true };
    cpSync(join(CHECKOUT, 'node_modules'), join(folder, 'node_modules'), options);
    await run(process.execPath, ['scripts/prepare.js'], { cwd: folder });
  });
}

/** For the running test alone. At first every process is of the release, the operator too. */
export async function releasedCluster(options: LocalClusterOptions = {}) {
  const mains = { released: join(await buildRelease(), MAIN), current: join(CHECKOUT, MAIN) };
  let operator: Build = 'released';
  const choices: Record<string, string> = { others: mains.released };

  function writeChoices({ folder }: LocalCluster) {
    const path = join(folder, 'programs.json');
    writeFileSync(`${path}.new`, JSON.stringify(choices));
    renameSync(`${path}.new`, path);
  }

  const cluster = await ownCluster({
    ...options,
    env: { ...options.env, NODE_OPTIONS: `--import=${PRELOAD} ${options.env?.NODE_OPTIONS ?? ''}` },
    launcher(starting) {
      writeChoices(starting);
      return ['bash', '-c', 'exec "$1" "$0" "${@:3}"', mains[operator]];
    },
  });

  return Object.assign(cluster, {
    /** The nodes end with the operator, and start again as they were. */
    async upgradeOperator() {
      await cluster.down();
      operator = 'current';
      await cluster.up();
    },

    /** Takes effect when the process next starts. */
    install(build: Build, ordinal: number, role: Role) {
      choices[`${cluster.name}-${ordinal}/${role}`] = mains[build];
      writeChoices(cluster);
    },

    /** What the process is in fact running. */
    async buildOf(ordinal: number, role: Role) {
      const words = readFileSync(`/proc/${await cluster.pid(ordinal, role)}/cmdline`, 'utf8').split('\0');
      return (['released', 'current'] as const).find((build) => words.includes(mains[build]));
    },
  });
}

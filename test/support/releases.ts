// A cluster whose processes are each of release 0.1.0 or of this checkout, as the test chooses.

import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type LocalCluster, type LocalClusterOptions, ownCluster } from './local-cluster.js';
import { buildRelease } from './releases-build.js';

const PRELOAD = new URL('releases-preload.js', import.meta.url).href;
const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

type Role = 'writer' | 'verifier';
type Build = 'released' | 'current';

/** For the running test alone. At first every process is of the release, the operator too. */
export async function releasedCluster(options: LocalClusterOptions = {}) {
  const mains = { released: await buildRelease(), current: MAIN };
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

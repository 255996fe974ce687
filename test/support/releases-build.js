// Builds release 0.1.0 from its commit. It is JavaScript so that the benchmark can load it too.

import { execFile } from 'node:child_process';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { cached } from './cache.js';

export const RELEASE = '0.1.0';
const COMMIT = '7d840edcda2e3d95ecfb8a925eadafa1bc86e6ef';
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const NO_COMMIT =
  `Release ${RELEASE} is built from commit ${COMMIT}, which git cannot find here. ` +
  'In a shallow clone, run `git fetch --unshallow`. A copy without history will not do: clone the repository.';

const run = promisify(execFile);

/** Returns the path of the release's command. */
export async function buildRelease() {
  const built = await cached(`release-${RELEASE}`, async (folder) => {
    const archive = join(folder, 'source.tar');
    await run('git', ['archive', '--output', archive, COMMIT], { cwd: CHECKOUT }).catch((cause) => {
      throw new Error(cause.code === 'ENOENT' ? `Building release ${RELEASE} needs git.` : NO_COMMIT, {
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
  return join(built, 'dist/cli/main.js');
}

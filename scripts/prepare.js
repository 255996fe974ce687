// Makes a checkout ready to run, and touches nothing that already is: installs the locked packages if any
// is missing or of another version, then builds what changed. It prints only to standard error, which keeps
// the output of `npm pack --silent` usable. It is JavaScript because it runs before the compiler is installed.

import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const COMPILER = 'node_modules/typescript/bin/tsc';

/** @param {string} path */
function readJson(path) {
  return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
}

function isInstalled() {
  // As `prepare` this runs at the end of an install, which must not be redone. So only check for the compiler.
  if (process.env.npm_lifecycle_event === 'prepare') return existsSync(COMPILER);
  return Object.entries(readJson('package-lock.json').packages).every(([path, { version, optional }]) => {
    const installed = readJson(`${path}/package.json`);
    return path === '' || (installed ? installed.version.replace(/^v/, '') === version : optional);
  });
}

/**
 * @param {string} program
 * @param {string[]} parameters
 */
function run(program, ...parameters) {
  const { status, error } = spawnSync(program, parameters, { stdio: ['ignore', 2, 2] });
  if (error) console.error(`cannot run ${program}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
if (!isInstalled()) {
  // The npm that called us passes its own settings on, such as --global and --dry-run.
  const settings = ['--global=false', '--dry-run=false', '--include=dev', '--ignore-scripts'];
  run('npm', 'ci', ...settings, '--no-audit', '--no-fund');
}
run(process.execPath, COMPILER, '--build');
chmodSync('dist/cli/main.js', 0o755);

// How long commands take from start to end, as a ratio to `node -e 0`. The runs take turns, so that a busy
// machine slows all alike. Run `node test/bench/start-up.js` after a build.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROUNDS = 21;
const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const COMMANDS = [
  '--help',
  'policy plan versions=1 ttl=1d',
  'put file name',
  'get name copy',
  'ls',
  'status',
  'apply -f cluster.json',
  'compact',
];

const probe = createServer().listen(0, '127.0.0.1');
await once(probe, 'listening');
const { port } = probe.address();
probe.close();

const cwd = mkdtempSync(join(tmpdir(), 'piecestore-'));
const options = {
  cwd,
  stdio: 'ignore',
  env: { PATH: process.env.PATH, PIECESTORE_URL: `http://127.0.0.1:${port}` },
};
const resource = { apiVersion: 'piecestore.dev/v1alpha1', kind: 'StoreCluster', metadata: { name: 'demo' } };
writeFileSync(join(cwd, 'cluster.json'), JSON.stringify(resource));
writeFileSync(join(cwd, 'file'), 'content');

function timeMs(words) {
  const startMs = performance.now();
  if (spawnSync(process.execPath, words, options).status !== 0) throw new Error(`${words.join(' ')} failed`);
  return performance.now() - startMs;
}

const up = spawn(process.execPath, [MAIN, 'up', '-f', 'cluster.json', '--port', String(port)], options);
try {
  const ready = () =>
    spawnSync(process.execPath, [MAIN, 'apply', '-f', 'cluster.json', '--timeout', '1m'], options);
  for (let tries = 0; ready().status !== 0; tries++)
    if (tries === 20) throw new Error('the cluster did not start');

  const runs = [['-e', '0'], ...COMMANDS.map((command) => [MAIN, ...command.split(' ')])];
  const rounds = Array.from({ length: ROUNDS }, () => runs.map(timeMs));
  const medians = runs.map(
    (_, index) => rounds.map((round) => round[index]).sort((a, b) => a - b)[ROUNDS >> 1],
  );
  ['node -e 0', ...COMMANDS].forEach((name, index) => {
    const ratio = (medians[index] / medians[0]).toFixed(2);
    console.log(`${name.padEnd(32)}${medians[index].toFixed(0).padStart(5)} ms  ${ratio}x`);
  });
} finally {
  up.kill();
  await once(up, 'close');
  rmSync(cwd, { recursive: true });
}

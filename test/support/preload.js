// Loaded by NODE_OPTIONS into every process of a test's cluster, so that the product needs no switch for tests.
// The file that TEST_CONTROLS names says how far each clock is shifted, which processes may not start, and
// which disks are faulty.

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { injectDiskFaults } from './faulty-disk.js';

const read = () => JSON.parse(readFileSync(process.env.TEST_CONTROLS, 'utf8'));
const node = process.argv.find((word) => word.startsWith('--name='))?.slice('--name='.length);
const role = { node: 'writer', verifier: 'verifier' }[process.argv[2]];

let controls = read();
function refresh() {
  try {
    controls = read();
  } catch {
    // The test is over, and has removed its folder.
  }
  return controls;
}
setInterval(refresh, 200).unref();

if (role && controls.disks) await injectDiskFaults(() => refresh().disks[node]);

const realNow = Date.now;
Date.now = () => realNow() + (controls.shiftsMs.all ?? 0) + (controls.shiftsMs[node] ?? 0);

while (controls.held.includes(`${node}/${role}`)) {
  if (!process.connected) process.exit();
  await sleep(100);
}

// The cluster ends with the test's process, however that ends.
if (process.argv[2] === 'up')
  process.stdin
    .on('end', () => process.kill(process.pid, 'SIGTERM'))
    .resume()
    .unref();

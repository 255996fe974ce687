// Loaded by NODE_OPTIONS into every process of a test's cluster, so that the product needs no switch for tests.
// The file that TEST_CONTROLS names says how far each clock is shifted, and which processes may not start.

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const read = () => JSON.parse(readFileSync(process.env.TEST_CONTROLS, 'utf8'));
const node = process.argv.find((word) => word.startsWith('--name='))?.slice('--name='.length);
const role = { node: 'writer', verifier: 'verifier' }[process.argv[2]];

let controls = read();
setInterval(() => {
  try {
    controls = read();
  } catch {
    // The test is over, and has removed its folder.
  }
}, 200).unref();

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

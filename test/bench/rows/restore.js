// `piecestore restore --wait` of a folder, from the start of the command to its end, on a node with a million
// objects. Filling the node takes minutes, so the rows share one.

import assert from 'node:assert';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../../../dist/cli/client/client.js';
import { start } from '../catalog/calls.js';
import { contentOf, nameOf } from '../engine/objects.js';
import { startPiecestore } from '../http/servers.js';
import { median } from '../runner/measure.js';

const NODE = 'bench-0';
const SMALL_RESTORES = 5;
/** Of each folder. The others are checked by their SHA-256 in a listing. */
const DOWNLOADS = 100;

let measured;

/** Returns a time for each state of the folders. */
async function fill(bench, volume, folders) {
  const [verifier, writer] = [0, 1].map(() => start('../engine/fill-node.js', { volume, node: NODE }));
  const stop = () => Promise.all([verifier.stop(), writer.stop()]);
  bench.defer(stop);
  await verifier.call('verify');
  await writer.call('open');
  const times = {};
  for (const state of ['good', 'spoiled']) {
    for (const folder of folders) {
      if (state === 'good' || folder.restored) await writer.call('write', folder, state);
    }
    times[state] = new Date();
    while (Date.now() <= times[state]) await sleep(1);
  }
  await writer.call('close');
  await stop();
  return times;
}

async function expectState(client, { prefix, count }, state) {
  const listing = client.listObjects({ prefix })[Symbol.asyncIterator]();
  for (let number = 0; number < count; number++) {
    const [name, content] = [nameOf(prefix, number), contentOf(prefix, number, state)];
    if (content === undefined) continue;
    const { value } = await listing.next();
    assert.deepEqual(
      [value?.name, value?.sha256],
      [name, createHash('sha256').update(content).digest('hex')],
    );
    if (number % Math.ceil(count / DOWNLOADS) > 0) continue;
    assert.equal(await text((await client.getObject(name)).body), content);
  }
  assert((await listing.next()).done, `${prefix} has too many objects`);
}

async function measureBoth(bench) {
  const objects = bench.quick ? 50_000 : 1_000_000;
  const small = { prefix: 'small/', count: 100, restored: true };
  const large = { prefix: 'large/', count: objects / 10, restored: true };
  const others = ['archive/', 'videos/'].map((prefix) => ({
    prefix,
    count: (objects - small.count - large.count) / 2,
  }));
  const node = await startPiecestore(bench, { nodes: 1 });
  await node.stop();
  const times = await fill(bench, join(node.cwd, '.piecestore', NODE), [small, large, ...others]);
  await node.start();
  const client = new Client({ url: node.origin });
  bench.defer(() => client.close());

  const restoreSeconds = async (folder, state) => {
    const flags = ['--prefix', folder.prefix, '--to', times[state].toISOString(), '--exact', '--wait'];
    const startMs = performance.now();
    await node.command('restore', ...flags);
    const seconds = (performance.now() - startMs) / 1000;
    console.error(`${folder.count} of ${objects} objects went back in ${seconds.toFixed(2)} s`);
    await expectState(client, folder, state);
    return seconds;
  };

  for (const folder of [small, large]) await expectState(client, folder, 'spoiled');
  const samples = [];
  // Each restore undoes the one before.
  for (let turn = 0; turn < SMALL_RESTORES; turn++) {
    samples.push(await restoreSeconds(small, turn % 2 === 0 ? 'good' : 'spoiled'));
  }
  await expectState(client, large, 'spoiled');
  const figures = { small: median(samples), large: await restoreSeconds(large, 'good') };
  for (const folder of [small, ...others]) await expectState(client, folder, 'good');
  return figures;
}

function restoreRow(size, title, limit) {
  return {
    ...{ name: `restore-${size}`, title, unit: 's', lowerIsBetter: true, rounds: 1, limit },
    async setUp(bench) {
      measured ??= await measureBoth(bench);
      return { piecestore: () => measured[size] };
    },
  };
}

export const rows = [
  restoreRow('small', 'Taking 100 objects of a million back to a time', 2),
  restoreRow('large', 'Taking 100,000 objects of a million back to a time', 120),
];

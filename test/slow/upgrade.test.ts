// From release 0.1.0, built from its commit, to this checkout.

import { expect, onTestFinished, test } from 'vitest';
import { CheckedLoad } from '../support/checked-load.js';
import { eventually } from '../support/eventually.js';
import { releasedCluster } from '../support/releases.js';

const NODES = [0, 1, 2];
const ROLES = ['writer', 'verifier'] as const;
const REQUESTS_PER_STAGE = 100;

test('a cluster of the release upgrades node by node, and no request fails', async () => {
  const cluster = await releasedCluster({ spec: { nodes: 3, gc: { policy: 'versions = 1', trashDays: 0 } } });

  let serving = NODES;
  const urls = () => Promise.all(serving.map((node) => cluster.url(node)));
  const startLoad = (seed: number) => {
    const load = new CheckedLoad({ urls, workers: 4, requestsPerSecond: 60, seed });
    onTestFinished(() => load.cancel());
    return load;
  };
  const builds = () => Promise.all(NODES.flatMap((node) => ROLES.map((role) => cluster.buildOf(node, role))));

  /** Stops the process as a pod is stopped, and waits for its successor. */
  async function replace(build: 'released' | 'current', node: number, role: (typeof ROLES)[number]) {
    cluster.install(build, node, role);
    process.kill(await cluster.pid(node, role), 'SIGTERM');
    await eventually(async () => expect(await cluster.buildOf(node, role)).toBe(build));
  }

  async function expectToWork(load: CheckedLoad, { collect = false } = {}) {
    await cluster.settled();
    await load.advance(REQUESTS_PER_STAGE);
    if (collect) await cluster.command('compact', '--wait');
    expect(load.result.failures).toEqual([]);
  }

  async function createThrough(node: number) {
    const request = { method: 'PUT', headers: { 'if-none-match': '*' }, body: 'once' };
    const response = await fetch(`${await cluster.url(node)}/v1/objects/created`, request);
    return { status: response.status, text: await response.text() };
  }

  /** The node is one that has been upgraded. */
  async function expectFirstLevel(node: number) {
    expect(await cluster.status()).toMatchObject({ featureLevel: 1 });
    expect(await createThrough(node)).toEqual({
      status: 501,
      text: expect.stringContaining('feature level'),
    });
  }

  // The release stores some data by itself. The operator goes first, and on one machine its nodes stop with it.
  const before = startLoad(1);
  await expectToWork(before);
  await before.cancel();
  await cluster.upgradeOperator();
  await cluster.settled();
  expect(await builds()).toEqual(Array(6).fill('released'));

  // One node goes ahead, and is rolled back.
  const load = startLoad(2);
  for (const role of ROLES) await replace('current', 2, role);
  await expectToWork(load, { collect: true });
  await expectFirstLevel(2);
  for (const role of ROLES) await replace('released', 2, role);
  await expectToWork(load);

  // The operator restarts each node in turn. One verifier stays behind.
  for (const node of NODES) for (const role of ROLES) cluster.install('current', node, role);
  cluster.install('released', 2, 'verifier');
  await cluster.patchSpec({ image: 'piecestore:next' });
  await expectToWork(load, { collect: true });
  expect(await builds()).toEqual([...Array(5).fill('current'), 'released']);
  await expectFirstLevel(0);

  // With the last process the level rises by itself.
  await replace('current', 2, 'verifier');
  await cluster.statusWhere(({ featureLevel }) => featureLevel === 2);
  await expectToWork(load);
  for (const node of NODES) expect((await createThrough(node)).status).toBe(node === 0 ? 201 : 412);

  // Now there is no way back. The release refuses the volume, and leaves it fit for its successor.
  serving = [0, 2];
  await replace('released', 1, 'writer');
  await eventually(() => expect(cluster.log).toContain('run a newer release'));
  await load.advance(REQUESTS_PER_STAGE);
  await replace('current', 1, 'writer');
  await cluster.settled();
  serving = NODES;
  await expectToWork(load, { collect: true });

  expect((await load.stop()).failures).toEqual([]);
  expect((await before.stop()).failures).toEqual([]);
  expect(cluster.log).not.toContain('rejected a compaction');
});

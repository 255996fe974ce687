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

  const startLoad = (seed: number) => {
    const load = new CheckedLoad({ urls: () => cluster.urls(3), workers: 4, requestsPerSecond: 60, seed });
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

  async function expectToWork(load: CheckedLoad) {
    await cluster.settled();
    await load.advance(REQUESTS_PER_STAGE);
    await cluster.command('compact', '--wait');
    expect(load.result.failures).toEqual([]);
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
  await expectToWork(load);
  for (const role of ROLES) await replace('released', 2, role);
  await expectToWork(load);

  // The operator restarts each node in turn. One verifier stays behind.
  for (const node of NODES) for (const role of ROLES) cluster.install('current', node, role);
  cluster.install('released', 2, 'verifier');
  await cluster.patchSpec({ image: 'piecestore:next' });
  await expectToWork(load);
  expect(await builds()).toEqual([...Array(5).fill('current'), 'released']);

  await replace('current', 2, 'verifier');
  await expectToWork(load);

  expect((await load.stop()).failures).toEqual([]);
  expect((await before.stop()).failures).toEqual([]);
  expect(cluster.log).not.toContain('rejected a compaction');
});

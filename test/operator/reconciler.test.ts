import { describe, expect, it } from 'vitest';
import { MAX_NODES } from '../../common/layout.js';
import { ModelCluster } from './model-cluster.js';

/** What each count grows by during the work. */
async function costOf(cluster: ModelCluster, work: () => Promise<unknown>) {
  for (const key of Object.keys(cluster.counts)) Object.assign(cluster.counts, { [key]: 0 });
  await work();
  return { ...cluster.counts };
}

it('a settled cluster causes no status write and no directive, although its disks fill a little', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  await cluster.pass(5);
  cluster.invariant = () => cluster.nodes.forEach((node) => (node.liveBytes += 1e6));
  expect(await costOf(cluster, () => cluster.pass(600))).toMatchObject({ statusWrites: 0, directives: 0 });
});

it('neither does one that is stalled, or has a node away', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.edit((spec) => (spec.gc.policy = 'nonsense'));
  cluster.nodes[0]!.away = true;
  cluster.request('compaction');
  await cluster.pass(60);
  expect(await costOf(cluster, () => cluster.pass(300))).toMatchObject({ statusWrites: 0, directives: 0 });
});

it('a new operator takes over a settled cluster without a status write', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  await cluster.pass(5);
  cluster.killOperators();
  cluster.startOperator();
  expect(await costOf(cluster, () => cluster.pass(60))).toMatchObject({ statusWrites: 0 });
});

it('two operators at once run each request once', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.startOperator();
  cluster.request('restore');
  cluster.request('compaction');
  await cluster.settle();
  expect([cluster.jobCounts, cluster.nodes[0]!.restores]).toEqual([[1, 1, 1], [1]]);
});

it('damage beyond repair is listed, and Replicated is false until it is dealt with', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.nodes[1]!.damage = ['object a.txt'];
  await cluster.pass(5);
  expect(cluster.condition('Replicated')).toMatchObject({ status: 'False', reason: 'Damaged' });
  expect(cluster.condition('Replicated').message).toContain(
    'demo-1: 1 damaged and beyond repair: object a.txt',
  );
  cluster.nodes[1]!.damage = [];
  await cluster.pass(5);
  expect(cluster.condition('Replicated').status).toBe('True');
});

// These are the figures under "Limits" in docs/operations.md. Run with --reporter=verbose to see them.
describe(`with ${MAX_NODES} nodes`, () => {
  const statusBytes = (cluster: ModelCluster) => JSON.stringify(cluster.status).length;

  it('scaling, a roll-out, a restore and a round finish, with a small status and little traffic', async ({
    annotate,
  }) => {
    const cluster = await ModelCluster.settled({ nodes: MAX_NODES - 1, compaction: { maxConcurrent: 25 } });
    const scaling = await costOf(cluster, () => (cluster.edit((spec) => spec.nodes++), cluster.settle()));
    const rollout = await costOf(
      cluster,
      () => (cluster.edit((spec) => (spec.gc.policy = 'versions = 3')), cluster.settle()),
    );
    const restore = await costOf(cluster, () => (cluster.request('restore'), cluster.settle()));
    const round = await costOf(cluster, () => (cluster.request('compaction'), cluster.settle()));
    await cluster.pass(3);
    const idle = await costOf(cluster, () => cluster.pass(10));
    await annotate(JSON.stringify({ status: statusBytes(cluster), idle, scaling, rollout, restore, round }));

    expect(cluster.jobCounts).toEqual(Array(MAX_NODES).fill(1));
    expect(statusBytes(cluster)).toBeLessThan(80_000);
    expect(idle).toMatchObject({ statusWrites: 0, directives: 0, reports: 10 * 2 * MAX_NODES });
    expect(idle.reportBytes / 10).toBeLessThan(170_000);
    for (const { directiveBytes } of [scaling, rollout, restore, round])
      expect(directiveBytes).toBeLessThan(4e6);
  });

  it("the longest policies in mid-roll-out keep the status within etcd's 1.5 MiB", async ({ annotate }) => {
    const longest = (term: string) =>
      `any(${Array(Math.floor(1019 / (term.length + 1))).fill(term)})`.padEnd(1024);
    const cluster = await ModelCluster.settled({ nodes: MAX_NODES, gc: { policy: longest('versions=3') } });
    let most = 0;
    cluster.edit((spec) => (spec.gc.policy = longest('ttl=1d')));
    await cluster.until(() => {
      most = Math.max(most, statusBytes(cluster));
      return cluster.status.gc.steps[2]?.completedAt;
    });
    await annotate(`the status reached ${most} bytes`);
    expect(most).toBeLessThan(1 << 20);
  });
});

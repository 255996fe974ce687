import { describe, expect, it } from 'vitest';
import { ModelCluster } from '../model-cluster.js';

const running = ({ nodes }: ModelCluster) => nodes.filter(({ pod }) => pod).length;

async function scale(cluster: ModelCluster, nodes: number, replicationFactor?: number) {
  cluster.edit((spec) => Object.assign(spec, { nodes, replicationFactor }));
  await cluster.settle();
  return cluster.status.layout!.current;
}

describe('scaling', () => {
  it('the replication factor grows with the nodes up to 3, and never falls by itself', async () => {
    const cluster = await ModelCluster.settled({});
    expect(await scale(cluster, 2)).toEqual({ nodes: 2, replicationFactor: 2 });
    expect(await scale(cluster, 6)).toEqual({ nodes: 6, replicationFactor: 3 });
    expect(await scale(cluster, 6, 5)).toEqual({ nodes: 6, replicationFactor: 5 });
    expect(await scale(cluster, 5)).toEqual({ nodes: 5, replicationFactor: 5 });
    expect(await scale(cluster, 1, 1)).toEqual({ nodes: 1, replicationFactor: 1 });
    expect(running(cluster)).toBe(1);
  });

  it('a size below the replication factor is refused with a message, and nothing changes', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    cluster.edit((spec) => (spec.nodes = 2));
    await cluster.pass(30);
    expect(cluster.condition('Stalled')).toMatchObject({ status: 'True', reason: 'TooFewNodes' });
    expect(cluster.condition('Stalled').message).toContain('2 is below the replication factor of 3');
    expect([running(cluster), cluster.status.layout!.number]).toEqual([3, 0]);
  });

  it('a pod goes only once those that stay have copied its data and taken the settled layout', async () => {
    const cluster = await ModelCluster.settled({ nodes: 5 });
    cluster.nodes[1]!.takesMs.sync = Infinity;
    cluster.edit((spec) => (spec.nodes = 3));
    await cluster.pass(60);
    expect(cluster.condition('Reconciling').message).toContain('waiting for demo-1 to catch up');
    expect(running(cluster)).toBe(5);

    cluster.nodes[2]!.deaf.add('writer');
    cluster.nodes[1]!.takesMs.sync = 1;
    await cluster.pass(60);
    expect(cluster.condition('Reconciling').message).toContain('will stop once demo-2 has the new layout');
    expect(running(cluster)).toBe(5);

    cluster.nodes[2]!.deaf.clear();
    await cluster.settle();
    expect(running(cluster)).toBe(3);
  });

  it('no data moves to a node that has not come up, and the change can be called off', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    await scale(cluster, 4);
    await scale(cluster, 3);
    const { layout } = cluster.status;
    cluster.nodes[3]!.away = true;
    cluster.edit((spec) => (spec.nodes = 4));
    await cluster.pass(60);
    expect(cluster.status.layout).toEqual(layout);

    Object.assign(cluster.nodes[3]!, { away: false }).takesMs.sync = Infinity;
    await cluster.until(() => cluster.status.layout!.next);
    expect(await scale(cluster, 3)).toEqual(layout!.current);
    expect(running(cluster)).toBe(3);
  });

  it('a node that is gone for good can be scaled away, with what it owed', async () => {
    const cluster = await ModelCluster.settled({ nodes: 4 });
    cluster.nodes[3]!.away = true;
    cluster.request('restore');
    cluster.request('compaction');
    await cluster.pass(30);
    expect(await scale(cluster, 3)).toEqual({ nodes: 3, replicationFactor: 3 });
    expect([cluster.status.restore.pendingNodes, cluster.status.compaction.pendingNodes]).toEqual([[], []]);
  });

  it.each(['begins', 'ends'])('no change %s while a reachable node is restoring', async (moment) => {
    const cluster = await ModelCluster.settled({ nodes: 4 });
    cluster.nodes[3]!.takesMs.restore = Infinity;
    cluster.edit((spec) => (spec.nodes = 3));
    if (moment === 'ends') await cluster.until(() => cluster.status.layout!.next);
    cluster.request('restore');
    await cluster.pass(60);
    expect(cluster.status.layout!.number).toBe(moment === 'ends' ? 1 : 0);
    expect(cluster.condition('Reconciling').message).toContain('waiting for the restore');
    cluster.nodes[3]!.takesMs.restore = 1;
    await cluster.settle();
    expect(cluster.nodes[3]!.restores).toEqual([1]);
  });

  it('a restore that lacks a majority does not keep the lost node from being scaled away', async () => {
    const cluster = await ModelCluster.settled({ nodes: 2 });
    cluster.nodes[0]!.takesMs.restore = Infinity;
    cluster.nodes[1]!.away = true;
    cluster.request('restore');
    cluster.edit((spec) => Object.assign(spec, { nodes: 1, replicationFactor: 1 }));
    await cluster.until(() => running(cluster) === 1);
    expect(cluster.status.restore.pendingNodes).toEqual(['demo-0']);
  });
});

describe('upgrades', () => {
  const images = ({ nodes }: ModelCluster) => nodes.map(({ pod }) => pod?.image);

  it('take one node down at a time, also when the operator keeps being replaced', async () => {
    const cluster = await ModelCluster.settled({ nodes: 5, image: 'old' });
    cluster.invariant = () => expect(cluster.nodes.filter(({ inSync }) => !inSync).length).toBeLessThan(2);
    cluster.edit((spec) => (spec.image = 'new'));
    for (let turn = 0; turn < 12; turn++) {
      await cluster.pass(1.7);
      cluster.killOperators();
      cluster.startOperator();
    }
    await cluster.settle();
    expect(images(cluster)).toEqual(Array(5).fill('new'));
  });

  it('wait while another node is away', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.nodes[0]!.away = true;
    await cluster.pass(15);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.pass(60);
    expect(images(cluster)).toEqual(['new', 'old', 'old']);
    expect(cluster.condition('Reconciling').message).toContain('waiting for demo-0 to be in sync');
  });

  it('take no node down while another has just died and its last report still counts', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.nodes[0]!.away = true;
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.pass(60);
    expect(images(cluster).slice(1)).toEqual(['old', 'old']);
  });

  it('end even if a new writer cannot be told from the old by its start', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    const node = cluster.nodes[1]!;
    const reports = node.reports.bind(node);
    const { startedAtMs } = reports()[0]!;
    node.reports = () => reports().map((report) => ({ ...report, startedAtMs }));
    cluster.edit((spec) => (spec.image = 'next'));
    await cluster.settle();
    expect(cluster.status).toMatchObject({ readyNodes: 3 });
    expect(cluster.status.restarting).toBeUndefined();
  });

  it('cut no GC job short', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old', compaction: { maxConcurrent: 3 } });
    for (const node of cluster.nodes) node.takesMs.job = 60_000;
    cluster.request('compaction');
    await cluster.pass(5);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.pass(30);
    expect(cluster.condition('Reconciling').message).toContain('the GC job of demo-0 to end');
    await cluster.settle();
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it('stop at the first node that a bad release breaks, and go on when the spec is mended', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.invariant = () => cluster.nodes.forEach((node) => (node.away = node.pod?.image === 'bad'));
    cluster.edit((spec) => (spec.image = 'bad'));
    await cluster.pass(120);
    expect(images(cluster)).toEqual(['old', 'old', 'bad']);
    cluster.edit((spec) => (spec.image = 'good'));
    await cluster.settle();
    expect(images(cluster)).toEqual(['good', 'good', 'good']);
  });
});

describe('a resource made anew over old volumes', () => {
  async function used() {
    const cluster = await ModelCluster.settled({ nodes: 3, gc: { policy: 'versions = 9' } });
    await scale(cluster, 5);
    const first = cluster.request('restore');
    cluster.request('compaction');
    await cluster.settle();
    cluster.request('restore');
    await cluster.settle();
    return { cluster, first, before: cluster.status };
  }

  it('adopts their id, layout and numbers, and replays no request, not even from an older file', async () => {
    const { cluster, first, before } = await used();
    cluster.recreate((spec) => (spec.restore.requestedAt = first));
    await cluster.settle();
    expect(cluster.status).toMatchObject({ clusterId: before.clusterId, layout: before.layout });
    expect(cluster.status.restore.lastRestore).toBe(before.restore.lastRestore);
    expect(cluster.status.lastNumber).toBeGreaterThan(before.lastNumber);
    expect(cluster.jobCounts).toEqual([1, 1, 1, 1, 1]);
    expect(cluster.nodes[0]!.restores).toEqual([1, 2]);
  });

  it('with fewer nodes and another policy, drains and rolls out from what the volumes hold', async () => {
    const { cluster, before } = await used();
    cluster.changes.length = 0;
    cluster.recreate((spec) =>
      Object.assign(spec, { nodes: 3, gc: { policy: 'versions = 1', trashDays: 7 } }),
    );
    await cluster.settle();
    expect(cluster.status.layout).toEqual({
      number: before.layout!.number + 2,
      current: { nodes: 3, replicationFactor: 3 },
    });
    expect(cluster.changes[0]!.role).toBe('verifier');
  });

  it('changes no retention on the word of a report that was long on its way', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, gc: { policy: 'versions = 1' } });
    const node = cluster.nodes[2]!;
    const stale = node.volume.writer;
    cluster.edit((spec) => (spec.gc.policy = 'all()'));
    await cluster.settle();
    const reports = node.reports.bind(node);
    node.reports = () =>
      reports().map((each) => (each.role === 'writer' ? { ...each, directive: stale } : each));
    cluster.changes.length = 0;
    cluster.recreate();
    await cluster.until(() => cluster.status.nodes[2]?.writer.directive?.policy === 'versions = 1');
    await cluster.pass(5);
    node.reports = reports;
    await cluster.settle();
    expect(cluster.changes).toEqual([]);
  });

  it('goes on without a silent minority, and never takes silent volumes for a new cluster', async () => {
    const { cluster, before } = await used();
    for (const node of cluster.nodes.slice(1)) node.away = true;
    cluster.nodes[0]!.volume = {};
    cluster.recreate();
    await cluster.pass(120);
    expect(cluster.status.clusterId).toBeUndefined();
    for (const node of cluster.nodes.slice(1, 4)) node.away = false;
    await cluster.until(() => cluster.status.readyNodes === 4);
    expect(cluster.status.clusterId).toBe(before.clusterId);
  });

  it('names a volume of another cluster, and tells it nothing', async () => {
    const { cluster } = await used();
    const foreign = cluster.nodes[2]!.volume.writer!;
    foreign.clusterId = 'other';
    cluster.recreate();
    await cluster.pass(90);
    expect(cluster.condition('Stalled').message).toContain(
      'demo-2: its writer cannot work: its volume belongs to cluster other',
    );
    expect(cluster.nodes[2]!.volume.writer).toBe(foreign);
  });
});

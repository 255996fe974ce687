import { describe, expect, it } from 'vitest';
import { MAX_EARLIER_RESTORES } from '../../../common/bus/messages.js';
import { compactionProgress, restoreProgress } from '../../../common/resource/resource-client.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { ModelCluster } from '../model-cluster.js';

/** Requests a restore, and waits until it has begun. */
async function restore(cluster: ModelCluster, sinceMs?: number) {
  const { number } = cluster.status.restore;
  cluster.edit((spec) => (spec.restore.since = sinceMs === undefined ? undefined : formatTimestamp(sinceMs)));
  const requestedAt = cluster.request('restore');
  await cluster.until(() => cluster.status.restore.number > number, 20);
  await cluster.pass(0.01);
  return requestedAt;
}

const said = ({ events }: ModelCluster, reason: string) =>
  events.filter((event) => event.reason === reason).map(({ message }) => message);

describe('restores that overlap', () => {
  it.each<[string, (cluster: ModelCluster) => unknown]>([
    ['as they are', () => {}],
    ['under a new operator', (cluster) => (cluster.killOperators(), cluster.startOperator())],
    ['under a resource made anew', (cluster) => cluster.recreate()],
  ])('all reach a node that was away, %s', async (_, change) => {
    const cluster = await ModelCluster.settled({ nodes: 3, replicationFactor: 1 });
    cluster.nodes[2]!.away = true;
    await cluster.pass(15);
    for (const sinceMs of [undefined, 5000, 9000]) {
      await restore(cluster, sinceMs);
      await cluster.pass(5);
    }
    change(cluster);
    await cluster.pass(90);
    cluster.nodes[2]!.away = false;
    await cluster.settle();
    for (const node of cluster.nodes) expect(node.undone).toEqual([undefined, 5000, 9000]);
    expect(cluster.status.restore.earlier).toBeUndefined();
  });

  it('begin at once, so that a third request cannot replace the second, and add up', async () => {
    const cluster = await ModelCluster.settled({ nodes: 2 });
    cluster.nodes[1]!.takesMs.restore = Infinity;
    for (const sinceMs of [7000, 1000, 9000]) {
      await restore(cluster, sinceMs);
      await cluster.pass(4);
    }
    cluster.nodes[1]!.takesMs.restore = 1;
    await cluster.settle();
    expect(cluster.nodes[1]!.undone).toEqual([7000, 1000, 9000]);
    expect(cluster.status.restore.reverted).toBe(40);
  });

  it.each([
    [1000, 1000],
    [undefined, 0],
  ])('beyond the limit are merged, so that a first since of %s is still covered', async (first, merged) => {
    const cluster = await ModelCluster.settled({ nodes: 2, replicationFactor: 1 });
    cluster.nodes[1]!.takesMs.restore = Infinity;
    await restore(cluster, first);
    for (let count = 0; count < MAX_EARLIER_RESTORES + 3; count++) await restore(cluster, 9000);
    await cluster.pass(2);
    cluster.nodes[1]!.takesMs.restore = 1;
    await cluster.settle();
    expect(cluster.nodes[1]!.undone).toEqual([merged, ...Array(MAX_EARLIER_RESTORES).fill(9000)]);
    expect(said(cluster, 'RestoresMerged')).toHaveLength(3);
  });
});

describe('a restore that is stuck on one node', () => {
  it('says what it waits for, lets GC go on elsewhere, stalls, and ends by itself', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3 });
    const stuck = cluster.nodes[0]!;
    stuck.takesMs.restore = Infinity;
    stuck.says.restoreWaitingFor = 'no quorum for photos/a';
    const requestedAt = await restore(cluster);
    const compactedAt = cluster.request('compaction');
    await cluster.pass(90);
    expect(cluster.jobCounts).toEqual([0, 1, 1]);
    expect(restoreProgress(cluster.resource, requestedAt)).toMatchObject({
      state: 'waiting',
      message: expect.stringContaining('demo-0 (no quorum for photos/a)'),
    });

    await cluster.pass(540);
    expect(cluster.condition('Stalled')).toMatchObject({ status: 'True', reason: 'RestoreBlocked' });
    expect(restoreProgress(cluster.resource, requestedAt)).toEqual({
      state: 'stalled',
      message: expect.stringMatching(/^restored on 2 of 3 nodes; .*demo-0.*no quorum.*bring back/),
    });
    expect(compactionProgress(cluster.resource, compactedAt).state).toBe('stalled');

    stuck.takesMs.restore = 1;
    stuck.says = {};
    await cluster.settle();
    expect(cluster.jobCounts).toEqual([1, 1, 1]);
  });

  it('keeps the only copy of a partition from being scaled away', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, replicationFactor: 1 });
    cluster.nodes[2]!.away = true;
    await cluster.pass(15);
    await restore(cluster);
    cluster.edit((spec) => (spec.nodes = 2));
    await cluster.pass(60);
    expect(cluster.status.layout!.number).toBe(0);
    cluster.nodes[2]!.away = false;
    await cluster.settle();
    expect([cluster.nodes[2]!.restores, cluster.status.replicas]).toEqual([[1], 2]);
  });

  it('keeps its partitions there while its verifier is down', async () => {
    const cluster = await ModelCluster.settled({ nodes: 4 });
    const node = cluster.nodes[3]!;
    const reports = node.reports.bind(node);
    node.reports = () => reports().filter(({ role }) => role === 'writer');
    node.takesMs.restore = Infinity;
    await restore(cluster);
    cluster.edit((spec) => (spec.nodes = 3));
    await cluster.pass(60);
    expect(cluster.status.layout!.number).toBe(0);
  });
});

it('a restore names what it lost, and says how to undo what it left', async () => {
  const cluster = await ModelCluster.settled({ nodes: 2 });
  cluster.nodes[0]!.restoreResult = {
    lost: { count: 14, examples: ['a'] },
    left: { count: 1, oldestAtMs: 9000 },
  };
  cluster.nodes[1]!.restoreResult = {
    lost: { count: 2, examples: ['b'] },
    left: { count: 2, oldestAtMs: 5000 },
  };
  const requestedAt = await restore(cluster);
  await cluster.settle();
  const since = '1970-01-01T00:00:04.999Z';
  expect(cluster.status.restore).toMatchObject({
    lost: { count: 16, names: ['a', 'b'] },
    left: { count: 3, since },
  });
  expect(restoreProgress(cluster.resource, requestedAt).message).toContain('except for what is lost');
  expect(said(cluster, 'RestoreIncomplete')).toEqual([expect.stringContaining('a, b and 14 more')]);
  expect(said(cluster, 'RestoreLeftDeletes')).toEqual([expect.stringContaining(`restore --since ${since}`)]);

  for (const node of cluster.nodes) node.restoreResult = {};
  await restore(cluster);
  await cluster.settle();
  expect([cluster.status.restore.lost, cluster.status.restore.left]).toEqual([undefined, undefined]);
});

describe.each(['restore', 'compaction'] as const)('a request for a %s', (what) => {
  const progressOf = what === 'restore' ? restoreProgress : compactionProgress;
  const runs = ({ nodes }: ModelCluster) => nodes[0]![what === 'restore' ? 'restores' : 'jobs'].length;

  async function after(count: number) {
    const cluster = await ModelCluster.settled({ nodes: 1 });
    const times: string[] = [];
    while (times.length < count) {
      times.push(cluster.request(what));
      await cluster.settle();
    }
    await cluster.pass(3);
    return { cluster, times };
  }

  async function apply(cluster: ModelCluster, requestedAt: string) {
    cluster.edit((spec) => (spec[what].requestedAt = requestedAt));
    await cluster.settle();
  }

  it.each([
    [12, false],
    [12, true],
    [3, true],
  ])('never replays after %i of them (resource made anew: %s)', async (count, anew) => {
    const { cluster, times } = await after(count);
    if (anew) cluster.recreate();
    await cluster.settle();
    for (const time of times) await apply(cluster, time);
    expect(runs(cluster)).toBe(count);
  });

  it('never replays over the volumes of release 0.1.0, which know only the latest', async () => {
    const { cluster, times } = await after(3);
    cluster.nodes[0]!.volume.writer!.memo = { round: 3, [`${what}RequestedAt`]: times[2]! };
    for (const time of times.slice(0, 2)) {
      cluster.recreate();
      await cluster.settle();
      await apply(cluster, time);
    }
    expect(runs(cluster)).toBe(3);
  });

  it('never replays under a status from a backup', async () => {
    const { cluster } = await after(1);
    const backup = cluster.status;
    cluster.request(what);
    await cluster.settle();
    await cluster.pass(3);
    cluster.recreate();
    cluster.resource = { ...cluster.resource, status: backup };
    await cluster.pass(30);
    expect(runs(cluster)).toBe(2);
  });

  it.each([false, true])('runs from a clock that is behind (resource made anew: %s)', async (anew) => {
    const { cluster, times } = await after(12);
    const behind = formatTimestamp(Date.parse(times[9]!) + 1);
    if (anew) cluster.recreate((spec) => (spec[what].requestedAt = behind));
    await apply(cluster, behind);
    expect(runs(cluster)).toBe(13);
  });

  it('says why it does not run when it is too old to tell, or is for later', async () => {
    const { cluster } = await after(10);
    const old = cluster.request(what, -3_600_000);
    await cluster.settle();
    expect(progressOf(cluster.resource, old)).toMatchObject({
      state: 'stalled',
      message: expect.stringContaining('count as done'),
    });
    expect(said(cluster, 'RequestIgnored')).toHaveLength(1);

    const later = cluster.request(what, 30_000);
    await cluster.pass(5);
    expect(cluster.status.waitingFor).toEqual([expect.stringContaining(later)]);
    await cluster.pass(40);
    expect([runs(cluster), cluster.status[what].ignored]).toEqual([11, undefined]);
  });
});

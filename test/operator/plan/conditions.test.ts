import { describe, expect, it } from 'vitest';
import { applyProgress } from '../../../common/resource/resource-client.js';
import { ModelCluster } from '../model-cluster.js';
import { FIRST_RELEASE } from '../model-node.js';

const start = () => ModelCluster.settled({ nodes: 3 });
const stalledFor = async (cluster: ModelCluster, reason: string) => {
  await cluster.until(() => cluster.condition('Stalled').reason === reason, 120);
  return cluster.condition('Stalled').message;
};

describe('Available', () => {
  it('holds with a minority down, and not with a majority', async () => {
    const cluster = await start();
    cluster.nodes[0]!.away = cluster.nodes[1]!.verifierDown = true;
    await cluster.pass(15);
    expect([cluster.condition('Ready').status, cluster.condition('Available').status]).toEqual([
      'False',
      'True',
    ]);
    cluster.nodes[1]!.away = true;
    await cluster.pass(15);
    expect(cluster.condition('Available')).toMatchObject({ status: 'False', reason: 'QuorumLost' });
  });

  it('is left out while the operator of the first release may come back', async () => {
    const cluster = await ModelCluster.settled({ image: FIRST_RELEASE });
    expect(cluster.status.conditions).toHaveLength(5);
  });
});

describe('Stalled', () => {
  it("gives a pod's problem within two minutes, but not one that passes", async () => {
    const cluster = await start();
    const sicken = (problem?: string) =>
      Object.assign(cluster.nodes[1]!, { away: !!problem, platform: { problem } });
    sicken('it cannot be scheduled');
    await cluster.pass(20);
    sicken();
    await cluster.settle();
    expect(cluster.said('PodProblem')).toEqual([]);
    sicken('its writer is killed for lack of memory');
    expect(await stalledFor(cluster, 'PodProblem')).toBe('demo-1: its writer is killed for lack of memory');
    sicken();
    await cluster.settle();
  });

  it('says why the pods of a new cluster are not made', async () => {
    const cluster = new ModelCluster({});
    cluster.missingPodProblem = 'no PriorityClass fast';
    await cluster.pass(2);
    expect(await stalledFor(cluster, 'PodProblem')).toBe('demo-0: no PriorityClass fast');
  });

  it('counts the silence of a node from when its processes began, however long its pod took to start', async () => {
    const cluster = await start();
    const node = Object.assign(cluster.nodes[1]!, { away: true });
    await cluster.pass(80);
    const startedMs = cluster.time.elapsedMs;
    cluster.invariant = () =>
      (node.platform = { running: true, runningMs: cluster.time.elapsedMs - startedMs });
    await cluster.pass(60);
    expect(cluster.condition('Stalled').status).toBe('False');
    expect(await stalledFor(cluster, 'NodeSilent')).toContain('demo-1 is running and does not report');
  });

  it('names Redis when it stays away', async () => {
    const cluster = await start();
    cluster.busDown = true;
    expect(await stalledFor(cluster, 'BusDown')).toMatch(/^Redis at redis:6379 cannot be reached. Check/);
  });
});

describe('a paused cluster', () => {
  it('reports, and applies nothing until it goes on', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.edit((spec) =>
      Object.assign(spec, { paused: true, nodes: 4, image: 'new', gc: { ...spec.gc, trashDays: 1 } }),
    );
    cluster.request('compaction');
    cluster.nodes[0]!.away = true;
    await cluster.pass(20);
    expect(cluster.nodes.map(({ pod }) => pod?.image)).toEqual(['old', 'old', 'old']);
    expect([cluster.changes, cluster.jobCounts, cluster.status.readyNodes]).toEqual([[], [0, 0, 0], 2]);
    expect(cluster.condition('Reconciling')).toMatchObject({ status: 'False', reason: 'Paused' });
    cluster.nodes[0]!.away = false;
    cluster.edit((spec) => delete spec.paused);
    await cluster.settle();
    expect(cluster.nodes.map(({ pod }) => pod?.image)).toEqual(Array(4).fill('new'));
  });

  it('is not Ready if it has never started', async () => {
    const cluster = new ModelCluster({ paused: true });
    await cluster.pass(5);
    expect([cluster.condition('Ready').status, cluster.nodes]).toEqual(['False', []]);
  });
});

describe('a stopped node', () => {
  it('raises no alarm, is not replaced by a roll-out, and starts again when it is let go', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.edit((spec) => (spec.stoppedNodes = ['demo-1']));
    await cluster.settle(30);
    expect(cluster.status.nodes.map(({ stopped }) => stopped)).toEqual([undefined, true, undefined]);
    const pods = cluster.nodes.map(({ pod }) => pod);
    cluster.edit((spec) => (spec.image = 'new'));
    await cluster.pass(100);
    expect(cluster.nodes.map(({ pod }) => pod)).toEqual(pods);
    expect(cluster.events.filter(({ type }) => type === 'Warning')).toEqual([]);
    cluster.edit((spec) => delete spec.stoppedNodes);
    await cluster.settle();
    expect(cluster.condition('Ready').status).toBe('True');
  });

  it.each([
    ['in the same edit as a roll-out', false],
    ['while a roll-out has another down', true],
  ])('that is asked for %s leaves the quorum', async (_when, isLater) => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.invariant = () => expect(cluster.nodes.filter(({ inSync }) => inSync).length).toBeGreaterThan(1);
    cluster.edit((spec) => (spec.image = 'new'));
    if (isLater) await cluster.until(() => cluster.status.restarting);
    cluster.edit((spec) => (spec.stoppedNodes = ['demo-0']));
    await cluster.until(() => cluster.status.nodes[0]!.stopped, 30);
    await cluster.pass(10);
  });

  it('is stopped in the end, though the node that a roll-out took down never comes back', async () => {
    const cluster = await ModelCluster.settled({ nodes: 3, image: 'old' });
    cluster.invariant = () => cluster.nodes.forEach((node) => (node.away = node.pod?.image === 'bad'));
    cluster.edit((spec) => (spec.image = 'bad'));
    await cluster.until(() => cluster.status.restarting);
    cluster.edit((spec) => (spec.stoppedNodes = ['demo-0']));
    await cluster.until(() => cluster.status.nodes[0]!.stopped, 100);
  });

  it('whose pod cannot start takes a mended spec', async () => {
    const cluster = new ModelCluster({ nodes: 1, image: 'bad', stoppedNodes: ['demo-0'] });
    cluster.invariant = () => {
      for (const node of cluster.nodes)
        node.platform = node.pod?.image === 'bad' ? { problem: 'no image' } : {};
    };
    expect(await stalledFor(cluster, 'PodProblem')).toContain('no image');
    cluster.edit((spec) => (spec.image = 'good'));
    await cluster.until(() => cluster.status.nodes[0]!.stopped, 30);
  });

  it('lets volumes be put back under a new resource, which then adopts them', async () => {
    const cluster = await start();
    const { clusterId } = cluster.status;
    cluster.recreate((spec) => (spec.stoppedNodes = ['demo-0', 'demo-1', 'demo-2']));
    await cluster.pass(70);
    expect(cluster.status.nodes.map(({ stopped }) => stopped)).toEqual([true, true, true]);
    cluster.edit((spec) => delete spec.stoppedNodes);
    await cluster.settle();
    expect(cluster.status.clusterId).toBe(clusterId);
  });

  it('that does not exist is named as a mistake', async () => {
    const cluster = await start();
    cluster.edit((spec) => (spec.stoppedNodes = ['demo-7']));
    await cluster.pass(2);
    expect(applyProgress(cluster.resource)).toMatchObject({
      state: 'stalled',
      message: expect.stringContaining('no node demo-7'),
    });
  });
});

it('the S3 settings reach the writers, and the status shows no address while S3 is off', async () => {
  const cluster = await ModelCluster.settled({
    s3: { domain: 's3.example.com', service: { type: 'NodePort' } },
  });
  cluster.nodes[0]!.servesS3 = true;
  await cluster.pass(3);
  expect(cluster.nodes[0]!.volume.writer!.s3).toEqual({
    enabled: true,
    allowPublic: false,
    domain: 's3.example.com',
  });
  expect(cluster.status.nodes[0]!.s3Url).toMatch(/:9070$/);
  cluster.edit((spec) => (spec.s3!.enabled = false));
  await cluster.pass(3);
  expect([cluster.nodes[0]!.volume.writer!.s3!.enabled, cluster.status.nodes[0]!.s3Url]).toEqual([
    false,
    undefined,
  ]);
});

import { describe, expect, it } from 'vitest';
import { compactionProgress, restoreProgress } from '../../../common/resource/resource-client.js';
import { ModelCluster } from '../model-cluster.js';
import type { ModelNode } from '../model-node.js';

const start = () => ModelCluster.settled({ nodes: 3 });
const warnings = ({ events }: ModelCluster) =>
  events.filter(({ type }) => type === 'Warning').map(({ reason }) => reason);

async function outcomeOf(cluster: ModelCluster, what: 'compaction' | 'restore') {
  const requestedAt = cluster.request(what);
  const progress = () =>
    (what === 'restore' ? restoreProgress : compactionProgress)(cluster.resource, requestedAt);
  await cluster.until(() => progress().state !== 'waiting', 1500);
  return progress();
}

describe('the status', () => {
  it.each([
    ['full', 'full', ['DiskFull']],
    ['slow', 'slow', ['DiskSlow']],
    ['readOnly', 'read-only', ['DiskReadOnly', 'NodeProblem']],
    ['failing', 'failing', ['DiskFailing']],
  ] as const)('names a node whose disk is %s, once, until it recovers', async (state, words, reasons) => {
    const cluster = await start();
    cluster.nodes[1]!.says.disk = { state, detail: 'as seen' };
    await cluster.pass(10);
    expect(cluster.status.nodes[1]!.disk).toMatchObject({ state, detail: 'as seen' });
    expect(cluster.condition('Ready')).toMatchObject({
      status: 'True',
      reason: 'Degraded',
      message: expect.stringContaining(`demo-1: its disk is ${words}: as seen`),
    });
    expect(warnings(cluster)).toEqual(reasons);
    cluster.nodes[1]!.says = {};
    await cluster.pass(5);
    expect([cluster.condition('Ready').reason, cluster.status.nodes[1]!.message]).toEqual([
      'Ready',
      undefined,
    ]);
  });

  it('stalls when a disk keeps failing, which ends no wait for work that gets done', async () => {
    const cluster = await start();
    cluster.nodes[1]!.says.disk = { state: 'failing', detail: 'EIO' };
    await cluster.pass(610);
    expect(cluster.condition('Stalled')).toMatchObject({
      status: 'True',
      message: 'demo-1: its disk is failing: EIO',
    });
    expect((await outcomeOf(cluster, 'compaction')).state).toBe('done');
  });

  it('is not Ready when too few disks take writes, yet the spec that frees them applies', async () => {
    const cluster = await start();
    for (const node of cluster.nodes.slice(1)) node.says.disk = { state: 'full', detail: '1 MiB free' };
    cluster.edit((spec) => (spec.gc.trashDays = 0));
    await cluster.settle();
    expect(cluster.condition('Ready')).toMatchObject({ status: 'False', reason: 'WritesRefused' });
    expect((await outcomeOf(cluster, 'compaction')).state).toBe('done');
  });

  it('is not Replicated while a node lacks blobs, and names a damaged bookmark', async () => {
    const cluster = await start();
    cluster.nodes[0]!.lacksBlobs = true;
    cluster.nodes[2]!.says.damagedBookmarks = ['scrub'];
    await cluster.pass(10);
    expect(cluster.condition('Replicated')).toMatchObject({
      status: 'False',
      message: 'demo-0: it has yet to copy blobs that it had no room for, or that only an absent owner has',
    });
    expect(cluster.condition('Ready').message).toContain('demo-2: it found damaged bookmarks (scrub)');
    expect(warnings(cluster)).toEqual(['BlobsMissing', 'BookmarkDamaged']);
  });
});

describe('one sick node holds up no other', () => {
  const hang = (node: ModelNode) => (node.takesMs.job = Infinity);

  it.each<[string, string, (node: ModelNode) => unknown]>([
    ['its job fails', 'failed', (node) => (node.outcome = 'failed')],
    ['its job is refused', 'refused', (node) => (node.outcome = 'refused')],
    ['its job stands still', 'stands at 0%', hang],
    ['its disk is slow', 'is slow', (node) => (hang(node), (node.says.disk = { state: 'slow', detail: '' }))],
    ['it cannot save a directive', 'does not take its directives', (node) => node.deaf.add('writer')],
    ['it is away', 'bring it back', (node) => (node.away = true)],
  ])('when %s, each compaction runs on the others, and its wait ends', async (_, words, sicken) => {
    const cluster = await start();
    // A mistake in the spec is the first reason of Stalled, and must not hide the others.
    cluster.edit((spec) => (spec.compaction.schedule = 'never'));
    sicken(cluster.nodes[0]!);
    for (const count of [1, 2]) {
      expect(await outcomeOf(cluster, 'compaction')).toEqual({
        state: 'stalled',
        message: expect.stringMatching(new RegExp(`^compacted on 2 of 3 nodes; .*demo-0.*${words}`)),
      });
      expect(cluster.jobCounts.slice(1)).toEqual([count, count]);
      expect(cluster.condition('Stalled').message).toContain(words);
    }
  });

  it('a read-only node holds up no roll-out, no restore and no GC, and catches up afterwards', async () => {
    const cluster = await start();
    const sick = cluster.nodes[0]!;
    sick.deaf = new Set(['writer', 'verifier']);
    sick.says.disk = { state: 'readOnly', detail: 'EROFS' };
    cluster.edit((spec) => (spec.gc.trashDays = 0));
    expect((await outcomeOf(cluster, 'restore')).message).toMatch(/^restored on 2 of 3 .*read-only/);
    expect((await outcomeOf(cluster, 'compaction')).message).toMatch(/^compacted on 2 of 3 .*read-only/);
    expect(cluster.nodes.map(({ volume }) => volume.writer!.retention.trashDays)).toEqual([7, 0, 0]);
    sick.deaf.clear();
    sick.says = {};
    await cluster.settle();
    expect([sick.restores, sick.jobs.length]).toEqual([[1], 1]);
  });

  it('a job that keeps failing does not end the wait for a restore', async () => {
    const cluster = await start();
    cluster.nodes[0]!.outcome = 'failed';
    await outcomeOf(cluster, 'compaction');
    expect((await outcomeOf(cluster, 'restore')).state).toBe('done');
  });

  it('GC that waits for a move to a full disk stalls, and says how to go on', async () => {
    const cluster = await start();
    cluster.edit((spec) => (spec.nodes = 4));
    await cluster.until(() => cluster.status.layout!.next);
    cluster.nodes[3]!.takesMs.sync = Infinity;
    cluster.nodes[3]!.says.disk = { state: 'full', detail: '1 MiB free' };
    expect((await outcomeOf(cluster, 'compaction')).message).toMatch(/demo-3.*full.*call off the scaling/);
  });
});

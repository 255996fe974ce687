import { expect, it } from 'vitest';
import { ModelCluster } from '../../model-cluster.js';
import { FIRST_RELEASE } from '../../model-node.js';

const UNDO = { restore: { prefix: 'a/' } };

async function restoring() {
  const cluster = await ModelCluster.settled({ nodes: 3 });
  cluster.nodes[0]!.takesMs.folderRestore = 60_000;
  cluster.annotate('undo', UNDO);
  await cluster.until(() => (cluster.past('undo')?.examined ?? 0) >= 20);
  return cluster;
}

it('goes ahead of a compaction that is running, and never runs beside a GC job', async () => {
  const cluster = await ModelCluster.settled({ nodes: 3, compaction: { maxConcurrent: 3 } });
  const { nodes } = cluster;
  cluster.invariant = () =>
    expect(nodes.some((node) => node.inJob) && nodes.some((node) => node.inFolderRestore)).toBe(false);
  for (const node of nodes) node.takesMs.job = 60_000;
  cluster.annotate('tidy', { compaction: {} });
  await cluster.until(() => nodes[2]!.inJob);
  cluster.annotate('undo', UNDO);
  expect((await cluster.ended('undo', 10)).result).toBe('done');
  expect(await cluster.ended('tidy')).toMatchObject({ result: 'done', trashedVersions: 30 });
});

it.each(['restarts', 'is away'])('goes on from its checkpoint when its writer %s', async (mishap) => {
  const cluster = await restoring();
  const [first, second] = cluster.nodes;
  if (mishap === 'restarts') first!.restart();
  else first!.away = true;
  expect(await cluster.ended('undo', 30)).toMatchObject({ result: 'done', examined: 100 });
  expect(second!.folderRestores[0]!.from).toMatchObject({ fenceMicros: first!.folderRestores[0]!.id });
  expect(second!.folderRestores[0]!.from!.examined).toBeGreaterThanOrEqual(20);
});

it('writes its progress at a modest rate, and stops when it is taken out', async () => {
  const cluster = await restoring();
  cluster.counts.statusWrites = 0;
  await cluster.pass(20);
  expect(cluster.counts.statusWrites).toBeLessThanOrEqual(11);
  cluster.annotate('undo');
  await cluster.pass(2);
  expect([cluster.past('undo')!.result, cluster.nodes[0]!.inFolderRestore]).toEqual(['cancelled', false]);
});

it('tries each writer when it cannot go on, stalls, and ends by itself', async () => {
  const cluster = await ModelCluster.settled({ nodes: 2 });
  for (const node of cluster.nodes) node.folderWaitingFor = 'no quorum for a/b';
  cluster.annotate('undo', UNDO);
  cluster.annotate('tidy', { compaction: {} });
  await cluster.pass(700);
  expect(cluster.nodes[1]!.folderRestores.length).toBeGreaterThan(0);
  expect(cluster.said('RestoreBlocked')).toEqual([expect.stringContaining('cancel the run')]);
  expect(cluster.status.waitingFor[0]).toContain('no quorum for a/b');
  expect(cluster.upcoming('tidy')!.message).toContain('waiting for the restore');
  cluster.nodes[1]!.folderWaitingFor = undefined;
  expect((await cluster.ended('tidy')).result).toBe('done');
});

it('is refused before keptSince if exact, and otherwise says that it may be incomplete', async () => {
  const cluster = await ModelCluster.settled({ nodes: 2, gc: { trashDays: 0 } });
  const to = cluster.in(-1);
  cluster.annotate('tidy', { compaction: {} });
  await cluster.ended('tidy');
  const { keptSince } = cluster.status.restore;
  cluster.annotate('exact', { restore: { prefix: 'a/', to, exact: true } });
  cluster.annotate('plain', { restore: { to } });
  expect(await cluster.ended('exact')).toMatchObject({
    result: 'failed',
    message: expect.stringContaining(keptSince!),
  });
  expect(await cluster.ended('plain')).toMatchObject({
    result: 'done',
    message: expect.stringContaining('may be incomplete'),
  });
  expect(cluster.nodes.flatMap(({ folderRestores }) => folderRestores)).toMatchObject([
    { prefix: '', exact: false },
  ]);

  for (const node of cluster.nodes) node.volume.keptSinceMs = undefined;
  await cluster.pass(2);
  cluster.request('restore');
  await cluster.settle();
  expect(cluster.status.restore.keptSince).toBe(keptSince);
  for (const node of cluster.nodes) expect(node.volume.writer!.keptSinceMs).toBe(Date.parse(keptSince!));
});

it('is refused if exact when a node was cut off in a job, and could not say what it dropped', async () => {
  const cluster = await ModelCluster.settled({ nodes: 2, gc: { trashDays: 1 } });
  const to = cluster.in(-2 * 86_400);
  const node = cluster.nodes[0]!;
  const apply = node.applyDirective.bind(node);
  node.applyDirective = (directive) => {
    apply(directive);
    node.away ||= node.inJob;
  };
  cluster.annotate('tidy', { compaction: {} });
  await cluster.until(() => node.away);
  cluster.annotate('exact', { restore: { prefix: 'a/', to, exact: true } });
  expect((await cluster.ended('exact')).result).toBe('failed');
});

it('waits for the feature level, and holds up nothing meanwhile', async () => {
  const cluster = await ModelCluster.settled({ nodes: 2, image: FIRST_RELEASE });
  cluster.annotate('undo', UNDO);
  cluster.annotate('tidy', { compaction: {} });
  await cluster.ended('tidy');
  expect(cluster.upcoming('undo')!.message).toContain('waiting for feature level 2');
  expect(cluster.status.restore.directedKeptSince).toBeUndefined();
  cluster.edit((spec) => (spec.image = 'new'));
  expect((await cluster.ended('undo')).result).toBe('done');
});

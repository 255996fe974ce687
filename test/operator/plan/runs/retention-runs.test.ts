import { expect, it } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { ModelCluster } from '../../model-cluster.js';

const HARM = { versions: 9, bytes: 9000, currentVersions: 4, trashVersions: 0, trashBytes: 0 };

async function upgrade(gc: object, inSeconds: number, impact = HARM) {
  const cluster = await ModelCluster.settled({ nodes: 3, gc: { policy: 'versions = 2' } });
  for (const node of cluster.nodes) node.impact = impact;
  cluster.edit((spec) => Object.assign(spec.gc, { effectiveAt: cluster.in(inSeconds) }, gc));
  return cluster;
}

it('a new cluster takes a retention at once, whatever its time', async () => {
  const gc = { policy: 'versions = 2', effectiveAt: '2040-01-01T00:00:00Z' };
  const cluster = await ModelCluster.settled({ gc });
  expect(cluster.status).toMatchObject({ gc: { policy: gc.policy }, history: [] });
});

it('a harmful upgrade is warned of once, in time to withdraw it', async () => {
  const cluster = await upgrade({ policy: 'ttl = 1d' }, 200_000);
  cluster.nodes[0]!.away = true;
  await cluster.pass(20);
  expect(cluster.upcoming('gc.policy')!.warning).toContain(
    'trash 4 current versions (9 versions and 8.8 KiB in all)',
  );
  cluster.nodes[1]!.impact = { ...HARM, currentVersions: 5 };
  cluster.time.epochMs += DAY_MS;
  await cluster.pass(10);
  expect(cluster.upcoming('gc.policy')!.warning).toContain('trash 5 current versions');
  expect(cluster.said('RetentionDeletesData')).toHaveLength(1);
  cluster.edit((spec) => (spec.gc.policy = 'versions = 2'));
  await cluster.pass(2);
  expect([cluster.past('gc.policy')!.result, cluster.status.gc.preview, cluster.changes]).toEqual([
    'cancelled',
    undefined,
    [],
  ]);
});

it('an upgrade that is due does not wait for its preview, and is still warned of', async () => {
  const cluster = await upgrade({ trashDays: 1 }, 0, { ...HARM, currentVersions: 0, trashVersions: 3 });
  cluster.nodes[0]!.takesMs.preview = 60_000;
  await cluster.ended('gc.policy', 10);
  await cluster.pass(60);
  expect(cluster.nodes[0]!.previews).toMatchObject([{ retention: { trashDays: 1 }, from: { trashDays: 7 } }]);
  expect(cluster.said('RetentionDeletesData')).toEqual([expect.stringContaining('drop 3 versions in trash')]);
  expect(cluster.past('gc.policy')).toMatchObject({ trashedVersions: 9, warning: expect.any(String) });
});

it.each([
  ['versions = 3', 0],
  ['versions = 1', 1],
])('%s, which trashes no current version, gets %i previews and no warning', async (policy, previews) => {
  const cluster = await upgrade({ policy }, 10, { ...HARM, currentVersions: 0 });
  await cluster.ended('gc.policy');
  expect([cluster.nodes[0]!.previews.length, cluster.said('RetentionDeletesData')]).toEqual([previews, []]);
});

it('a time that cannot be read leaves the retention in force', async () => {
  const cluster = await upgrade({ trashDays: 0, effectiveAt: '2030-02-30T00:00:00Z' }, 0);
  await cluster.pass(10);
  expect(cluster.condition('Stalled').message).toContain('spec.gc.effectiveAt');
  expect(cluster.changes).toEqual([]);
});

it("a jump of the operator's clock does not bring an upgrade forward", async () => {
  const cluster = await upgrade({ trashDays: 0 }, 3600);
  await cluster.pass(5);
  cluster.time.epochMs += DAY_MS;
  for (const node of cluster.nodes) node.skewMs = -DAY_MS;
  await cluster.pass(10);
  expect(cluster.changes).toEqual([]);
});

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { formatTimestamp } from '../../../../common/units/timestamp.js';
import { auditBlobs } from '../../../simulation/audit.js';
import { bodyOf, readContent } from '../../../simulation/clients.js';
import { names, object, story } from '../../../simulation/story.js';

const NAMES = names(20);

test(
  'a node that was down is listed as pending, hides nothing, and applies the restore on its return',
  story({}, async ({ cluster, node, via, putAll, missing, eventually, passDays, space }) => {
    await putAll(NAMES);
    await Promise.all(NAMES.map((name) => via().delete(object(name))));
    await cluster.compact();
    const resume = node(2).stop();
    const restored = cluster.request('restore');
    await eventually(() => expect(cluster.status?.restore.pendingNodes).toEqual(['demo-2']));
    expect(await missing(NAMES)).toEqual([]);
    passDays(30);
    resume();
    await restored();
    expect(cluster.status?.restore.reverted).toBe(NAMES.length);
    await cluster.compact();
    await auditBlobs(node(2), 0);
    expect(await space(2)).toMatchObject({ trashBytes: 0 });
    node(0).stop();
    expect(await missing(NAMES, 2)).toEqual([]);
  }),
);

test(
  'all owners revert a delete, and write one version between them',
  story({ gc: { policy: 'all()' } }, async ({ cluster, via, put, sleep }) => {
    await put('a');
    await via().delete(object('a'));
    await sleep(10);
    await cluster.restore();
    expect((await via().versions('a', { limit: 9 })).rows.map(({ deleted }) => deleted)).toEqual([
      false,
      true,
      false,
    ]);
  }),
);

test(
  'a restore leaves alone revoked links, expired values, deletes before `since` and deletes after it',
  story({}, async ({ cluster, via, putAll, get, world, sleep }) => {
    await putAll(['early', 'late', 'afterwards']);
    await via().createLink('id', { metadata: { url: 'https://example.com' } });
    await via().putObject('brief', bodyOf(Buffer.from('x')), { expiresAtMs: world.time.nowMs() + 5000 });
    await via().delete(object('early'));
    await sleep(2000);
    cluster.edit((spec) => (spec.restore.since = formatTimestamp(world.time.nowMs())));
    await sleep(2000);
    for (const address of [object('late'), object('brief'), { space: 'link', name: 'id' } as const]) {
      await via().delete(address);
    }
    await sleep(2000);
    await cluster.restore();
    await via().delete(object('afterwards'));
    for (const node of cluster.nodes) node.cutPower();
    await sleep(20_000);
    const outcomes = await Promise.all(['early', 'late', 'brief', 'afterwards'].map((name) => get(name)));
    expect(outcomes).toEqual(['gone', 'content of late', 'gone', 'gone']);
    await expect(via().find({ space: 'link', name: 'id' })).rejects.toMatchObject({ kind: 'gone' });
  }),
);

test(
  'a restore shows trashed versions again, and reports what the policy will trash anew',
  story({}, async ({ cluster, via, put }) => {
    const { version } = await put('a', 'older');
    await put('a', 'newer');
    await cluster.compact();
    await expect(via().find(object('a'), version)).rejects.toMatchObject({ kind: 'gone' });
    await cluster.restore();
    expect(String(await readContent(via(1), object('a'), version))).toBe('older');
    expect(cluster.status?.restore).toMatchObject({ reverted: 0, trashAgainVersions: 1, trashAgainBytes: 5 });
  }),
);

test(
  'a revert takes a version out of trash, and its bytes outlive the row that it came from',
  story({ gc: { policy: 'versions = 1', trashDays: 1 } }, async ({ cluster, via, put, get, passDays }) => {
    const { version } = await put('a', 'older');
    await put('a', 'newer');
    await cluster.compact();
    await via(1).revert('a', version);
    for (let round = 0; round < 2; round++) {
      passDays(3);
      await cluster.compact();
    }
    expect((await via().versions('a', { limit: 9, trash: true })).rows).toHaveLength(1);
    for (const node of cluster.nodes) await auditBlobs(node, 0);
    expect(await get('a', 2)).toBe('older');
  }),
);

test.each([1, 2, 3, 4, 5, 6])('a put that races with a restore is never undone by it (seed %i)', (seed) =>
  story(
    {},
    async ({ cluster, node, via, put, putAll, get, sleep, world }) => {
      await putAll(NAMES);
      await Promise.all(NAMES.map((name) => via().delete(object(name))));
      node(1).skewMs = -60_000;
      const restored = cluster.request('restore');
      await Promise.all(NAMES.map((name) => sleep(world.random.below(80)).then(() => put(name, 'newer', 1))));
      await restored();
      for (const name of NAMES) expect(await get(name)).toBe('newer');
    },
    seed,
  )(),
);

test.each([
  ['fast', 120_000],
  ['a year fast', 400 * DAY_MS],
  ['a year slow', -400 * DAY_MS],
])('a delete through a node whose clock is %s comes back', (_, skewMs) =>
  story({ gc: { policy: 'all()' } }, async ({ cluster, node, via, put, get, sleep }) => {
    await put('a');
    node(1).skewMs = skewMs;
    await via(1).delete(object('a'));
    node(1).skewMs = 0;
    await sleep(3000);
    await cluster.restore();
    expect(await get('a')).toBe('content of a');
  })(),
);

test(
  'a delete after a restore stands on a node that applies the restore late, even if its clock was slow',
  story({ gc: { policy: 'all()' } }, async ({ cluster, node, via, put, get, sleep, eventually }) => {
    await put('a');
    const resume = node(2).stop();
    const restored = cluster.request('restore');
    await eventually(() => expect(cluster.status?.restore.pendingNodes).toEqual(['demo-2']));
    node(0).skewMs = node(1).skewMs = -120_000;
    await via().delete(object('a'));
    await sleep(1000);
    resume();
    await restored();
    expect(await get('a')).toBe('gone');
  }),
);

test(
  'a restore goes past bytes that are lost, names them, and lets GC go on',
  story({ nodes: 1 }, async ({ cluster, node, via, putAll, get, rot, missing, sleep }) => {
    const rotten = names(16, 'bad').map((name) => `${name}!`);
    await putAll([...rotten, ...NAMES]);
    for (const name of rotten) {
      rot(0, `content of ${name}`);
      expect(await get(name)).toBe('damaged');
    }
    await Promise.all([...rotten, ...NAMES].map((name) => via().delete(object(name))));
    await cluster.compact();
    await sleep(1000);
    cluster.request('restore');
    await sleep(20_000);
    expect(await missing(NAMES)).toEqual([]);
    expect((await node(0).writer!.report()).restored).toMatchObject({
      reverted: NAMES.length,
      lost: { count: 16, examples: expect.arrayContaining(['object "bad-0!"']) },
    });
    await cluster.compact();
  }),
);

test(
  'a restore without `since` reports the older deletes that it left, and one with `since` undoes them',
  story({ nodes: 1, gc: { policy: 'any(versions = 1, ttl = 30d)' } }, async (story) => {
    const { cluster, node, via, put, get, passDays, world, sleep } = story;
    for (const [name, days] of [
      ['older', 25],
      ['newer', 10],
    ] as const) {
      await put(name);
      await via().delete(object(name));
      passDays(days);
    }
    await sleep(3000);
    await cluster.compact();
    await cluster.restore();
    expect([await get('older'), await get('newer')]).toEqual(['content of older', 'gone']);
    const { left } = (await node(0).writer!.report()).restored!;
    expect(left?.count).toBe(1);
    expect((world.time.nowMs() - left!.oldestAtMs) / DAY_MS).toBeCloseTo(10, 1);
    cluster.edit((spec) => (spec.restore.since = formatTimestamp(world.time.nowMs() - 60 * DAY_MS)));
    await cluster.restore();
    expect(await get('newer')).toBe('content of newer');
  }),
);

test(
  'a restore that cannot write says what it waits for, and ends when it can',
  story({ nodes: 2 }, async ({ cluster, node, via, put, get, eventually, sleep }) => {
    await put('a');
    await via().delete(object('a'));
    await sleep(1000);
    const resume = node(1).stop();
    const restored = cluster.request('restore');
    await eventually(async () =>
      expect((await node(0).writer!.report()).restoreWaitingFor).toMatch(/object "a".*demo-1/),
    );
    resume();
    await restored();
    expect(await get('a')).toBe('content of a');
  }),
);

test(
  'an owner that has a delete, and missed the put under it, does not bring back an older value',
  story({}, async ({ cluster, world, via, put, get, sleep }) => {
    const all = names(9);
    for (const name of all) await put(name, 'older');
    await sleep(10);
    world.network.intercept = (_from, to, call) => to === 'demo-2' && call === 'write';
    for (const name of all) await put(name, 'newer');
    world.network.intercept = () => false;
    for (const name of all) await via().delete(object(name));
    await cluster.restore();
    for (const name of all) expect(await get(name)).toBe('newer');
  }),
);

test(
  'a node that applies a restore late goes by the trash days that the restore began with',
  story({ gc: { policy: 'all()', trashDays: 7 } }, async (story) => {
    const { cluster, node, via, put, get, passDays, eventually, sleep } = story;
    await put('a');
    await via().delete(object('a'));
    passDays(10);
    await sleep(3000);
    const resume = node(2).stop();
    const restored = cluster.request('restore');
    await eventually(() => expect(cluster.status?.restore.pendingNodes).toEqual(['demo-2']));
    cluster.edit((spec) => (spec.gc.trashDays = 30));
    await sleep(60_000);
    // The node hears of the new retention before it has caught up.
    story.world.network.cutOff.add('demo-2');
    resume();
    await sleep(30_000);
    story.world.network.cutOff.clear();
    await restored();
    expect(await get('a')).toBe('gone');
  }),
);

test(
  'a current version that only one owner still has in trash comes back on all of them',
  story({ gc: { policy: 'ttl = 1d', trashDays: 1 } }, async (story) => {
    const { cluster, node, via, putAll, get, missing, passDays, eventually } = story;
    await putAll([...NAMES, 'deleted']);
    passDays(2);
    await cluster.compact();
    const resume = node(2).stop();
    passDays(3);
    cluster.request('compaction');
    await eventually(async () => expect(await get('deleted')).toBe('notFound'));
    await story.sleep(60_000);
    cluster.edit((spec) => (spec.gc.policy = 'versions = 1'));
    const restored = cluster.request('restore');
    await eventually(() => expect(cluster.status?.restore.pendingNodes).toEqual(['demo-2']));
    await via().delete(object('deleted'));
    resume();
    await restored();
    expect(await get('deleted', 2)).toBe('gone');
    node(2).stop();
    expect(await missing(NAMES)).toEqual([]);
  }),
);

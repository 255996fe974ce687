import { expect, test } from 'vitest';
import { formatTimestamp } from '../../../common/timestamp.js';
import { versionMicros } from '../../../node/catalog/row.js';
import { lowestNextMicros } from '../../../node/replication/coordinator.js';
import { auditBlobs } from '../../simulation/audit.js';
import { bodyOf, readContent } from '../../simulation/clients.js';
import { names, object, story } from '../../simulation/story.js';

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

test(
  "a put from a clock that is behind is above the version that a restore's revert would take",
  story({}, async ({ node, via, put }) => {
    await put('a');
    await via().delete(object('a'));
    node(1).skewMs = -60_000;
    await put('a', 'newer', 1);
    const [newer, tombstone] = (await via().versions('a', { limit: 2 })).rows;
    const reverted = lowestNextMicros({ row: tombstone, safe: true, sealMicros: 0 });
    expect(versionMicros(newer!.version)).toBeGreaterThan(reverted);
  }),
);

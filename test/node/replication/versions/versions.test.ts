import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { lockOf, s3VersionIdOf } from '../../../../node/catalog/rows/versioning.js';
import { linkTarget, resolveLink } from '../../../../node/replication/coordinator/links.js';
import { bodyOf } from '../../../simulation/clients.js';
import { object } from '../../../simulation/story.js';
import { handOver } from '../past/hand-over.js';
import { bucketStory, refusalOf } from './bucket-story.js';

const VERSIONED = { versioning: 'enabled' };
const LOCKING = { ...VERSIONED, objectLock: true };
const KEEP_NOTHING = { gc: { policy: 'any()', trashDays: 0 } };

test(
  'a locked version outlives a policy that retains nothing, and goes once its lock has ended',
  bucketStory(
    KEEP_NOTHING,
    { ...LOCKING, defaultRetention: { mode: 'COMPLIANCE', days: 5 } },
    async (tale) => {
      const { via, put, world, versionsOf, collectAfter, rowsLeft } = tale;
      const { objectVersions } = via(1);
      const { version } = await put('pail/a', 'kept');
      const marker = await via().delete(object('pail/a'));
      await collectAfter(1);
      expect(await versionsOf('pail/a')).toEqual([`${marker.version} marker`, `${version} kept`]);
      expect(await refusalOf(objectVersions.remove('pail/a', version, { bypassGovernance: true }))).toBe(
        'AccessDenied',
      );
      for (const retention of [null, { mode: 'GOVERNANCE', untilMs: world.time.nowMs() + 9 * DAY_MS }]) {
        const change = { retention, bypassGovernance: true };
        expect(await refusalOf(objectVersions.amend('pail/a', version, change))).toBe('AccessDenied');
      }
      const expiring = via().putObject('pail/b', bodyOf(Buffer.from('b')), {
        expiresAtMs: world.time.nowMs() + 1000,
      });
      expect(await refusalOf(expiring)).toBe('InvalidRequest');

      await objectVersions.amend('pail/a', version, { legalHold: true });
      await collectAfter(5);
      expect(await refusalOf(objectVersions.remove('pail/a', version))).toBe('AccessDenied');
      await objectVersions.amend('pail/a', version, { legalHold: false });
      for (const id of [version, marker.version]) await objectVersions.remove('pail/a', id);
      await collectAfter(0);
      expect(await rowsLeft()).toEqual([]);
    },
  ),
);

test(
  'a restore of the cluster brings back a purged bucket, with its version ids, locks and old delete markers',
  bucketStory({}, LOCKING, async (tale) => {
    const { cluster, node, via, put, get, world, versionsOf, collectAfter, recover } = tale;
    const lock = { retention: { mode: 'GOVERNANCE', untilMs: world.time.nowMs() + 99 * DAY_MS } };
    const locked = await via().putObject('pail/a', bodyOf(Buffer.from('one')), { lock });
    await put('pail/a', 'two');
    await put('pail/old', 'deleted long ago');
    await via().delete(object('pail/old'));
    await collectAfter(20);
    const state = async () => [await versionsOf('pail/a'), await versionsOf('pail/old')];
    const before = await state();

    await via().delete(object('pail/a'));
    expect(await refusalOf(via().buckets.delete('pail'))).toBe('BucketNotEmpty');
    for (const { row } of (await via().objectVersions.list({ prefix: 'pail/', limit: 99 })).versions) {
      await via().objectVersions.remove(row.name, row.version, { bypassGovernance: true });
    }
    await via().buckets.delete('pail');
    await cluster.compact();
    expect(await via(2).buckets.get('pail')).toBeUndefined();

    const resume = node(1).stop();
    const restoring = cluster.restore();
    await tale.eventually(async () => expect(await state()).toEqual(before));
    resume();
    await restoring;
    await recover();
    await collectAfter(9);
    expect(await state()).toEqual(before);
    expect([await get('pail/a'), await get('pail/old')]).toEqual(['two', 'gone']);
    expect(await via(2).buckets.get('pail')).toMatchObject(LOCKING);
    expect(lockOf(await via().objectVersions.find('pail/a', locked.version))).toEqual(lock);
  }),
);

test(
  "taking a bucket back to a time undoes an intruder's overwrites, markers and lifecycle rule, but revives no key",
  bucketStory({}, VERSIONED, async (tale) => {
    const { node, via, put, get, versionsOf, moment, collectAfter } = tale;
    const { accessKeys } = via();
    const key = { id: accessKeys.newId('app'), name: 'app', createdAtMs: 0, sealedSecret: '', buckets: [] };
    await accessKeys.update('app', () => key);
    const [a, b] = [await put('pail/a', 'good'), await put('pail/b', 'good')];
    const toMs = await moment();
    const bad = await put('pail/a', 'encrypted');
    await via().delete(object('pail/b'));
    await put('pail/note', 'pay up');
    await via().buckets.update('pail', () => ({
      lifecycle: [{ enabled: true, prefix: '', expireDays: 1, noncurrentDays: 1 }],
    }));
    await accessKeys.update('app', () => undefined);

    const request = { prefix: 'pail/', toMs, exact: true };
    expect((await via().past.previewRestore(request, request)).items.map(({ action }) => action)).toEqual([
      'revert',
      'revert',
      'delete',
    ]);
    const restore = handOver(node(1), request);
    expect(await restore.done()).toMatchObject({ examined: 3, reverted: 2, deleted: 1, skipped: 0 });
    restore.withdraw();
    await collectAfter(3);
    expect((await versionsOf('pail/a')).slice(1)).toEqual([`${bad.version} encrypted`, `${a.version} good`]);
    expect(await versionsOf('pail/b')).toEqual([`${b.version} good`]);
    expect([await get('pail/a'), await get('pail/note')]).toEqual(['good', 'gone']);
    expect(await via(2).accessKeys.get(key.id)).toBeUndefined();
  }),
);

test(
  'our own API shows each version once, reads the current one after a removal, and kills the link to a removed one',
  bucketStory({}, VERSIONED, async ({ via, put, get, world, moment, collectAfter }) => {
    const [one, two] = [await put('pail/a', 'one'), await put('pail/a', 'two')];
    const link = await via().createLink('id', { metadata: await linkTarget(via(), object('pail/a')) });
    await via().objectVersions.amend('pail/a', one.version, { metadata: { tags: '[]' } });
    await collectAfter(0);
    await collectAfter(9);
    expect((await resolveLink(via(), link, world.time.nowMs())).version).toBe(two.version);
    const whenTwo = await moment();
    await via().objectVersions.remove('pail/a', two.version);

    expect(await get('pail/a')).toBe('one');
    expect(await via().find(object('pail/a'), one.version)).toMatchObject({
      writtenAtMicros: one.writtenAtMicros,
    });
    const { rows } = await via().versions('pail/a', { limit: 9, trash: true });
    expect(rows.map(({ version, trashed }) => [version, trashed])).toEqual([
      [two.version, true],
      [one.version, false],
    ]);
    expect((await via().past.find(object('pail/a'), whenTwo)).blobs).toEqual(two.blobs);
    expect(await refusalOf(resolveLink(via(), link, world.time.nowMs()))).toBe('gone');
  }),
);

test(
  'a listing of versions pages through names and folders, also while the client removes what it has seen',
  bucketStory({}, {}, async ({ via, put }) => {
    await put('pail/a');
    await via().buckets.update('pail', () => VERSIONED);
    for (let count = 0; count < 12; count++) await put('pail/a');
    await via().buckets.update('pail', () => ({ versioning: 'suspended' }));
    for (const name of ['pail/a', 'pail/d/1', 'pail/d/2', 'pail/z']) await put(name);
    const seen = [];
    for (let after; ;) {
      const page = await via().objectVersions.list({ prefix: 'pail/', delimiter: '/', after, limit: 1 });
      const row = page.versions[0]?.row;
      seen.push(row?.name ?? page.prefixes[0]);
      after = row ? { name: row.name, versionId: s3VersionIdOf(row) } : { name: page.next };
      if (row) await via().objectVersions.remove(row.name, after.versionId);
      if (!page.next) break;
    }
    expect(seen).toEqual([...Array(13).fill('pail/a'), 'pail/d/', 'pail/z']);
  }),
);

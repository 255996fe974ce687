import { expect, test } from 'vitest';
import { object } from '../../../simulation/story.js';
import { handOver } from '../past/hand-over.js';
import { bucketStory } from './bucket-story.js';

const NAME = 'pail/a';
const [ENABLED, SUSPENDED] = [{ versioning: 'enabled' }, { versioning: 'suspended' }];

const mark = ({ via }) => via().delete(object(NAME), undefined, { alwaysMark: true });

async function restoreFolder({ node }, request) {
  const restore = handOver(node(1), { prefix: 'pail/', ...request });
  const progress = await restore.done();
  restore.withdraw();
  return progress;
}

test.each([
  ['a restore', ({ cluster }) => cluster.restore()],
  ['an undelete', ({ via }) => via().undelete(object(NAME))],
])('%s brings back the null version that was deleted, not one that a restore had replaced', (_, undo) =>
  bucketStory({}, SUSPENDED, async (tale) => {
    await tale.put(NAME, 'good');
    const toMs = await tale.moment();
    await tale.put(NAME, 'encrypted');
    await restoreFolder(tale, { toMs });
    await mark(tale);
    await undo(tale);
    expect(await tale.get(NAME)).toBe('good');
  })(),
);

test.each([
  ['deleted', (tale) => mark(tale)],
  ['removed', ({ via }) => via().objectVersions.remove(NAME, 'null')],
])('a null version that was %s comes back, though it was then buried under delete markers', (_, destroy) =>
  bucketStory({}, {}, async (tale) => {
    await tale.put(NAME, 'good');
    await destroy(tale);
    for (const settings of [SUSPENDED, ENABLED]) {
      await tale.via().buckets.update('pail', () => settings);
      await mark(tale);
    }
    await tale.cluster.restore();
    expect(await tale.versionsOf(NAME)).toEqual(['null good']);
  })(),
);

test.each([ENABLED, SUSPENDED])(
  'undoing a second null marker leaves the first delete in force, %j',
  (first) =>
    bucketStory({}, first, async (tale) => {
      await tale.put(NAME, 'deleted on purpose');
      await tale.via().buckets.update('pail', () => SUSPENDED);
      await mark(tale);
      const sinceMs = await tale.moment();
      await mark(tale);
      await restoreFolder(tale, { sinceMs });
      expect(await tale.get(NAME)).toBe('gone');
    })(),
);

test(
  'a restore ends, though a client never stops writing a name that it must change',
  bucketStory({}, ENABLED, async ({ cluster, via, put, versionsOf }) => {
    const removed = [];
    for (let count = 0; count < 3; count++) removed.push(await put(NAME, 'old'));
    for (const { version } of removed) await via().objectVersions.remove(NAME, version);
    let [writes, restored] = [0, false];
    const keepWriting = async (ordinal: number) => {
      while (!restored && ++writes < 600) await put(NAME, 'new', ordinal);
    };
    await Promise.all([cluster.restore().then(() => (restored = true)), ...[0, 1, 2].map(keepWriting)]);
    expect(writes).toBeLessThan(600);
    expect((await versionsOf(NAME)).filter((version) => version.endsWith('old'))).toHaveLength(3);
  }),
);

test(
  'the past shows the version that was current, after GC has dropped the removal that made it so',
  bucketStory({}, ENABLED, async ({ via, put, moment, collectAfter }) => {
    const [one, two, three] = [await put(NAME, 'one'), await put(NAME, 'two'), await put(NAME, 'three')];
    await via().objectVersions.amend(NAME, one.version, { metadata: { tags: '[]' } });
    await via().objectVersions.remove(NAME, three.version);
    await collectAfter(0);
    await collectAfter(6);
    const timeMs = await moment();
    await put(NAME, 'four');
    await collectAfter(3);
    expect(await via().past.find(object(NAME), timeMs)).toMatchObject({ version: two.version });
    expect((await via().past.list(timeMs, { limit: 9 })).items).toMatchObject([{ version: two.version }]);
  }),
);

test(
  'a version that the policy had trashed before versioning began is listed, read and removed like any other',
  bucketStory({ gc: { policy: 'ttl = 1d' } }, {}, async ({ via, put, get, versionsOf, collectAfter }) => {
    await put(NAME, 'old');
    await collectAfter(2);
    await via().buckets.update('pail', () => ENABLED);
    await via().objectVersions.remove(NAME, (await put(NAME, 'new')).version);
    for (let jobs = 0; jobs < 2; jobs++) {
      const listed = await via().objectVersions.list({ prefix: NAME, limit: 9 });
      expect(await get(NAME)).toBe(listed.versions.length > 0 ? 'old' : 'gone');
      await collectAfter(0);
    }
    expect(await versionsOf(NAME)).toEqual(['null old']);
    await via().objectVersions.remove(NAME, 'null');
    await via().buckets.delete('pail');
  }),
);

test(
  'a delete leaves no marker in a bucket that was made anew without versioning',
  bucketStory({}, ENABLED, async (tale) => {
    const { buckets, objectVersions } = tale.via();
    await objectVersions.remove(NAME, (await tale.put(NAME)).version);
    await buckets.delete('pail');
    await buckets.create('pail', { owner: 'app' });
    await mark(tale);
    expect(await tale.versionsOf(NAME)).toEqual([]);
  }),
);

import { expect, test } from 'vitest';
import { bodyOf } from '../../../simulation/clients.js';
import { object } from '../../../simulation/story.js';
import { bucketStory, refusalOf } from '../versions/bucket-story.js';

test(
  'a change is acknowledged only once a node that is cut off can no longer act on the old value',
  bucketStory({}, {}, async ({ world, via }) => {
    const key = {
      id: via().accessKeys.newId('app'),
      name: 'app',
      createdAtMs: 0,
      sealedSecret: '',
      buckets: [],
    };
    await via().accessKeys.update('app', () => key);
    expect(await via(1).accessKeys.get(key.id)).toEqual(key);
    await via().buckets.get('pail');
    await via(1).buckets.update('pail', () => ({ quotaBytes: 5 }));
    expect(await via().buckets.get('pail')).toMatchObject({ quotaBytes: 5 });

    expect(await via(2).accessKeys.get(key.id)).toEqual(key);
    world.network.cutOff.add('demo-2');
    await via().accessKeys.update('app', () => undefined);
    expect(await via(1).accessKeys.get(key.id)).toBeUndefined();
    expect(await refusalOf(via(2).accessKeys.get(key.id))).toBe('unavailable');
  }),
);

test(
  'a key makes no bucket over names that exist or can be restored, unless they were its own',
  bucketStory({}, {}, async ({ via, put }) => {
    const { buckets } = via();
    for (const name of ['pail/a', 'folder/a']) await put(name);
    expect(await refusalOf(buckets.create('folder', { owner: 'app' }))).toBe('BucketAlreadyExists');
    for (const name of ['pail/a', 'folder/a']) await via().delete(object(name));
    expect(await refusalOf(buckets.create('folder', { owner: 'app' }))).toBe('BucketAlreadyExists');
    expect(await buckets.create('folder', {}, { adoptFolder: true })).toMatchObject({ created: true });

    await buckets.delete('pail');
    expect(await refusalOf(buckets.create('pail', { owner: 'other' }))).toBe('BucketAlreadyExists');
    expect(await buckets.create('pail', { owner: 'app' })).toMatchObject({ created: true });
    expect(await buckets.create('pail', { owner: 'other' })).toMatchObject({
      created: false,
      bucket: { owner: 'app' },
    });
  }),
);

test(
  'a quota counts old versions, parts and trash, and has room again once GC has dropped them',
  bucketStory({ nodes: 4 }, { quotaBytes: 100 }, async ({ via, put, sleep, collectAfter }) => {
    const [thirty, { multipart }] = [Buffer.alloc(30), via()];
    for (const ordinal of [0, 1]) await put('pail/a', thirty, ordinal);
    await via().delete(object('pail/a'));
    const upload = await multipart.create({ name: 'pail/b', metadata: {}, terms: {} });
    await multipart.putPart(upload, 1, bodyOf(thirty), { describe: () => ({ etag: 'e' }) });
    await sleep(60_000);
    expect(await refusalOf(put('pail/c', thirty, 2))).toBe('QuotaExceeded');
    await multipart.complete('pail/b', upload.id, {
      parts: [{ number: 1, etag: 'e' }],
      describe: () => ({}),
    });
    await sleep(60_000);
    await put('pail/c', Buffer.alloc(10), 2);
    expect(await refusalOf(put('pail/d', 'x', 2))).toBe('QuotaExceeded');
    for (const days of [0, 9]) await collectAfter(days);
    await put('pail/d', Buffer.alloc(60), 2);
  }),
);

test(
  'lifecycle rules expire, remove and abort what is due, pass over locks, and are undone by a restore',
  bucketStory({}, { versioning: 'enabled', objectLock: true }, async (tale) => {
    const { cluster, via, put, get, versionsOf, collectAfter } = tale;
    const lifecycle = [
      { enabled: true, prefix: 'logs/', expireDays: 2 },
      { enabled: true, prefix: '', noncurrentDays: 2, noncurrentKept: 1, abortUploadDays: 2 },
      { enabled: false, prefix: '', expireDays: 1 },
    ];
    await via().buckets.update('pail', () => ({ lifecycle }));
    await via().putObject('pail/a', bodyOf(Buffer.from('held')), { lock: { legalHold: true } });
    for (const content of ['old', 'recent', 'current']) await put('pail/a', content);
    await put('pail/logs/1', 'line');
    await via().multipart.create({ name: 'pail/big', metadata: {}, terms: {} });
    const state = async () => [
      (await versionsOf('pail/a')).map((version) => version.split(' ')[1]).join(),
      await get('pail/logs/1'),
      (await via().multipart.list({ prefix: 'pail/', limit: 9 })).uploads.length,
    ];

    await collectAfter(1);
    expect(await state()).toEqual(['current,recent,old,held', 'line', 1]);
    await collectAfter(2);
    expect(await state()).toEqual(['current,recent,held', 'gone', 0]);
    await cluster.restore();
    expect(await state()).toEqual(['current,recent,old,held', 'line', 0]);
  }),
);

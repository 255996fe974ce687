import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { bodyOf } from '../../../simulation/clients.js';
import { names, object, story } from '../../../simulation/story.js';
import { ownNode } from '../../api/test-node.js';

async function allPages(list, options) {
  const entries: string[] = [];
  let after: string | undefined;
  do {
    const page = await list({ ...options, after });
    const items = (page.items ?? page.rows).map(({ name, version }) => `${name} ${version}`);
    entries.push(...items, ...page.prefixes);
    after = page.next;
  } while (after !== undefined);
  return entries.sort();
}

test(
  'a listing as of a time is what a listing gave then, however it is paged and with an owner that missed writes',
  story({ nodes: 4 }, async ({ world, node, via, put, sleep }) => {
    const all = ['d/', 'e', ...names(12, 'd/x/'), ...names(20, 'd/'), ...names(12, 'f/')];
    const queries = [
      {},
      { delimiter: '/' },
      { prefix: 'd/', delimiter: '/' },
      { delimiter: '/', reverse: true },
    ];
    const states: { timeMs: number; listings: string[][] }[] = [];
    let resume = () => {};
    for (let round = 0; round < 3; round++) {
      if (round === 1) resume = node(3).stop();
      const change = (name) => (world.random.bytes(1)[0]! < 128 ? put(name) : via().delete(object(name)));
      await Promise.all(all.map(change));
      for (let count = 0; count < 9; count++) await put('e');
      const now = (query) => allPages((options) => via().list('object', options), { ...query, limit: 1000 });
      await sleep(2);
      states.push({ timeMs: world.time.nowMs(), listings: await Promise.all(queries.map(now)) });
      await sleep(2);
    }
    resume();
    for (const { timeMs, listings } of states) {
      for (const limit of [3, 1000]) {
        const then = (query) => allPages((options) => via(1).past.list(timeMs, options), { ...query, limit });
        expect(await Promise.all(queries.map(then))).toEqual(listings);
      }
    }
  }),
);

test(
  'what is listed as deleted can come back until the time that it gives, and expired content is not listed',
  story({ gc: { policy: 'ttl = 1d' } }, async ({ cluster, world, via, put, get, passDays, sleep }) => {
    const deleted = async () => (await via().past.listDeleted({ limit: 9 })).items;
    await put('aged');
    passDays(2);
    await sleep(3000);
    await cluster.compact();
    const today = Math.floor(world.time.nowMs() / DAY_MS) * DAY_MS;
    await put('live');
    const { version } = await put('deleted');
    await via().putObject('brief', bodyOf(Buffer.from('x')), { expiresAtMs: world.time.nowMs() + 1000 });
    for (const name of ['deleted', 'brief']) await via().delete(object(name));
    await sleep(2000);
    expect(await deleted()).toMatchObject([
      { row: { name: 'aged' }, byPolicy: true, deletedAtMs: today, untilMs: today + 8 * DAY_MS },
      { row: { name: 'deleted', version }, byPolicy: false },
    ]);
    passDays(7);
    await sleep(3000);
    await cluster.compact();
    await via().undelete(object('aged'));
    expect(await get('aged')).toBe('content of aged');
    expect((await deleted()).map(({ row }) => row.name)).toEqual(['deleted', 'live']);
  }),
);

test('a page ends after a bounded number of names, also inside a group', async () => {
  const { writer } = await ownNode();
  const { coordinator, catalog } = writer;
  const row = await coordinator.putObject('g/z', bodyOf(Buffer.from('x')));
  await catalog.put(names(6000, 'g/').map((name) => ({ ...row, name, tenure: 0 })));
  await coordinator.delete(object('g/z'));
  const first = await coordinator.past.listDeleted({ delimiter: '/', limit: 9 });
  expect(first).toEqual({ items: [], prefixes: [], next: expect.stringMatching(/^g\/.+/) });
  const second = await coordinator.past.listDeleted({ delimiter: '/', limit: 9, after: first.next });
  expect(second).toEqual({ items: [], prefixes: ['g/'] });
});

import { expect, test } from 'vitest';
import { CHUNK_BYTES } from '../../../../node/replication/limits.js';
import { rowsOf } from '../../../simulation/audit.js';
import { bodyOf, readContent, sha256Of } from '../../../simulation/clients.js';
import { names, object, story } from '../../../simulation/story.js';

const KEY = sha256Of('key');
const piece = { space: 'piece', name: KEY } as const;
const text = (content: string) => bodyOf(Buffer.from(content));
const outcomeOf = (request: Promise<unknown>) =>
  request.then(
    () => 'won',
    (error) => error.kind,
  );
const RACERS = Array.from({ length: 32 }, (_, racer) => racer);

test.each([
  ['all owners are up', () => {}],
  ['one owner is down', ({ node }) => node(2).stop()],
  ['packets are slow', ({ world }) => (world.network.maxDelayMs = 40)],
])('of 32 racers for a name, one wins and the rest get 412, when %s', (_, prepare) =>
  story({}, async (story) => {
    const { cluster, via, get } = story;
    prepare(story);
    let condition: object = { ifNoneMatch: '*' };
    const winners: string[] = [];
    for (let round = 0; round < 4; round++) {
      const outcomes = await Promise.all(
        RACERS.map((racer) =>
          outcomeOf(
            via(racer % cluster.serving.length).putObject('lock', text(`${round}/${racer}`), { condition }),
          ),
        ),
      );
      expect(outcomes.toSorted()).toEqual([...Array(31).fill('preconditionFailed'), 'won']);
      winners.unshift(`${round}/${outcomes.indexOf('won')}`);
      expect(await get('lock', 1)).toBe(winners[0]);
      condition = { ifMatch: [sha256Of(winners[0]!)] };
    }
    await story.sleep(40_000);
    const { rows } = await via().versions('lock', { limit: 99, trash: true });
    expect(rows.map(({ sha256 }) => sha256)).toEqual(winners.map(sha256Of));
  })(),
);

test(
  'each of 32 plain puts to one name becomes exactly one version',
  story({}, async ({ via, put, world }) => {
    world.network.maxDelayMs = 10;
    const written = await Promise.all(RACERS.map((racer) => put('a', `${racer}`, racer % 3)));
    const { rows } = await via().versions('a', { limit: 99 });
    const versions = (all) => all.map(({ version }) => version).sort();
    expect(versions(rows)).toEqual(versions(written));
  }),
);

test(
  'of racing first puts of a piece, one wins and the others conflict',
  story({}, async ({ via }) => {
    const outcomes = await Promise.all(
      RACERS.map((racer) => outcomeOf(via(racer % 3).putPiece(KEY, text(`${racer}`)))),
    );
    expect(outcomes.toSorted()).toEqual([...Array(31).fill('conflict'), 'won']);
    expect(String(await readContent(via(), piece))).toBe(`${outcomes.indexOf('won')}`);
  }),
);

test(
  'a slow put of a piece with a short life does not cut short the same bytes that were put meanwhile',
  story({}, async ({ via, sleep, world }) => {
    const bytes = world.random.bytes(3 * CHUNK_BYTES);
    async function* slowly() {
      yield bytes.subarray(0, -1);
      await via(1).putPiece(KEY, bodyOf(bytes));
      yield bytes.subarray(-1);
    }
    await via().putPiece(KEY, slowly(), { expiresAtMs: world.time.nowMs() + 6000 });
    await sleep(10_000);
    expect((await readContent(via(2), piece)).equals(bytes)).toBe(true);
  }),
);

/** Leaves a put on the first node alone, as when its coordinator is cut off between the two rounds. */
async function failedPut({ put, world }, name: string, content: string) {
  world.network.intercept = (_from, _to, call) => call === 'write' || call === 'standing';
  expect(await outcomeOf(put(name, content))).toBe('unavailable');
  world.network.intercept = (_from, _to, call) => call === 'standing';
}

test(
  'a failed put that one read has seen is seen by every later read, and shows as one version',
  story({}, async (story) => {
    const { node, via, put, get, world } = story;
    await put('a', 'old');
    await failedPut(story, 'a', 'new');
    // A refused write leaves a higher promise behind, so no owner may accept the failed put any more.
    world.network.cutOff.add('demo-0');
    const refused = via(1).putObject('a', text('refused'), { condition: { ifNoneMatch: '*' } });
    expect(await outcomeOf(refused)).toBe('preconditionFailed');
    world.network.cutOff.clear();
    const resume = node(2).stop();
    expect(await get('a', 0)).toBe('new');
    expect(node(0).writer!.counters.repeatedRows).toBe(1);
    resume();
    node(0).stop();
    await story.sleep(2000);
    expect(await get('a', 2)).toBe('new');
    const { rows } = await via(1).versions('a', { limit: 9 });
    expect(rows.map(({ sha256 }) => sha256)).toEqual(['new', 'old'].map(sha256Of));
    expect((await via(2).find(object('a'))).version).toBe(rows[0]!.version);
  }),
);

test(
  'a delete that finds nothing also defeats a failed put on an owner that is away',
  story({}, async (story) => {
    const { node, via, get, world, recover } = story;
    await failedPut(story, 'a', 'failed');
    const resume = node(0).stop();
    await via(1).delete(object('a'));
    world.network.intercept = () => false;
    resume();
    await recover();
    for (const ordinal of [0, 1, 2]) expect(await get('a', ordinal)).toBe('gone');
    await expect(via().undelete(object('a'))).rejects.toMatchObject({ kind: 'gone' });
  }),
);

test(
  'a delete of a name that was never written stores nothing while all owners are up',
  story({}, async ({ node, via }) => {
    await via().delete(object('never'));
    expect(await rowsOf(node(0))).toEqual([]);
  }),
);

test(
  'with two copies and one node down, reads go on and a delete is refused',
  story({ nodes: 2 }, async (story) => {
    const { node, via, get, sleep } = story;
    await failedPut(story, 'a', 'failed');
    const resume = node(1).stop();
    expect(await get('a')).toBe('failed');
    expect(node(0).writer!.counters.degradedReads).toBe(1);
    resume();
    node(0).stop();
    await sleep(2000);
    expect(await outcomeOf(via(1).delete(object('a')))).toBe('unavailable');
  }),
);

test(
  'a promise outlasts a power cut',
  story({}, async ({ node, world, sleep }) => {
    const call = async (name: string, args: object) => {
      const { clusterId, layout } = (await node(0).writer!.report()).directive!;
      const message = { version: 2, clusterId, to: 0, layout: layout.number, name, args };
      return (await node(0).writer!.answer({ message })).message;
    };
    const ballot = (offsetMs: number) =>
      ((nowMs + offsetMs) * 1000).toString(16).padStart(14, '0').padEnd(24, '0');
    const nowMs = world.time.nowMs();
    expect(await call('prepare', { ...object('a'), ballot: ballot(9000) })).toMatchObject({
      answer: { promised: true },
    });
    node(0).cutPower();
    await sleep(2000);
    expect(await call('prepare', { ...object('a'), ballot: ballot(8000) })).toMatchObject({
      answer: { promised: false },
    });
  }),
);

test(
  'an uncontended put is two rounds, and a get is one',
  story({}, async ({ put, get, world, sleep }) => {
    await put('warm');
    await sleep(100);
    const calls: string[] = [];
    world.network.intercept = (_from, _to, call) => (calls.push(call), false);
    for (const name of [...names(3), ...names(3)]) {
      await put(name);
      await sleep(20);
      await get(name);
      expect(calls.splice(0)).toEqual(['prepare', 'write', 'write', 'find']);
    }
  }),
);

test(
  'a large put is not refused for a row that half of the owners cannot settle',
  story({ nodes: 4, replicationFactor: 4 }, async ({ world, node, via, put }) => {
    await put('a', 'chosen');
    world.network.intercept = (_from, to, call) => to !== 'demo-0' && call === 'write';
    expect(await outcomeOf(put('a', 'failed'))).toBe('unavailable');
    for (const ordinal of [2, 3]) node(ordinal).stop();
    const condition = { ifMatch: [sha256Of('chosen')] };
    const large = via().putObject('a', bodyOf(Buffer.alloc(2 * CHUNK_BYTES)), { condition });
    expect(await outcomeOf(large)).toBe('unavailable');
  }),
);

import { expect, test } from 'vitest';
import { DAY_MS } from '../../../../common/async/clock.js';
import { CHUNK_BYTES, MAX_UPLOADS } from '../../../../node/replication/limits.js';
import { rowsOf } from '../../../simulation/audit.js';
import { bodyOf, readContent, sha256Of } from '../../../simulation/clients.js';
import { names, object, story } from '../../../simulation/story.js';

const KEY = sha256Of('key');
const piece = { space: 'piece', name: KEY } as const;
const text = (content: string) => bodyOf(Buffer.from(content));

test(
  'with a majority away, requests fail at once and name the nodes that failed',
  story({}, async ({ node, via, put, world }) => {
    await put('a');
    node(1).stop();
    node(2).stop();
    const startedAtMs = world.time.elapsedMs;
    const requests = [
      via().find(object('a')),
      put('b'),
      via().delete(object('a')),
      via().list('object', { limit: 9 }),
    ];
    for (const outcome of await Promise.allSettled(requests)) {
      expect(outcome).toMatchObject({
        reason: {
          kind: 'unavailable',
          message: expect.stringMatching(/demo-1: .*refused; demo-2: .*refused/),
        },
      });
    }
    expect(world.time.elapsedMs - startedAtMs).toBeLessThan(1000);
  }),
);

test(
  'a node that has fallen silent delays a read by a moment, and a write not at all',
  story({}, async ({ put, missing, putAll, world }) => {
    await putAll(names(20));
    world.network.cutOff.add('demo-1');
    const startedAtMs = world.time.elapsedMs;
    expect(await missing(names(20))).toEqual([]);
    await put('more');
    expect(world.time.elapsedMs - startedAtMs).toBeLessThan(500);
  }),
);

test(
  'a later write wins over one stamped by a clock that is a year ahead',
  story({}, async ({ node, put, get }) => {
    node(1).skewMs = 365 * DAY_MS;
    await put('a', 'first', 1);
    node(2).skewMs = -365 * DAY_MS;
    await put('a', 'second', 2);
    expect(await get('a')).toBe('second');
  }),
);

test(
  'a wiped owner does not vote, so it cannot outvote the only other copy',
  story({}, async ({ node, put, get, sleep, recover }) => {
    const resumeStale = node(2).stop();
    await put('a', 'acknowledged');
    const resumeHolder = node(0).stop();
    node(1).swapDisk();
    resumeStale();
    await sleep(20_000);
    expect(await get('a', 1)).toBe('unavailable');
    expect(await get('a', 2)).toBe('unavailable');
    resumeHolder();
    await recover();
    expect(await get('a', 2)).toBe('acknowledged');
  }),
);

test(
  'a read that meets a stale copy serves the newer one, and mends the stale',
  story({}, async ({ node, put, get, world, sleep }) => {
    await put('a', 'old');
    world.network.intercept = (_from, to) => to === 'demo-2';
    await put('a', 'new');
    world.network.intercept = (_from, _to, call) => call === 'standing';
    expect(await get('a', 2)).toBe('new');
    await sleep(100);
    expect((await rowsOf(node(2)))[0]?.sha256).toBe(sha256Of('new'));
  }),
);

test(
  'a piece is written once: the same bytes keep the longer life, and other bytes wait for a delete',
  story({}, async ({ via, world }) => {
    const soon = world.time.nowMs() + 60_000;
    expect(await via().putPiece(KEY, text('one'), { expiresAtMs: soon })).toMatchObject({ created: true });
    expect(await via(1).putPiece(KEY, text('one'), { expiresAtMs: soon + 1 })).toMatchObject({
      created: false,
    });
    await via(2).putPiece(KEY, text('one'), { expiresAtMs: soon - 1 });
    expect(await via().find(piece)).toMatchObject({ expiresAtMs: soon + 1 });
    await expect(via().putPiece(KEY, text('two'))).rejects.toMatchObject({ kind: 'conflict' });
    await via().delete(piece);
    await via().putPiece(KEY, text('two'));
    expect(String(await readContent(via(2), piece))).toBe('two');
  }),
);

test(
  'an expired value hides the versions under it, before and after GC',
  story(
    { gc: { policy: 'versions = 1', trashDays: 0 } },
    async ({ cluster, via, put, get, world, sleep }) => {
      await put('a', 'older');
      await via().putObject('a', text('brief'), { expiresAtMs: world.time.nowMs() + 1000 });
      expect(await get('a')).toBe('brief');
      await sleep(1000);
      expect(await get('a')).toBe('gone');
      await cluster.compact();
      expect(await get('a')).toBe('notFound');
    },
  ),
);

test(
  'a large upload survives an owner that dies halfway, and that owner gets it later',
  story({}, async ({ node, via, world, recover, space }) => {
    const half = world.random.bytes(2 * CHUNK_BYTES + 1);
    async function* body() {
      yield half;
      node(2).cutPower();
      yield half;
    }
    await via().putObject('large', body());
    await recover();
    expect((await space(2)).liveBytes).toBeGreaterThan(2 * half.length);
    expect((await readContent(via(2), object('large'))).equals(Buffer.concat([half, half]))).toBe(true);
  }),
);

test(
  'uploads beyond the limit are refused, and aborted ones leave nothing and give their place back',
  story({ nodes: 1 }, async ({ via, put, get, sleep }) => {
    async function* stalling() {
      yield Buffer.from('part');
      await sleep(1000);
      throw new Error('the client went away');
    }
    const uploads = Promise.allSettled(names(MAX_UPLOADS).map((name) => via().putObject(name, stalling())));
    await expect(put('one more')).rejects.toMatchObject({ kind: 'unavailable' });
    await uploads;
    expect(await get('name-0')).toBe('notFound');
    await put('one more');
  }),
);

test(
  'writes that race with rounds of repair are neither refused nor stored twice',
  story({}, async ({ cluster, via, put, world }) => {
    world.network.maxDelayMs = 40;
    let compacting = true;
    cluster.edit((spec) => (spec.gc.policy = 'all()'));
    await cluster.settled();
    const compaction = cluster.compact().then(() => (compacting = false));
    let count = 0;
    while (compacting) await put('a', `${count++}`, count % 3);
    await compaction;
    expect((await via().versions('a', { limit: 1000 })).rows).toHaveLength(count);
  }),
);

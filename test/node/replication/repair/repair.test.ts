import { expect, test } from 'vitest';
import { auditBlobs, rowsOf } from '../../../simulation/audit.js';
import { names, object, story } from '../../../simulation/story.js';

const NAMES = names(40);

test(
  'a node that was away catches up with no read to prompt it',
  story({}, async ({ node, putAll, recover }) => {
    const resume = node(2).stop();
    await putAll(NAMES);
    resume();
    await recover();
    expect(await rowsOf(node(2))).toHaveLength(NAMES.length);
  }),
);

test(
  'with two of three wiped, the last copy spreads',
  story({}, async ({ node, putAll, missing, recover, sleep }) => {
    await putAll(NAMES);
    await sleep(40_000);
    node(0).swapDisk();
    node(1).swapDisk();
    await recover();
    node(2).stop();
    expect(await missing(NAMES)).toEqual([]);
  }),
);

test(
  'a node that missed a delete does not bring the data back, however long it was away',
  story({ gc: { policy: 'versions = 1', trashDays: 1 } }, async (story) => {
    const { cluster, node, via, put, get, passDays, sleep, recover, space } = story;
    await put('a');
    await cluster.compact();
    const resume = node(2).stop();
    await via().delete(object('a'));
    for (let round = 0; round < 3; round++) {
      cluster.request('compaction');
      await sleep(30_000);
      passDays(100);
    }
    expect(cluster.status?.nodes[0]?.message).toMatch(/trash piles up.*demo-2/);
    resume();
    await recover();
    expect(await get('a', 2)).toMatch(/gone|notFound/);
    await cluster.compact();
    passDays(2);
    await cluster.compact();
    for (const ordinal of [0, 1, 2]) {
      expect(await get('a', ordinal)).toBe('notFound');
      expect(await space(ordinal)).toMatchObject({ liveBytes: 0, trashBytes: 0, deadBytes: 0 });
    }
  }),
);

test(
  'repair does not refill what GC has freed on one owner first',
  story({ gc: { policy: 'versions = 1', trashDays: 0 }, compaction: { suspend: true } }, async (story) => {
    const { cluster, node, via, putAll } = story;
    await putAll(NAMES);
    await Promise.all(NAMES.map((name) => via().delete(object(name))));
    await cluster.compact();
    for (const ordinal of [0, 1, 2]) {
      expect(await rowsOf(node(ordinal))).toEqual([]);
      expect(node(ordinal).writer?.counters.repairedRows).toBe(0);
    }
  }),
);

test(
  'one lost piece is listed and keeps Replicated false, and the repair finishes all the same',
  story({}, async ({ node, via, put, putAll, rot, get, missing, condition, eventually, recover, sleep }) => {
    await put('a-first', 'the older version');
    await putAll([...NAMES, 'a-first']);
    await sleep(100);
    for (const ordinal of [0, 1]) rot(ordinal, 'content of a-first');
    node(2).swapDisk();
    await eventually(() =>
      expect(condition('Replicated')).toMatchObject({ status: 'False', reason: 'Damaged' }),
    );
    expect(condition('Replicated').message).toContain('a-first');
    await eventually(() => expect(condition('Ready').status).toBe('True'));
    expect(await get('a-first', 2)).toBe('damaged');
    expect(await missing(NAMES, 2)).toEqual([]);
    await via().delete(object('a-first'));
    await recover();
  }),
);

test(
  'repair keeps to its rate limit',
  story({ repair: { bytesPerSecond: 10_000 } }, async ({ node, put, world, recover }) => {
    await Promise.all(NAMES.map((name) => put(name, Buffer.alloc(10_000))));
    node(2).swapDisk();
    const startedAtMs = world.time.elapsedMs;
    await recover();
    expect(node(2).writer?.counters.repairedRows).toBe(NAMES.length);
    expect(world.time.elapsedMs - startedAtMs).toBeGreaterThan((NAMES.length - 2) * 1000);
  }),
);

test(
  'while an owner is away, a round of repair compares only what was written since the last',
  story({}, async ({ node, putAll, sleep, recover }) => {
    const resume = node(2).stop();
    await putAll(NAMES);
    await sleep(70_000);
    const { catalog } = node(0).writer!;
    const [scan, { highestMicros }] = [catalog.scan.bind(catalog), catalog];
    const bounds: number[] = [];
    catalog.scan = (options) => (bounds.push(options?.aboveMicros ?? 0), scan(options));
    await putAll(['later']);
    await sleep(70_000);
    expect(bounds).not.toEqual([]);
    expect(Math.min(...bounds)).toBeGreaterThanOrEqual(highestMicros);
    resume();
    await recover();
    expect(await rowsOf(node(2))).toHaveLength(NAMES.length + 1);
  }),
);

test(
  'bytes that only an absent owner has hold up no other row, and are copied when it returns',
  story(
    { nodes: 5, replicationFactor: 5 },
    async ({ node, put, putAll, rot, eventually, recover, sleep }) => {
      const resumeBehind = node(4).stop();
      await put('a-first');
      await putAll(NAMES);
      await sleep(100);
      for (const ordinal of [0, 1, 2]) rot(ordinal, 'content of a-first');
      const resumeHolder = node(3).stop();
      resumeBehind();
      await eventually(async () => expect(await rowsOf(node(4))).toHaveLength(NAMES.length + 1));
      resumeHolder();
      await recover();
      await eventually(async () => expect((await node(4).writer!.report()).sync.lacksBlobs).toBeUndefined());
      await auditBlobs(node(4), 0);
    },
  ),
);

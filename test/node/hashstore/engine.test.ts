import { describe, expect, test } from 'vitest';
import { DAY_MS } from '../../../common/async/clock.js';
import { CollisionError } from '../../../node/hashstore/blob-writer.js';
import { BLOCK_BYTES } from '../../../node/hashstore/log/entry.js';
import { eventually } from '../../support/eventually.js';
import { drained } from '../../support/receipt-loop.js';
import { diskError } from '../../support/simulated-file-system.js';
import { contentOf, HashstoreHarness, keyOf, range, TINY } from './harness.js';

function counting(rig: HashstoreHarness, wanted: string, pattern: RegExp) {
  const counter = { count: 0 };
  rig.disk.before = (operation, path) => void (operation === wanted && pattern.test(path) && counter.count++);
  return counter;
}

describe('reading and writing', () => {
  test.each([0, 1, BLOCK_BYTES - 1, BLOCK_BYTES, BLOCK_BYTES + 1, 5 * BLOCK_BYTES + 7])(
    'any range of a blob of %i bytes reads back, put whole or streamed, also after a replay',
    async (sizeBytes) => {
      const rig = await HashstoreHarness.start();
      const bytes = contentOf(1, sizeBytes);
      await Promise.all([rig.db.put(keyOf(1), bytes), rig.stream(2, bytes)]);
      rig.disk.cutPower();
      await rig.restart();
      for (const id of [1, 2]) {
        expect(await rig.stateOf(id, { bytes })).toBe('live');
        const reader = (await rig.db.read(keyOf(id), { revive: false }))!;
        for (const start of range(20).map(() => rig.random.below(sizeBytes + 1))) {
          const length = rig.random.below(sizeBytes - start + 1);
          expect((await reader.read(start, length)).equals(bytes.subarray(start, start + length))).toBe(true);
        }
        await expect(reader.read(sizeBytes, 1)).rejects.toThrow(RangeError);
        reader.release();
      }
    },
  );

  test('concurrent puts share one sync, and the table gets none', async () => {
    const rig = await HashstoreHarness.start({});
    await rig.put([0]);
    const syncs = counting(rig, 'sync', /hashstore/);
    await rig.put(range(32, 1));
    expect(syncs.count).toBe(1);
  });

  test('an absent key costs no read, and a blob two', async () => {
    const rig = await HashstoreHarness.start({ checkpointRecords: 10 });
    await rig.put(range(500));
    await rig.collect();
    const reads = counting(rig, 'read', /hashstore/);
    await rig.expectAll(range(100, 1000), 'gone');
    expect(reads.count).toBeLessThan(3);
    await rig.expectAll(range(100), 'live');
    expect(reads.count).toBeLessThan(205);
  });

  test('the same bytes again keep the longer life, and other bytes are a collision that changes nothing', async () => {
    const rig = await HashstoreHarness.start();
    const lives = [3, 9, 5].map((days) => ({ expiresAtMs: rig.nowMs + days * DAY_MS + 1 }));
    for (const life of lives) await Promise.all([rig.put([1], life), rig.stream(1, contentOf(1), life)]);
    const other = Buffer.from(contentOf(1)).fill(0, 0, 1);
    for (const bytes of [other, other.subarray(1)]) {
      await expect(rig.db.put(keyOf(1), bytes)).rejects.toThrow(CollisionError);
      await expect(rig.stream(1, bytes)).rejects.toThrow(CollisionError);
    }
    rig.disk.cutPower();
    await rig.restart();
    const reader = (await rig.db.read(keyOf(1), { revive: false }))!;
    expect(await reader.metadata()).toMatchObject(lives[1]!);
    expect([await rig.stateOf(1), rig.db.stats().records]).toEqual(['live', 1]);
  });

  test('a cancelled writer leaves nothing, and a slow one holds up neither puts nor a job', async () => {
    const rig = await HashstoreHarness.start();
    const [cancelled, slow] = [await rig.db.create(keyOf(1)), await rig.db.create(keyOf(2))];
    for (const writer of [cancelled, slow]) await writer.write(contentOf(2).subarray(0, 50));
    await cancelled.cancel();
    await rig.put(range(200, 3));
    rig.condemn([2, ...range(100, 3)]);
    await rig.collect();
    await slow.write(contentOf(2).subarray(50));
    await slow.commit();
    await rig.restart();
    expect([await rig.stateOf(1), await rig.stateOf(2), rig.db.space().deadBytes]).toEqual([
      'gone',
      'live',
      0,
    ]);
    await expect(cancelled.write(Buffer.of(1))).rejects.toThrow('cancelled');
  });

  test('a write whose sync fails is not acknowledged, and its log takes no more', async () => {
    const rig = await HashstoreHarness.start();
    await rig.put([1]);
    const [[path, { length }]] = rig.files(/\.log$/) as unknown as [[string, Buffer]];
    rig.disk.before = (operation, at) => {
      if (operation === 'sync' && at.endsWith(path)) throw diskError('EIO', at);
    };
    await expect(rig.put([2])).rejects.toThrow('EIO');
    rig.disk.before = () => undefined;
    await rig.put([3]);
    expect(rig.files().get(path)).toHaveLength(length);
    rig.disk.cutPower();
    await rig.restart();
    expect(await Promise.all([1, 2, 3].map((id) => rig.stateOf(id)))).toEqual(['live', 'gone', 'live']);
  });

  test.each([
    ['a short key', (rig: HashstoreHarness) => rig.db.put(Buffer.alloc(31), contentOf(1)), /32 bytes/],
    [
      'an expiry that is no time',
      (rig: HashstoreHarness) => rig.put([1], { expiresAtMs: NaN }),
      /not a time/,
    ],
    [
      'a long note',
      (rig: HashstoreHarness) => rig.db.put(keyOf(1), contentOf(1), { note: Buffer.alloc(65_536) }),
      /65535/,
    ],
  ])('%s is refused', async (_, put, reason) => {
    const rig = await HashstoreHarness.start();
    await expect(put(rig)).rejects.toThrow(reason);
    expect(rig.db.stats().records).toBe(0);
  });
});

describe('two stores', () => {
  test('they swap as their tables fill, and a table that grew is a quarter to a half full', async () => {
    const rig = await HashstoreHarness.start({ ...TINY, logBytes: 1 << 20 });
    const actives = [rig.db.stats().active];
    for (let id = 0; id < 1500; id++) {
      await rig.put([id]);
      const { active, stores } = rig.db.stats();
      expect(Math.max(...stores.map(({ load }) => load))).toBeLessThan(0.95);
      if (active !== actives.at(-1)) actives.push(active);
    }
    await drained(rig.verifier!);
    const { active, stores, compactions } = rig.db.stats();
    expect(stores[1 - active]!.load).toBeGreaterThan(0.25);
    expect(stores[1 - active]!.load).toBeLessThan(0.5);
    expect([actives.length > 4, compactions > 6, rig.verifier!.rejection]).toEqual([true, true, undefined]);
    await rig.expectAll(range(1500), 'live');
  });

  test('with the verifier stopped and a step staged, tables grow, writes go on and nothing is unlinked', async () => {
    const rig = await HashstoreHarness.start();
    await rig.put(range(30));
    rig.condemn(range(10));
    const { job } = await rig.stage();
    const before = [...rig.files().keys()];
    for (let id = 30; id < 630; id += 20) await rig.put(range(20, id));
    expect([...rig.files().keys()]).toEqual(expect.arrayContaining(before));
    await rig.expectAll(range(630), 'live');
    await rig.startVerifier();
    await job;
    await rig.collect();
    await rig.expectAll(range(10), 'gone');
    await rig.expectAll(range(620, 10), 'live');
    await rig.expectSpaceToAddUp();
  });
});

describe('a job', () => {
  test('a read revives trash for good, with its expiry, and a put of the key does too', async () => {
    const rig = await HashstoreHarness.start();
    rig.trashDays = 7;
    await rig.put([1, 2, 3], { expiresAtMs: rig.nowMs + 30 * DAY_MS });
    rig.condemn([1, 2, 3]);
    await rig.collect();
    expect(await rig.stateOf(1, { revive: true })).toBe('trash');
    await rig.put([2]);
    await rig.restart();
    expect(await Promise.all([1, 2, 3].map((id) => rig.stateOf(id)))).toEqual(['live', 'live', 'trash']);
    rig.nowMs += 30 * DAY_MS;
    await rig.collect();
    expect(await Promise.all([1, 2, 3].map((id) => rig.stateOf(id)))).toEqual(['gone', 'trash', 'gone']);
  });

  test('a key that is put again is live, before and after a checkpoint, a swap and a rebuild', async () => {
    const rig = await HashstoreHarness.start();
    rig.trashDays = 7;
    await rig.put([1]);
    rig.condemn([1]);
    await rig.collect();
    await rig.put([1]);
    await rig.expectAll([1], 'live');
    for (let id = 10; id < 200; id += 10) await rig.put(range(10, id));
    await rig.expectAll([1], 'live');
    await rig.stop();
    for (const [, bytes] of rig.files(/table$/)) bytes.fill(0);
    await rig.restart();
    await rig.expectAll([1], 'live');
  });

  test('a restore gives trash a full new wait, once', async () => {
    const rig = await HashstoreHarness.start();
    rig.trashDays = 2;
    await rig.put([1]);
    rig.condemn([1]);
    const states = [];
    for (let day = 0; day < 7; day++, rig.nowMs += DAY_MS) {
      if (day === 3) rig.lastRestoreMs = rig.nowMs;
      await rig.collect();
      states.push(await rig.stateOf(1));
    }
    expect(states).toEqual([...Array(6).fill('trash'), 'gone']);
  });

  test('what is retained or put while a step is staged is not dropped', async () => {
    const rig = await HashstoreHarness.start();
    await rig.put([1, 2, 3]);
    rig.condemn([1, 2, 3]);
    const { job } = await rig.stage();
    expect(await rig.db.retain(keyOf(1))).toBe(true);
    await rig.startVerifier();
    await expect(job).rejects.toThrow('wanted again');

    rig.livenesses.delete(1);
    await drained(rig.verifier!);
    const second = await rig.stage();
    await rig.put([2]);
    await rig.startVerifier();
    await second.job;
    await rig.restart();
    expect(await Promise.all([1, 2, 3].map((id) => rig.stateOf(id)))).toEqual(['live', 'live', 'gone']);
  });

  test('blobs that expire on one day share a log, which goes without being copied', async () => {
    const rig = await HashstoreHarness.start({});
    await rig.put(range(20));
    for (const id of range(20, 20)) await rig.put([id], { expiresAtMs: rig.nowMs + DAY_MS + id });
    expect(rig.db.stats()).toMatchObject({ logs: 2, expiringLogs: 1 });
    rig.trashDays = 7;
    rig.nowMs += 2 * DAY_MS;
    rig.condemn(range(20, 20));
    const writes = counting(rig, 'write', /hashstore.*\.log$/);
    await rig.collect({ thorough: false });
    expect([writes.count, rig.db.stats().logs, rig.db.stats().records]).toEqual([0, 1, 20]);
  });

  test('a scheduled one leaves a log that is mostly live, and a requested one rewrites it', async () => {
    const rig = await HashstoreHarness.start({});
    await rig.put(range(40));
    rig.condemn([5]);
    await rig.collect({ thorough: false });
    expect(rig.db.space().deadBytes).toBeGreaterThan(contentOf(5).length);
    await rig.collect();
    expect(rig.db.space().deadBytes).toBe(0);
  });

  test('a reader keeps its log from the verifier until it is released', async () => {
    const rig = await HashstoreHarness.start();
    await rig.put([1]);
    const reader = (await rig.db.read(keyOf(1), { revive: false }))!;
    rig.condemn([1]);
    await rig.compact();
    await rig.verifier!.drain();
    expect([await rig.stateOf(1), await reader.read(0, reader.sizeBytes)]).toEqual(['gone', contentOf(1)]);
    reader.release();
    await eventually(() => expect(rig.files(/^hashstore.*log$/).size).toBe(0));
  });

  test('its progress rises to 1, and shows in the statistics', async () => {
    const rig = await HashstoreHarness.start();
    for (const id of range(200)) await rig.put([id]);
    rig.condemn(range(200).filter((id) => id % 2));
    const [fractions, compacting] = [[] as number[], new Set<boolean>()];
    await rig.collect({
      onProgress: (fraction) => (fractions.push(fraction), compacting.add(rig.db.stats().compacting)),
    });
    expect(fractions).toEqual(fractions.toSorted((a, b) => a - b));
    expect([fractions.length > 5, fractions.at(-1), compacting.has(true)]).toEqual([true, 1, true]);
    const recordBytes = range(100).reduce((sum, half) => sum + contentOf(2 * half).length, 0);
    expect(rig.db.stats()).toMatchObject({
      compacting: false,
      records: 100,
      recordBytes,
      averageBytes: recordBytes / 100,
    });
  });

  test('cancelled at each of its writes in turn, it leaves a store that takes writes and has every byte', async () => {
    // The logs have room, so that writes go to those that the job was copying.
    const rig = await HashstoreHarness.start({ ...TINY, logBytes: 1 << 20 });
    for (const id of range(60)) await rig.put([id]);
    rig.condemn(range(30).map((half) => 2 * half));
    const kept = range(30).map((half) => 2 * half + 1);
    for (let limit = 1, done = false; !done; limit++) {
      const cancel = new AbortController();
      let writes = 0;
      rig.disk.before = (operation) => void (operation === 'write' && ++writes === limit && cancel.abort());
      done = await rig.compact({ signal: cancel.signal }).then(
        () => true,
        () => false,
      );
      rig.disk.before = () => undefined;
      await rig.put([100 + limit, 1]);
      kept.push(100 + limit);
      await rig.expectAll(kept, 'live');
    }
    await rig.collect();
    await rig.expectSpaceToAddUp();
    expect(kept.length).toBeGreaterThan(35);
  });
});

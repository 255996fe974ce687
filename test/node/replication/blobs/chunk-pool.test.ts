import { expect, test } from 'vitest';
import { ChunkPool } from '../../../../node/replication/blobs/chunk-pool.js';

const LENGTH = 200_000;

test('memory is lent again only once it is given back, and once for each time', () => {
  const pool = new ChunkPool();
  const [first, second] = [pool.take(LENGTH), pool.take(LENGTH)];
  expect(second.buffer === first.buffer).toBe(false);
  pool.giveBack(first.subarray(10));
  pool.giveBack(first);
  const again = [pool.take(LENGTH - 1), pool.take(LENGTH)];
  expect(again.map(({ length, buffer }) => [length, buffer === first.buffer])).toEqual([
    [LENGTH - 1, true],
    [LENGTH, false],
  ]);
});

test("another's memory is never lent, and only so much is kept", () => {
  const pool = new ChunkPool();
  const foreign = Buffer.alloc(1 << 18);
  pool.giveBack(foreign);
  expect(pool.take(foreign.length).buffer === foreign.buffer).toBe(false);

  const many = Array.from({ length: 100 }, () => pool.take(1 << 18));
  for (const chunk of many) pool.giveBack(chunk);
  const known = new Set(many.map(({ buffer }) => buffer));
  expect(many.filter(() => known.has(pool.take(1 << 18).buffer)).length).toBeLessThanOrEqual(40);
});

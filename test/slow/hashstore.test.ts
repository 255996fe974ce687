import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { Hashstore } from '../../node/hashstore-library.js';
import { runModel } from '../node/hashstore/model.js';
import { temporaryDirectory } from '../support/temporary-directory.js';

// These seeds cut a checkpoint short just as it replaces a record, or fail one put of many.
test.each([104, 108, 112, 116])('a hashstore agrees with a map: seed %i', (seed) =>
  runModel(seed, 300, false),
);

test.each([103, 105, 119, 132, 133, 134, 138])('a hashstore loses nothing to faults: seed %i', (seed) =>
  runModel(seed, 300, true),
);

test.each([1, 2, 3])('a short run loses nothing to faults: seed %i', (seed) => runModel(seed, 150, true));

test('the library puts and gets more bytes at once than one call to the disk can move', async () => {
  const store = await Hashstore.open(temporaryDirectory());
  onTestFinished(() => store.close());
  const [key, bytes] = [randomBytes(32), Buffer.alloc(2 ** 31 + 12_345)];
  for (let at = 0; at < bytes.length; at += 1 << 24) randomBytes(100).copy(bytes, at);
  await store.put(key, bytes);
  expect((await store.get(key))!.equals(bytes)).toBe(true);
});

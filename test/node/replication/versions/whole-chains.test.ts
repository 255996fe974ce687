import { expect, test } from 'vitest';
import { Mutex } from '../../../../common/async/mutex.js';
import { withWholeChains } from '../../../../node/replication/versions/whole-chains.js';

function* chainOf(length: number, fields: object) {
  for (let count = 0; count < length; count++) yield { name: 'pail/a', blobs: [], metadata: {}, ...fields };
}

const LARGE = { metadata: { tags: 'x'.repeat(40_000) } };

test('a chain that would not fit in memory is given up, and lists of parts take up none', async () => {
  const lengthOf = (chain: () => Iterable<object>) =>
    withWholeChains({ longChains: new Mutex() }, async (collect) => (await collect(chain())).length);
  expect(await lengthOf(() => chainOf(Infinity, LARGE))).toBeUndefined();
  const inParts = { blobs: Array(10_000).fill({}), metadata: { parts: 'x'.repeat(700_000) } };
  expect(await lengthOf(() => chainOf(1000, inParts))).toBe(1000);
});

test('long chains are in memory one at a time', async () => {
  const services = { longChains: new Mutex() };
  const events: string[] = [];
  const hold = () =>
    withWholeChains(services, async (collect) => {
      await collect(chainOf(10, LARGE));
      events.push('begin');
      await new Promise(setImmediate);
      events.push('end');
    });
  await Promise.all([hold(), hold()]);
  expect(events).toEqual(['begin', 'end', 'begin', 'end']);
});

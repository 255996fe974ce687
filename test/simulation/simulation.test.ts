import { expect, test } from 'vitest';
import { simulate } from './scenario.js';

test.each(Array.from({ length: 12 }, (_, index) => index + 1))(
  'the invariants hold under seed %i',
  async (seed) => {
    const { failure, acknowledged } = await simulate(seed);
    expect(failure, `npm run simulate -- --from ${seed} --seeds 1 --journal`).toBeUndefined();
    expect(acknowledged).toBeGreaterThan(0);
  },
);

test('a seed reproduces its run exactly', async () => {
  expect((await simulate(99)).journal).toEqual((await simulate(99)).journal);
});

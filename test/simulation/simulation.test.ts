import { expect, test } from 'vitest';
import { simulate } from './scenario.js';

test.each(Array.from({ length: 8 }, (_, index) => index + 1))(
  'the invariants hold under seed %i',
  async (seed) => {
    const { failure, world } = await simulate(seed);
    expect(failure, `npm run simulate -- --from ${seed} --seeds 1 --journal`).toBeUndefined();
    expect(world.counts['put: done']).toBeGreaterThan(0);
  },
);

test('a seed reproduces its run exactly', async () => {
  expect((await simulate(6)).world.journal).toEqual((await simulate(6)).world.journal);
});

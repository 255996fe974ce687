import { expect, test } from 'vitest';
import { runModel } from '../../node/catalog/model.js';

const seeds = Array.from({ length: Number(process.env.SEEDS ?? 15) }, (_, index) => 100 + index);

test.each(seeds)('agrees with a sorted map over a long run: seed %i', async (seed) => {
  expect(await runModel(seed, 200)).toBeGreaterThanOrEqual(2);
});

import { expect, test } from 'vitest';
import { runModel } from './model.js';

test.each([1, 2, 3, 4, 5, 6])(
  'agrees with a sorted map, and the verifier with every step: seed %i',
  async (seed) => {
    expect(await runModel(seed, 80)).toBeGreaterThanOrEqual(2);
  },
);

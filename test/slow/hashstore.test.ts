import { test } from 'vitest';
import { runModel } from '../node/hashstore/model.js';
import { range } from '../node/hashstore/rig.js';

test.each(range(20, 100))('a hashstore agrees with a map: seed %i', (seed) => runModel(seed, 300, false));

test.each(range(40, 100))('a hashstore loses nothing to faults: seed %i', (seed) =>
  runModel(seed, 300, true),
);

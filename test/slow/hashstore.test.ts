// Longer runs of the model. These seeds cut a checkpoint short just as it replaces a record, or fail one put of many.

import { test } from 'vitest';
import { runModel } from '../node/hashstore/model.js';

test.each([104, 108, 112, 116])('a hashstore agrees with a map: seed %i', (seed) =>
  runModel(seed, 300, false),
);

test.each([103, 105, 119, 132, 133, 134, 138])('a hashstore loses nothing to faults: seed %i', (seed) =>
  runModel(seed, 300, true),
);

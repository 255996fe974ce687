// The story of test/e2e/runs-steps.ts on this machine, where the clocks are moved and not waited for.

import { expect } from 'vitest';
import { tellRunsStory } from '../e2e/runs-steps.js';
import { eventually } from '../support/eventually.js';
import { sharedCluster } from '../support/local-cluster.js';

const cluster = sharedCluster({ spec: { nodes: 3, compaction: { suspend: true } } });

tellRunsStory(() => cluster, {
  nowMs: () => cluster.nowMs(),
  gapMs: 3_600_000,
  reach(timeMs) {
    if (timeMs > cluster.nowMs()) cluster.shiftClock(timeMs - cluster.nowMs());
    return eventually(() => expect(cluster.nowMs()).toBeGreaterThan(timeMs));
  },
});

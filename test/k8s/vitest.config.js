import { basename } from 'node:path';
import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

const ALONE = ['test/k8s/upgrade.test.ts', 'test/k8s/install.test.ts'];

/** These take longest, mostly in waiting, so they start first. The others follow as workers come free. */
const LONGEST = ['runs', 'rollouts', 'scaling', 'recovery', 'operator'].map((name) => `${name}.test.ts`);

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!LONGEST.includes(basename(moduleId)));
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

// Run by run.sh. The tests of a file build on each other, so the first failure ends the run.
export default defineConfig({
  test: {
    globalSetup: 'test/k8s/support/global-setup.ts',
    reporters: 'verbose',
    bail: 1,
    testTimeout: 900_000,
    hookTimeout: 600_000,
    // With six clusters at once on two busy cores, nodes fell silent for seconds and requests failed.
    maxWorkers: 4,
    maxConcurrency: 10,
    sequence: { sequencer: LongestFirst },
    projects: [
      // These install the operator for the whole cluster. One cuts off hosts, and one restarts the API server.
      ...ALONE.map((file, index) => ({
        extends: true,
        test: { name: `alone ${index + 1}`, include: [file], sequence: { groupOrder: index + 1 } },
      })),
      // Each of these has a namespace and an operator of its own.
      {
        extends: true,
        test: {
          name: 'together',
          include: ['test/k8s/*.test.ts'],
          exclude: ALONE,
          sequence: { groupOrder: ALONE.length + 1 },
        },
      },
    ],
  },
});

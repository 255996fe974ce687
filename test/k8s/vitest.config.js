import { defineConfig } from 'vitest/config';

const ALONE = ['test/k8s/install.test.ts'];

// Run by run.sh. The tests of a file build on each other, so the first failure ends the run.
export default defineConfig({
  test: {
    globalSetup: 'test/k8s/support/global-setup.ts',
    reporters: 'verbose',
    bail: 1,
    testTimeout: 900_000,
    hookTimeout: 600_000,
    maxWorkers: 3,
    projects: [
      // It installs the operator for the whole cluster and restarts the API server.
      { extends: true, test: { name: 'alone', include: ALONE, sequence: { groupOrder: 1 } } },
      // Each of these has a namespace and an operator of its own.
      {
        extends: true,
        test: {
          name: 'together',
          include: ['test/k8s/*.test.ts'],
          exclude: ALONE,
          sequence: { groupOrder: 2 },
        },
      },
    ],
  },
});

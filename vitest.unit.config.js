import { defineConfig } from 'vitest/config';

// The quick tests, for use while editing. They run on the source, so they need no build. `npm test` runs them too.
export default defineConfig({
  test: {
    include: ['test/{cli,common,node,operator}/**/*.test.ts'],
    exclude: [
      // These start processes.
      'test/cli/client/changing-file.test.ts',
      'test/cli/client/cluster.test.ts',
      'test/cli/cluster.test.ts',
      'test/cli/data.test.ts',
      'test/cli/faults.test.ts',
      'test/cli/folders.test.ts',
      'test/cli/usage.test.ts',
      'test/common/bus/redis-bus.test.ts',
      'test/common/metrics.test.ts',
      'test/node/hashstore-library.test.ts',
      'test/node/metrics.test.ts',
      'test/operator/metrics.test.ts',
      // These run many seeds or faults, a simulated cluster, or real servers.
      '**/{model,faults,damage}.test.ts',
      'test/common/bus/message-decoder.test.ts',
      'test/operator/{reconciler,plan/node-health,plan/retention-rollout}.test.ts',
      'test/node/{fsck,replication,transport,writer}/**',
      'test/node/api/{*,security/*,native/link-life}.test.ts',
    ],
    // Loading the same modules again for each file would take as long as the tests do.
    isolate: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
  },
});

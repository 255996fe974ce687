import { defineConfig } from 'vitest/config';

// Deadlines are generous because tests wait on conditions: they only bound a test that would hang.
export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/k8s/**', 'test/slow/**'],
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});

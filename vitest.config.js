import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** The story takes half as long as all the rest together, so the rest should run beside it. */
class StoryFirst extends BaseSequencer {
  async sort(files) {
    const isStory = ({ moduleId }) => Number(moduleId.endsWith('story.test.ts'));
    return (await super.sort(files)).sort((a, b) => isStory(b) - isStory(a));
  }
}

// Deadlines are generous because tests wait on conditions: they only bound a test that would hang.
export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    exclude: ['test/k8s/**', 'test/slow/**'],
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    sequence: { sequencer: StoryFirst },
  },
});

// The story of test/e2e/runs-steps.ts, in containers and in real time. Where it kills the operator, a second replica
// takes over.

import { beforeAll, expect, it } from 'vitest';
import { tellRunsStory } from '../e2e/runs-steps.js';
import { eventually } from '../support/eventually.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { installOperator, useNamespace } from './support/namespace.js';
import { DEADLINE_MS } from './support/tools.js';

const cluster = new KubernetesCluster(useNamespace('runs'));

beforeAll(async () => {
  await installOperator(cluster.namespace, 2);
  await cluster.apply({ nodes: 3, compaction: { suspend: true } });
  await cluster.ready();
});

tellRunsStory(() => cluster, {
  nowMs: Date.now,
  gapMs: 120_000,
  reach: (timeMs) => eventually(() => expect(Date.now()).toBeGreaterThan(timeMs), DEADLINE_MS),
});

it('each run of the manifest gave Events that name it', async () => {
  const events = await cluster.kubectl('get', 'events', '--field-selector=involvedObject.kind=StoreCluster');
  for (const run of ['retention gc.policy', 'compaction tidy', 'restore undo']) {
    expect(events).toMatch(new RegExp(`RunDone .* ${run}: `));
  }
});

// The story of test/e2e/, in containers. Where it kills the operator, a second replica takes over.

import { expect, it } from 'vitest';
import { conditionOf } from '../../common/resource/resource-client.js';
import { tellStory } from '../e2e/story-steps.js';
import { statusWhere } from '../support/test-cluster.js';
import { KubernetesCluster } from './support/kubernetes-cluster.js';
import { installOperator, useNamespace } from './support/namespace.js';

const cluster = new KubernetesCluster(useNamespace('story'));

it('a three-node cluster is not Ready from the first pass, and then kubectl wait returns', async () => {
  await installOperator(cluster.namespace, 2);
  await cluster.apply({ nodes: 3 });
  const first = await statusWhere(cluster, ({ conditions }) => conditions.length > 0);
  expect(conditionOf(first, 'Ready')).toMatchObject({ status: 'False', observedGeneration: 1 });
  expect(conditionOf(first, 'Reconciling')).toMatchObject({ status: 'True', observedGeneration: 1 });
  expect((await cluster.ready()).readyNodes).toBe(3);
});

tellStory(() => cluster);

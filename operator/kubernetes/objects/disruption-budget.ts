import type { V1PodDisruptionBudgetSpec } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { sparePods } from '../../plan/quorum.js';
import { type DesiredObject, ownedBy, selectorOf } from './names-and-labels.js';

export function disruptionBudget(resource: StoreCluster): DesiredObject<V1PodDisruptionBudgetSpec> {
  const { maxUnavailable, layout } = resource.status ?? {};
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: ownedBy(resource, 'node', resource.metadata.name),
    spec: {
      selector: { matchLabels: selectorOf(resource, 'node') },
      maxUnavailable: maxUnavailable ?? sparePods(layout),
      // A pod whose verifier is down is not ready, yet its writer may be part of the last quorum. An only pod
      // has no quorum to keep, and Kubernetes would never let it go.
      unhealthyPodEvictionPolicy:
        layout?.current.nodes === 1 && !layout.next ? 'AlwaysAllow' : 'IfHealthyBudget',
    },
  };
}

import type { V1PodDisruptionBudgetSpec } from '@kubernetes/client-node';
import { majorityOf } from '../../../common/layout.js';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { type DesiredObject, ownedBy, selectorOf } from './names-and-labels.js';

/**
 * Lets as many pods be evicted as every partition can spare, in the present layout and the next. With fewer
 * than three owners none can be spared; one may go all the same, or its host could never be drained.
 */
export function disruptionBudget(resource: StoreCluster): DesiredObject<V1PodDisruptionBudgetSpec> {
  const layout = resource.status?.layout;
  const spare = ({ replicationFactor } = { replicationFactor: 1 }): number =>
    replicationFactor - majorityOf(replicationFactor);
  return {
    apiVersion: 'policy/v1',
    kind: 'PodDisruptionBudget',
    metadata: ownedBy(resource, 'node', resource.metadata.name),
    spec: {
      selector: { matchLabels: selectorOf(resource, 'node') },
      maxUnavailable: Math.max(1, Math.min(spare(layout?.current), spare(layout?.next ?? layout?.current))),
      unhealthyPodEvictionPolicy: 'AlwaysAllow',
    },
  };
}

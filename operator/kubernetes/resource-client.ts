// How the cluster commands reach a StoreCluster by its name, with the user's own kubeconfig.

import type { ResourceClient } from '../../common/resource/resource-client.js';
import { type StoreCluster, storeClusterSchema } from '../../common/resource/store-cluster.js';
import { connect, hasStatus } from './api/client.js';
import type { KubeconfigChoice } from './api/kubeconfig.js';
import { objectPath } from './api/paths.js';

/** With no namespace, that of the kubeconfig's context. */
export function kubernetesResourceClient(
  name: string,
  { namespace, ...choice }: KubeconfigChoice & { namespace?: string },
): ResourceClient & { context: string; namespace: string } {
  const api = connect(choice);
  const place = namespace ?? api.defaultNamespace;
  const path = objectPath('StoreCluster', place, name);

  function parse(found: unknown): StoreCluster {
    if (found) return storeClusterSchema.parse(found);
    throw new Error(
      `there is no StoreCluster ${name} in the namespace ${place}: see kubectl get storeclusters -A`,
    );
  }

  async function patch(body: object): Promise<StoreCluster> {
    try {
      return parse(await api.write('MERGE', `${path}?fieldManager=piecestore`, body));
    } catch (error) {
      if (hasStatus(error, 404)) return parse(undefined);
      throw error;
    }
  }

  return {
    context: api.context,
    namespace: place,
    get: async () => parse(await api.get(path)),
    patchSpec: (spec) => patch({ spec }),
    annotate: (annotations) => patch({ metadata: { annotations } }),
  };
}

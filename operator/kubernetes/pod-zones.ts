// The failure domain of a pod: its host, or the value of a label on that host's Node.

import type { V1Node, V1Pod } from '@kubernetes/client-node';
import { HOST_TOPOLOGY_KEY } from '../../common/resource/spec.js';
import type { Pod } from '../platform.js';
import { hasStatus, type KubernetesApi } from './api/client.js';
import { objectPath } from './api/paths.js';
import { TimedCache } from './timed-cache.js';

const REREAD_MS = 30_000;

export class PodZones {
  readonly #api: KubernetesApi;
  readonly #hosts = new TimedCache<V1Node | undefined>(REREAD_MS);

  constructor(api: KubernetesApi) {
    this.#api = api;
  }

  /** Empty while the pod has no host, or the API does not answer. */
  async of({ metadata, spec }: V1Pod, key = HOST_TOPOLOGY_KEY): Promise<Pick<Pod, 'zone' | 'zoneProblem'>> {
    const host = spec?.nodeName;
    if (!host) return {};
    if (key === HOST_TOPOLOGY_KEY) return { zone: host };
    try {
      const node = await this.#hosts.get(host, () =>
        this.#api.get<V1Node>(objectPath('Node', undefined, host)),
      );
      if (!node) return {};
      const zone = node.metadata?.labels?.[key];
      return zone
        ? { zone }
        : {
            zoneProblem: `its host ${host} has no label ${key}: add it, or change spec.placement.topologyKey`,
          };
    } catch (error) {
      if (!hasStatus(error, 403)) return {};
      // An operator of one namespace may not read Nodes. Kubernetes 1.35 and later copy the zone and region to the pod.
      const zone = metadata?.labels?.[key];
      const remedy = "grant the operator's service account get on nodes, or place by host";
      return zone ? { zone } : { zoneProblem: `the label ${key} of its host cannot be read: ${remedy}` };
    }
  }
}

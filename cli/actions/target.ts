// From a command's flags to the StoreCluster that it works on, and to a node of that cluster.

import { InputError } from '../../common/input-error.js';
import { conditionOf, type ResourceClient } from '../../common/resource/resource-client.js';
import type { Client } from '../client/client.js';
import { DEFAULT_DATA } from '../commands/shared-options.js';
import type { ConnectionFlags } from './connect.js';

export interface TargetFlags {
  name?: string;
  namespace?: string;
  context?: string;
  kubeconfig?: string;
  data?: string;
}

export interface NodeFlags extends ConnectionFlags {
  /** Whether `url` was typed, and is not the default or from the environment. */
  hasUrlFlag: boolean;
}

export async function findCluster({
  name,
  namespace,
  context,
  kubeconfig,
  data,
}: TargetFlags): Promise<ResourceClient> {
  if (name !== undefined) {
    if (data !== undefined) {
      throw new InputError('give a name for Kubernetes or --data for this machine, not both');
    }
    const { kubernetesResourceClient } = await import('../../operator/kubernetes/resource-client.js');
    const client = kubernetesResourceClient(name, { namespace, context, kubeconfig });
    process.stderr.write(
      `storecluster/${name} in namespace ${client.namespace} of context ${client.context}\n`,
    );
    return client;
  }
  if ((namespace ?? context ?? kubeconfig) !== undefined) {
    throw new InputError('name the StoreCluster: `kubectl get storeclusters` lists them');
  }
  return (await import('../../operator/local/resource-client.js')).localResourceClient(data ?? DEFAULT_DATA);
}

export function targetArguments({ name, namespace, context, kubeconfig, data }: TargetFlags): string[] {
  return [
    name ?? [],
    namespace ? ['-n', namespace] : [],
    context ? ['--context', context] : [],
    kubeconfig ? ['--kubeconfig', kubeconfig] : [],
    data ? ['--data', data] : [],
  ].flat();
}

/** A local cluster's nodes are taken from its status, since PIECESTORE_URL may name another cluster. */
export async function connectToNode(flags: TargetFlags & NodeFlags): Promise<Client> {
  const { connect } = await import('./connect.js');
  if (flags.name !== undefined || flags.hasUrlFlag) return connect(flags);
  const { status } = await (await findCluster(flags)).get();
  const urls = status?.nodes.flatMap(({ ready, url }) => (ready && url ? url : [])) ?? [];
  if (urls.length === 0) throw new Error(conditionOf(status, 'Ready')?.message ?? 'no node is ready');
  return connect({ ...flags, url: urls.join(',') });
}

// The names, labels and ports by which one cluster's objects find each other. Users and monitors rely on them.

import type { V1ObjectMeta } from '@kubernetes/client-node';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import type { Kind } from '../api/paths.js';

export const PORTS = {
  http: 7070,
  peer: 7071,
  s3: 9070,
  metrics: 9090,
  verifier: 9091,
  redis: 6379,
} as const;
export const INSTANCE_LABEL = 'app.kubernetes.io/instance';
export const MANAGED_BY_LABEL = 'app.kubernetes.io/managed-by';
const CLUSTER_LABEL = 'piecestore.dev/cluster';
export const OPERATOR_NAME = 'piecestore-operator';

export type Component = 'node' | 'redis';

/** An object as the operator wants it. */
export interface DesiredObject<Spec = object> {
  apiVersion: string;
  kind: Kind;
  metadata: V1ObjectMeta & { name: string; namespace: string };
  spec: Spec;
}

/** What the operator was started with. */
export interface OperatorSettings {
  /** For nodes whose resource names none. */
  image: string;
  redisImage: string;
  operatorNamespace: string;
}

export function namespaceOf({ metadata }: StoreCluster): string {
  return metadata.namespace ?? 'default';
}

export function namesOf({
  metadata: { name },
  spec,
}: StoreCluster): Record<'peers' | 's3' | 'redis' | 'auth' | 'admin', string> {
  return {
    peers: `${name}-nodes`,
    s3: `${name}-s3`,
    admin: `${name}-admin`,
    redis: `${name}-redis`,
    auth: spec.auth?.secretName ?? `${name}-auth`,
  };
}

export function schemeOf({ spec }: StoreCluster): 'http' | 'https' {
  return spec.tls?.secretName ? 'https' : 'http';
}

export function selectorOf({ metadata }: StoreCluster, component: Component): Record<string, string> {
  return {
    'app.kubernetes.io/name': 'piecestore',
    [INSTANCE_LABEL]: metadata.name,
    'app.kubernetes.io/component': component,
  };
}

export function labelsOf(resource: StoreCluster, component: Component): Record<string, string> {
  return { ...selectorOf(resource, component), [MANAGED_BY_LABEL]: OPERATOR_NAME };
}

export function formatSelector(labels: Record<string, string>): string {
  return Object.entries(labels)
    .map(([key, value]) => `${key}=${value}`)
    .join(',');
}

/** Metadata for an object that Kubernetes removes along with the resource. */
export function ownedBy(
  resource: StoreCluster,
  component: Component,
  name: string,
): DesiredObject['metadata'] {
  const { apiVersion, kind, metadata } = resource;
  return {
    name,
    namespace: namespaceOf(resource),
    labels: labelsOf(resource, component),
    ownerReferences: [{ apiVersion, kind, name: metadata.name, uid: metadata.uid ?? '', controller: true }],
  };
}

/**
 * Metadata for a claim or Secret, which has no owner and outlives the resource. Argo CD 2 takes an object with the
 * instance label for part of the application of that name, and prunes it unless it is told not to.
 */
export function outliving({
  metadata,
}: StoreCluster): Record<'labels' | 'annotations', Record<string, string>> {
  return {
    labels: { [CLUSTER_LABEL]: metadata.name },
    annotations: {
      'argocd.argoproj.io/sync-options': 'Prune=false,Delete=false',
      'argocd.argoproj.io/compare-options': 'IgnoreExtraneous',
    },
  };
}

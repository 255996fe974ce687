// The volume claims of a cluster's nodes. The StatefulSet makes them; the operator only ever grows them.

import type { V1PersistentVolumeClaim } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatQuantity, parseQuantity } from '../../common/units/quantity.js';
import { hasStatus, type KubernetesApi } from './api/client.js';
import { collectionPath, objectPath } from './api/paths.js';
import { formatSelector, namespaceOf, selectorOf } from './objects/names-and-labels.js';
import { CLAIM_NAME } from './objects/stateful-set.js';

export interface VolumeClaim {
  name: string;
  ordinal: number;
  sizeBytes: number;
  bound: boolean;
}

export async function listClaims(api: KubernetesApi, resource: StoreCluster): Promise<VolumeClaim[]> {
  const selector = encodeURIComponent(formatSelector(selectorOf(resource, 'node')));
  const path = `${collectionPath('PersistentVolumeClaim', namespaceOf(resource))}?labelSelector=${selector}`;
  const list = await api.get<{ items: V1PersistentVolumeClaim[] }>(path);
  const pattern = new RegExp(`^${CLAIM_NAME}-${resource.metadata.name}-(\\d+)$`);
  return (list?.items ?? []).flatMap((claim) => {
    const [name, ordinal] = pattern.exec(claim.metadata?.name ?? '') ?? [];
    if (!name || claim.metadata?.deletionTimestamp) return [];
    return {
      name,
      ordinal: Number(ordinal),
      sizeBytes: requestedBytes(claim),
      bound: claim.status?.phase === 'Bound',
    };
  });
}

export function requestedBytes(claim: V1PersistentVolumeClaim | undefined): number {
  return parseQuantity(claim?.spec?.resources?.requests?.storage ?? 1);
}

/** Throws InputError if the claims of the running nodes cannot be brought to the size. */
export async function growClaims(
  api: KubernetesApi,
  resource: StoreCluster,
  nodes: number,
  sizeBytes: number,
): Promise<void> {
  const claims = (await listClaims(api, resource)).filter(({ ordinal, bound }) => bound && ordinal < nodes);
  const storage = formatQuantity(sizeBytes);
  // Claims may differ in size, and then the smallest is the least that the spec can ask for.
  if (claims.length > 0 && claims.every((claim) => claim.sizeBytes > sizeBytes)) {
    const least = formatQuantity(Math.min(...claims.map((claim) => claim.sizeBytes)));
    throw new InputError(`volumes cannot shrink to ${storage}: set storage.size to ${least} or more`);
  }
  for (const claim of claims.filter((claim) => claim.sizeBytes < sizeBytes)) {
    const path = objectPath('PersistentVolumeClaim', namespaceOf(resource), claim.name);
    await api
      .write('MERGE', path, { spec: { resources: { requests: { storage } } } })
      .catch((error: unknown) => {
        if (!hasStatus(error, 403, 422)) throw error;
        const remedy = `allow expansion in its storage class, or set storage.size back to ${formatQuantity(claim.sizeBytes)}`;
        throw new InputError(`${claim.name} cannot grow to ${storage}: ${remedy} (${error.message})`);
      });
  }
}

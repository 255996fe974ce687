// The volume claims of a cluster's nodes. The StatefulSet makes them; the operator only labels and grows them. They are
// found by name, since one that a person made from a snapshot has none of our labels.

import type { V1PersistentVolumeClaim } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatQuantity, parseKubernetesQuantity } from '../../common/units/quantity.js';
import { hasStatus, type KubernetesApi } from './api/client.js';
import { collectionPath, objectPath } from './api/paths.js';
import { namespaceOf, outliving } from './objects/names-and-labels.js';
import { CLAIM_NAME } from './objects/stateful-set.js';

export interface VolumeClaim {
  name: string;
  ordinal: number;
  requestedBytes: number;
  /** What the storage has given, which may be more than was asked. Zero until it is bound. */
  capacityBytes: number;
  /** What the storage says of a growth that is under way, or that it has refused. */
  resize?: { failed: boolean; detail: string };
  labelled: boolean;
}

export async function listClaims(api: KubernetesApi, resource: StoreCluster): Promise<VolumeClaim[]> {
  const list = await api.get<{ items: V1PersistentVolumeClaim[] }>(
    collectionPath('PersistentVolumeClaim', namespaceOf(resource)),
  );
  const pattern = new RegExp(`^${CLAIM_NAME}-${resource.metadata.name}-(0|[1-9]\\d?)$`);
  const labels = Object.entries(outliving(resource).labels);
  return (list?.items ?? []).flatMap((claim) => {
    const [name, ordinal] = pattern.exec(claim.metadata?.name ?? '') ?? [];
    if (!name || claim.metadata?.deletionTimestamp) return [];
    return {
      name,
      ordinal: Number(ordinal),
      requestedBytes: requestedBytes(claim),
      capacityBytes: parseKubernetesQuantity(claim.status?.capacity?.storage ?? 0),
      resize: resizeOf(claim),
      labelled: labels.every(([label, value]) => claim.metadata?.labels?.[label] === value),
    };
  });
}

export function requestedBytes(claim: V1PersistentVolumeClaim | undefined): number {
  return parseKubernetesQuantity(claim?.spec?.resources?.requests?.storage ?? 0);
}

/**
 * Labels the claims, and asks that those of the running nodes have the size. Returns those that have yet to get it.
 * Throws InputError if they cannot.
 */
export async function growClaims(
  api: KubernetesApi,
  resource: StoreCluster,
  nodes: number,
  sizeBytes: number,
): Promise<VolumeClaim[]> {
  const patch = (claim: VolumeClaim, body: object): Promise<unknown> =>
    api.write('MERGE', objectPath('PersistentVolumeClaim', namespaceOf(resource), claim.name), body);
  const all = await listClaims(api, resource);
  for (const claim of all.filter(({ labelled }) => !labelled)) {
    await patch(claim, { metadata: outliving(resource) });
  }

  const claims = all.filter(({ ordinal, capacityBytes }) => capacityBytes > 0 && ordinal < nodes);
  const storage = formatQuantity(sizeBytes);
  // Claims may differ in size, and then the smallest is the least that the spec can ask for.
  const leastBytes = Math.min(...claims.map(sizeOf));
  if (claims.length > 0 && leastBytes > sizeBytes) {
    throw new InputError(
      `volumes cannot shrink to ${storage}: set storage.size to ${formatQuantity(leastBytes)} or more`,
    );
  }
  const small = claims.filter(({ capacityBytes }) => capacityBytes < sizeBytes);
  for (const claim of small) {
    const refusal = (cause: string): InputError => {
      const remedy = `allow expansion in its storage class, ask for less, or set storage.size back to ${formatQuantity(sizeOf(claim))}`;
      return new InputError(`${claim.name} cannot grow to ${storage}: ${remedy} (${cause})`);
    };
    if (claim.requestedBytes !== sizeBytes) {
      // This also lowers a request that the storage has not met.
      await patch(claim, { spec: { resources: { requests: { storage } } } }).catch((error: unknown) => {
        throw hasStatus(error, 403, 422) ? refusal(error.message) : error;
      });
    } else if (claim.resize?.failed) throw refusal(claim.resize.detail);
  }
  return small;
}

/** Neither a request that was never met counts, nor what the storage added by rounding up. */
function sizeOf({ requestedBytes, capacityBytes }: VolumeClaim): number {
  return Math.min(requestedBytes, capacityBytes);
}

function resizeOf({ status }: V1PersistentVolumeClaim): VolumeClaim['resize'] {
  const conditions = status?.conditions?.filter(({ type }) => type.includes('Resiz')) ?? [];
  const error = conditions.find(({ type }) => type.endsWith('Error'));
  const state = status?.allocatedResourceStatuses?.storage;
  const condition = error ?? conditions[0];
  const detail = condition?.message ?? state ?? condition?.type;
  const failed = error !== undefined || /(Infeasible|Failed)$/.test(state ?? '');
  return detail === undefined ? undefined : { failed, detail };
}

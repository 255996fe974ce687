// Gives each claim of the test cluster's storage classes a folder, on the host that the scheduler picked for its pod.
// It also answers a claim that asks for more as a CSI resizer does, though a folder has no size.

import { mkdirSync } from 'node:fs';

/** Sizes in these units are more than this storage has. */
const TOO_LARGE = /^\d{2,}Ti$|[PE]i?$/;

function provision({ metadata, spec }, host, state, write) {
  const path = `${state}/volumes/${metadata.uid}`;
  mkdirSync(path, { recursive: true });
  const onThatHost = { key: 'kubernetes.io/hostname', operator: 'In', values: [host] };
  return write('POST', '/api/v1/persistentvolumes', {
    metadata: { name: `pvc-${metadata.uid}` },
    spec: {
      accessModes: spec.accessModes,
      capacity: spec.resources.requests,
      storageClassName: spec.storageClassName,
      claimRef: { namespace: metadata.namespace, name: metadata.name, uid: metadata.uid },
      local: { path },
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [onThatHost] }] } },
    },
  });
}

function resize({ metadata, spec, status }, write) {
  const { storage } = spec.resources.requests;
  if (storage === (status.allocatedResources ?? status.capacity).storage) return;
  const outcome = TOO_LARGE.test(storage)
    ? {
        allocatedResourceStatuses: { storage: 'ControllerResizeInfeasible' },
        conditions: [{ type: 'ControllerResizeError', status: 'True', message: `no room for ${storage}` }],
      }
    : { capacity: { storage }, allocatedResourceStatuses: null, conditions: null };
  const path = `/api/v1/namespaces/${metadata.namespace}/persistentvolumeclaims/${metadata.name}/status`;
  return write('PATCH', path, { status: { allocatedResources: { storage }, ...outcome } });
}

export async function serveClaims({ claims }, state, write) {
  for (const claim of claims) {
    const { annotations = {} } = claim.metadata;
    if (annotations['volume.kubernetes.io/storage-provisioner'] !== 'piecestore.test/local') continue;
    const host = annotations['volume.kubernetes.io/selected-node'];
    if (claim.status.phase === 'Bound') await resize(claim, write);
    else if (host && !claim.spec.volumeName) await provision(claim, host, state, write);
  }
}

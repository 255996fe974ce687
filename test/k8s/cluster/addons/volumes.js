// Gives each claim of the test cluster's storage classes a folder.

import { mkdirSync } from 'node:fs';

const ON_THIS_NODE = { key: 'kubernetes.io/hostname', operator: 'In', values: ['test'] };

export async function provisionVolumes({ claims }, state, create) {
  for (const { metadata, spec } of claims) {
    const provisioner = metadata.annotations?.['volume.kubernetes.io/storage-provisioner'];
    if (spec.volumeName || provisioner !== 'piecestore.test/local') continue;
    const path = `${state}/volumes/${metadata.uid}`;
    mkdirSync(path, { recursive: true });
    await create('/api/v1/persistentvolumes', {
      metadata: { name: `pvc-${metadata.uid}` },
      spec: {
        accessModes: spec.accessModes,
        capacity: spec.resources.requests,
        storageClassName: spec.storageClassName,
        claimRef: { namespace: metadata.namespace, name: metadata.name, uid: metadata.uid },
        local: { path },
        nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [ON_THIS_NODE] }] } },
      },
    });
  }
}

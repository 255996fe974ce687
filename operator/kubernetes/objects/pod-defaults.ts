// What every pod of a cluster has in common: the restricted Pod Security level, and where it may be placed.

import type { V1PodSpec, V1SecurityContext } from '@kubernetes/client-node';
import type { Spec } from '../../../common/resource/spec.js';

const USER_ID = 65532;

export const CONTAINER_SECURITY: V1SecurityContext = {
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
};

export function podDefaults(spec: Spec): Omit<V1PodSpec, 'containers'> {
  return {
    automountServiceAccountToken: false,
    // A Service named piecestore would otherwise fill the environment with PIECESTORE_ variables.
    enableServiceLinks: false,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: USER_ID,
      runAsGroup: USER_ID,
      fsGroup: USER_ID,
      // Otherwise each start would first change the owner of every file on the volume.
      fsGroupChangePolicy: 'OnRootMismatch',
      seccompProfile: { type: 'RuntimeDefault' },
    },
    imagePullSecrets: spec.imagePullSecrets,
    nodeSelector: spec.nodeSelector,
    tolerations: spec.tolerations,
    priorityClassName: spec.priorityClassName,
  };
}

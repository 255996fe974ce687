// What every pod of a cluster has in common: the restricted Pod Security level, and where it may be placed.

import type {
  V1Container,
  V1PodSecurityContext,
  V1PodSpec,
  V1PodTemplateSpec,
  V1SecurityContext,
} from '@kubernetes/client-node';
import type { Spec } from '../../../common/resource/spec.js';
import { mergeOver } from './pod-template.js';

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
    securityContext: podSecurity(spec),
    imagePullSecrets: spec.imagePullSecrets,
    nodeSelector: spec.nodeSelector,
    tolerations: spec.tolerations,
    priorityClassName: spec.priorityClassName,
  };
}

/** Kubernetes takes amounts as numbers too, which its client's types do not say. */
export function resourcesOf(resources: NonNullable<Spec['resources']>): V1Container['resources'] {
  return resources as V1Container['resources'];
}

/** That of `podTemplate` goes for Redis too, since a namespace assigns ids to all of its pods. */
function podSecurity({ podTemplate }: Spec): V1PodSecurityContext {
  const asked = (podTemplate as V1PodTemplateSpec | undefined)?.spec?.securityContext;
  // An empty one leaves the ids to the platform. A null would say so too, but kubectl and Helm drop those.
  const isAssigned = asked && Object.keys(asked).length === 0;
  const defaults: V1PodSecurityContext = {
    runAsNonRoot: true,
    ...(!isAssigned && { runAsUser: USER_ID, runAsGroup: USER_ID, fsGroup: USER_ID }),
    // Otherwise each start would first change the owner of every file on the volume.
    fsGroupChangePolicy: 'OnRootMismatch',
    seccompProfile: { type: 'RuntimeDefault' },
  };
  return mergeOver(defaults, asked);
}

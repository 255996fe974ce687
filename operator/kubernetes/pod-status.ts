// What Kubernetes' pods mean to the planner.

import type { V1ContainerStatus, V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import type { Pod } from '../platform.js';
import { TEMPLATE_ANNOTATION } from './objects/stateful-set.js';

const ORDINARY_WAITS = ['ContainerCreating', 'PodInitializing'];
const MAX_PROBLEM_LENGTH = 300;

/** Whether a pod that the StatefulSet made now would come from the wanted template. */
export function makesTemplate(set: V1StatefulSet | undefined, hash: string): boolean {
  return (
    set?.spec?.template.metadata?.annotations?.[TEMPLATE_ANNOTATION] === hash &&
    set.status?.observedGeneration === set.metadata?.generation &&
    !set.metadata?.deletionTimestamp
  );
}

export function describePod(pod: V1Pod, set: V1StatefulSet | undefined, hash: string): Pod {
  const { name = '', uid = '', labels, annotations, deletionTimestamp } = pod.metadata ?? {};
  // The revision also covers what others put in the template, as `kubectl rollout restart` does.
  const outdated = makesTemplate(set, hash)
    ? labels?.['controller-revision-hash'] !== set?.status?.updateRevision
    : annotations?.[TEMPLATE_ANNOTATION] !== hash;
  const ready =
    pod.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false;
  const problem = deletionTimestamp ? undefined : problemOf(pod)?.slice(0, MAX_PROBLEM_LENGTH);
  return { name, id: uid, ready: ready && !deletionTimestamp, outdated, ...(problem && { problem }) };
}

function problemOf(pod: V1Pod): string | undefined {
  const unscheduled = pod.status?.conditions?.find(
    ({ type, status }) => type === 'PodScheduled' && status === 'False',
  );
  // Every new pod waits a moment for its volume. The scheduler has no code for that, only this message.
  if (unscheduled?.message?.includes('unbound immediate PersistentVolumeClaims')) return undefined;
  if (unscheduled) return `it cannot be scheduled: ${unscheduled.message ?? unscheduled.reason}`;
  return pod.status?.containerStatuses?.map((container) => containerProblem(pod, container)).find(Boolean);
}

function containerProblem(
  { metadata }: V1Pod,
  { name, image, state }: V1ContainerStatus,
): string | undefined {
  const { reason, message = '' } = state?.waiting ?? {};
  if (!reason || ORDINARY_WAITS.includes(reason)) return undefined;
  // Use our own messages for these two. Kubernetes' change with each retry, and each change is a status write.
  if (reason === 'CrashLoopBackOff') {
    return `its ${name} keeps stopping: see kubectl logs -n ${metadata?.namespace} ${metadata?.name} -c ${name} --previous`;
  }
  if (reason.includes('Image')) return `the image ${image} of its ${name} cannot be pulled`;
  return `its ${name} cannot start: ${reason} ${message}`.trim();
}

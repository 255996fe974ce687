// What Kubernetes' pods mean to the planner.

import type { V1ContainerStatus, V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import type { Pod } from '../platform.js';
import { STOPPED_ANNOTATION, TEMPLATE_ANNOTATION } from './objects/stateful-set.js';

const ORDINARY_WAITS = ['ContainerCreating', 'PodInitializing'];
const MAX_PROBLEM_LENGTH = 400;
/** A verifier has no readiness probe, so a pod is ready the moment that it starts, even if it dies a second later. */
const MIN_READY_MS = 15_000;
/** A container that keeps stopping runs in between. It counts as mended once it has lasted this long. */
const STEADY_MS = 40_000;
/** As in the kubelet, which forgets a container's crashes after ten minutes. */
const SHORT_RUN_MS = 600_000;

const MEMORY_FIELDS: Partial<Record<string, string>> = {
  writer: 'resources',
  verifier: 'verifier.resources',
};

/** Whether a pod that the StatefulSet made now would come from the wanted template. */
export function makesTemplate(set: V1StatefulSet | undefined, hash: string): boolean {
  return (
    templateAnnotationsOf(set)[TEMPLATE_ANNOTATION] === hash &&
    set?.status?.observedGeneration === set?.metadata?.generation &&
    !set?.metadata?.deletionTimestamp
  );
}

export function templateAnnotationsOf(set: V1StatefulSet | undefined): Partial<Record<string, string>> {
  return set?.spec?.template.metadata?.annotations ?? {};
}

export function describePod(pod: V1Pod, set: V1StatefulSet | undefined, hash: string, nowMs: number): Pod {
  const { name = '', uid = '', annotations, deletionTimestamp } = pod.metadata ?? {};
  const identity = { name, id: uid, outdated: isOutdated(pod, set, hash) };
  const stopped = annotations?.[STOPPED_ANNOTATION]?.split(',').includes(name) ?? false;
  if (deletionTimestamp) return { ...identity, stopped, ready: false };

  const ready =
    pod.status?.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True') ?? false;
  const own = pod.status?.containerStatuses?.filter((container) => container.name in MEMORY_FIELDS) ?? [];
  const agesMs = own.flatMap(({ state }) => (state?.running ? ageOf(state.running.startedAt, nowMs) : []));
  const problem =
    stopped && ready
      ? 'its image is too old to be held stopped: upgrade it, or take it out of spec.stoppedNodes'
      : problemOf(pod, nowMs)?.slice(0, MAX_PROBLEM_LENGTH);
  return {
    ...identity,
    stopped,
    ready,
    writerReady: own.some((container) => container.name === 'writer' && container.ready),
    running: own.length > 0 && own.every(({ state }) => state?.running),
    ...(agesMs.length > 0 && { runningMs: Math.min(...agesMs) }),
    justStarted: agesMs.some((ageMs) => ageMs < MIN_READY_MS),
    ...(problem && { problem }),
  };
}

/** The client library's types say Date, but we read plain JSON. */
export function ageOf(time: Date | string | undefined, nowMs: number): number {
  return time === undefined ? 0 : nowMs - new Date(time).getTime();
}

function isOutdated({ metadata }: V1Pod, set: V1StatefulSet | undefined, hash: string): boolean {
  const own = metadata?.annotations ?? {};
  if (!makesTemplate(set, hash)) return own[TEMPLATE_ANNOTATION] !== hash;
  const wanted = templateAnnotationsOf(set);
  // The revision also covers what others put in the template, as `kubectl rollout restart` does.
  if (own[STOPPED_ANNOTATION] === wanted[STOPPED_ANNOTATION]) {
    return metadata?.labels?.['controller-revision-hash'] !== set?.status?.updateRevision;
  }
  // Stopping another node makes a new revision, but is no reason to replace this one.
  return Object.entries(wanted).some(([key, value]) => key !== STOPPED_ANNOTATION && own[key] !== value);
}

function problemOf(pod: V1Pod, nowMs: number): string | undefined {
  const { conditions, initContainerStatuses = [], containerStatuses = [] } = pod.status ?? {};
  const unscheduled = conditions?.find(({ type, status }) => type === 'PodScheduled' && status === 'False');
  // Every new pod waits a moment for its volume. The scheduler has no code for that, only this message.
  if (unscheduled?.message?.includes('unbound immediate PersistentVolumeClaims')) return undefined;
  if (unscheduled) {
    return `it cannot be scheduled: ${unscheduled.message ?? unscheduled.reason} (add hosts, or change its resources or scheduling fields)`;
  }
  return [...initContainerStatuses, ...containerStatuses]
    .map((container) => containerProblem(pod, container, nowMs))
    .find(Boolean);
}

/** The messages are our own where Kubernetes' change with each retry, since each change is a status write. */
function containerProblem(pod: V1Pod, container: V1ContainerStatus, nowMs: number): string | undefined {
  const { name, image, state } = container;
  const { reason, message = '' } = state?.waiting ?? {};
  if (reason?.includes('Image')) {
    return `the image ${image} of its ${name} cannot be pulled: check its name, and spec.imagePullSecrets`;
  }
  if (reason === 'CrashLoopBackOff' || keepsStopping(container, nowMs)) return crashProblem(pod, container);
  if (!reason || ORDINARY_WAITS.includes(reason)) return undefined;
  return `its ${name} cannot start: ${reason} ${message}`.trim();
}

function keepsStopping({ restartCount, state, lastState }: V1ContainerStatus, nowMs: number): boolean {
  const last = state?.terminated ?? lastState?.terminated;
  if (!last || restartCount < 2 || state?.terminated?.exitCode === 0) return false;
  const ranMs = ageOf(last.startedAt, nowMs) - ageOf(last.finishedAt, nowMs);
  return ranMs < SHORT_RUN_MS && ageOf(state?.running?.startedAt, nowMs) < STEADY_MS;
}

function crashProblem({ metadata }: V1Pod, { name, state, lastState }: V1ContainerStatus): string {
  const { reason, message = '' } = state?.terminated ?? lastState?.terminated ?? {};
  if (reason === 'OOMKilled') {
    return `its ${name} is killed for lack of memory (OOMKilled): raise the memory limit in spec.${MEMORY_FIELDS[name] ?? 'podTemplate'}`;
  }
  // The message is the end of its log, where the command prints the error that ended it.
  const cause = reason === 'StartError' ? message : /^piecestore: (.*)$/m.exec(message)?.[1];
  const logs = `kubectl logs -n ${metadata?.namespace} ${metadata?.name} -c ${name} --previous`;
  return `its ${name} keeps stopping${cause ? ` (${cause.slice(0, MAX_PROBLEM_LENGTH / 2)})` : ''}: see ${logs}`;
}

// Some failures show in no pod's status: a pod that admission refuses, a claim that cannot be made, a Secret that cannot
// be mounted. Kubernetes tells of those only in Events, which are read once a pod is overdue.

import type { CoreV1Event, V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import type { NodeStatus } from '../../common/resource/status.js';
import type { KubernetesApi } from './api/client.js';
import { collectionPath } from './api/paths.js';
import { CLAIM_NAME } from './objects/stateful-set.js';
import { ageOf } from './pod-status.js';
import { TimedCache } from './timed-cache.js';

/** Warnings before this are common and pass, such as those of a volume that is still attached to its last host. */
const OVERDUE_MS = 45_000;
/** With no Warning the pod may only be pulling its image, so it is given longer. */
const UNEXPLAINED_MS = 100_000;
/** With no Warning, a StatefulSet that has not made a pod may only be slow. */
const MISSING_MS = 60_000;
const REREAD_MS = 10_000;

export class PodEvents {
  readonly #api: KubernetesApi;
  readonly #namespace: string;
  readonly #warnings = new TimedCache<CoreV1Event | undefined>(REREAD_MS);
  /** By node. */
  #missingSinceMs = new Map<string, number>();

  constructor(api: KubernetesApi, namespace: string) {
    this.#api = api;
    this.#namespace = namespace;
  }

  /** Why a pod whose status names no problem does not start, or does not stop. */
  async problemOf({ metadata = {}, spec, status }: V1Pod, nowMs: number): Promise<string | undefined> {
    const { name, uid, creationTimestamp, deletionTimestamp } = metadata;
    if (deletionTimestamp) {
      // That time is the end of its grace period.
      if (ageOf(deletionTimestamp, nowMs) < OVERDUE_MS) return undefined;
      return `it does not stop: bring its host ${spec?.nodeName} back, or delete that Node if it is gone for good`;
    }
    const ageMs = ageOf(creationTimestamp, nowMs);
    if (status?.phase !== 'Pending' || ageMs < OVERDUE_MS) return undefined;

    const claim = `${CLAIM_NAME}-${name}`;
    const ofClaim = spec?.nodeName ? undefined : await this.#latestWarning(`involvedObject.name=${claim}`);
    if (ofClaim) {
      return `its claim ${claim} gets no volume: ${ofClaim.message}. If the storage class is wrong, delete the StoreCluster and its unbound claims, and apply it again`;
    }
    const describe = `see kubectl describe pod -n ${this.#namespace} ${name}`;
    const ofPod = await this.#latestWarning(`involvedObject.uid=${uid}`);
    if (ofPod) return `it cannot start: ${ofPod.message}; ${describe}`;
    return ageMs < UNEXPLAINED_MS ? undefined : `it is still pending: ${describe}`;
  }

  /**
   * Why the StatefulSet has not made a pod. After a refusal the wait counts from the status, so it survives a change of
   * leader. Otherwise it counts from when the pod went, since the one before may have been slow to stop.
   */
  async missingPodProblem(
    set: V1StatefulSet | undefined,
    podless: NodeStatus[],
    nowMs: number,
  ): Promise<string | undefined> {
    this.#missingSinceMs = new Map(
      podless.map(({ name }) => [name, this.#missingSinceMs.get(name) ?? nowMs]),
    );
    const overdue = podless.filter(({ unhealthySince }) => ageOf(unhealthySince, nowMs) >= OVERDUE_MS);
    if (!set || overdue.length === 0) return undefined;
    const warning = await this.#latestWarning(`involvedObject.uid=${set.metadata?.uid}`);
    const isRefused = overdue.some(
      ({ unhealthySince }) => warning && ageOf(timeOf(warning), nowMs) <= ageOf(unhealthySince, nowMs),
    );
    if (!isRefused && nowMs - Math.min(...this.#missingSinceMs.values()) < MISSING_MS) return undefined;
    return warning
      ? `Kubernetes does not make its pod, so mend the spec or the namespace: ${warning.message}`
      : `Kubernetes does not make its pod: see kubectl describe statefulset -n ${this.#namespace} ${set.metadata?.name}`;
  }

  /** Undefined also if the Events cannot be read, which must not keep the status from being written. */
  #latestWarning(about: string): Promise<CoreV1Event | undefined> {
    return this.#warnings.get(about, async () => {
      const selector = encodeURIComponent(`type=Warning,${about}`);
      const list = await this.#api
        .get<{ items: CoreV1Event[] }>(
          `${collectionPath('Event', this.#namespace)}?fieldSelector=${selector}`,
        )
        .catch(() => undefined);
      return list?.items.toSorted((a, b) => ageOf(timeOf(a), 0) - ageOf(timeOf(b), 0))[0];
    });
  }
}

function timeOf({ lastTimestamp, eventTime }: CoreV1Event): Date | undefined {
  return lastTimestamp ?? eventTime;
}

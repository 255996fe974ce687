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
const REREAD_MS = 10_000;

export class PodEvents {
  readonly #api: KubernetesApi;
  readonly #namespace: string;
  readonly #warnings = new TimedCache<string | undefined>(REREAD_MS);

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
      return `its claim ${claim} gets no volume: ${ofClaim}. If the storage class is wrong, delete the StoreCluster and its unbound claims, and apply it again`;
    }
    const describe = `see kubectl describe pod -n ${this.#namespace} ${name}`;
    const ofPod = await this.#latestWarning(`involvedObject.uid=${uid}`);
    if (ofPod) return `it cannot start: ${ofPod}; ${describe}`;
    return ageMs < UNEXPLAINED_MS ? undefined : `it is still pending: ${describe}`;
  }

  /** Why the StatefulSet has not made a pod. The wait counts from the status, so it survives a change of leader. */
  async missingPodProblem(
    set: V1StatefulSet | undefined,
    podless: NodeStatus[],
    nowMs: number,
  ): Promise<string | undefined> {
    if (!set || !podless.some(({ unhealthySince }) => ageOf(unhealthySince, nowMs) >= OVERDUE_MS))
      return undefined;
    const warning = await this.#latestWarning(`involvedObject.uid=${set.metadata?.uid}`);
    return warning
      ? `Kubernetes does not make its pod, so mend the spec or the namespace: ${warning}`
      : `Kubernetes does not make its pod: see kubectl describe statefulset -n ${this.#namespace} ${set.metadata?.name}`;
  }

  /** Undefined also if the Events cannot be read, which must not keep the status from being written. */
  #latestWarning(about: string): Promise<string | undefined> {
    return this.#warnings.get(about, async () => {
      const selector = encodeURIComponent(`type=Warning,${about}`);
      const list = await this.#api
        .get<{ items: CoreV1Event[] }>(
          `${collectionPath('Event', this.#namespace)}?fieldSelector=${selector}`,
        )
        .catch(() => undefined);
      const age = (event: CoreV1Event): number => ageOf(event.lastTimestamp ?? event.eventTime, 0);
      return list?.items.toSorted((a, b) => age(a) - age(b))[0]?.message;
    });
  }
}

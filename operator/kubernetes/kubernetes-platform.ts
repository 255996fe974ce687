// One StoreCluster's Platform on Kubernetes. The resource, its pods and its StatefulSet come from the operator's
// watches. Its other objects are fetched when the resource changes and on a timer, so an idle reconcile makes no
// request.

import type { V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import { z } from 'zod';
import type { Log } from '../../common/logger.js';
import type { Status } from '../../common/resource/status.js';
import { type StoreCluster, storeClusterSchema } from '../../common/resource/store-cluster.js';
import type { ClusterEvent, Observation, Platform, Pod, UnappliedChange } from '../platform.js';
import { hasStatus, type KubernetesApi } from './api/client.js';
import { recordEvent } from './api/events.js';
import { objectPath } from './api/paths.js';
import type { WatchedObject } from './api/watch.js';
import {
  formatSelector,
  OPERATOR_NAME,
  type OperatorSettings,
  selectorOf,
} from './objects/names-and-labels.js';
import { STOPPED_ANNOTATION, stoppedNodesOf, templateHash } from './objects/stateful-set.js';
import { PodEvents } from './pod-events.js';
import { describePod, makesTemplate, templateAnnotationsOf } from './pod-status.js';
import { PodZones } from './pod-zones.js';
import type { RedisAddress } from './secrets.js';
import { listClaims } from './volume-claims.js';
import { WorkloadReconciler } from './workload-reconciler.js';

/** How soon an object that someone changed or deleted is put back. */
const RECHECK_MS = 20_000;
const RECHECK_UNAPPLIED_MS = 3000;

/** What the watches show of one cluster. */
export interface WatchedCluster {
  resource: WatchedObject;
  pods: V1Pod[];
  statefulSet: V1StatefulSet | undefined;
}

export interface PlatformOptions {
  api: KubernetesApi;
  settings: OperatorSettings;
  log: Log;
  useRedis: (address: RedisAddress) => Promise<void>;
}

export class KubernetesPlatform implements Platform {
  readonly #api: KubernetesApi;
  readonly #settings: OperatorSettings;
  readonly #log: Log;
  readonly #workload: WorkloadReconciler;
  readonly #events: PodEvents;
  readonly #zones: PodZones;
  #view: WatchedCluster;
  /** Our latest write of the status. `read` returns it while the watch still shows one of the `replaced` versions. */
  #written: { resource: WatchedObject; replaced: string[] } | undefined;
  #converged = { wanted: '', dueMs: 0, unappliedChanges: [] as UnappliedChange[] };
  #template = '';
  #stoppedNodes: string | undefined;
  #unreadable: string | undefined;

  constructor({ api, settings, log, useRedis }: PlatformOptions, view: WatchedCluster) {
    this.#api = api;
    this.#settings = settings;
    this.#log = log;
    this.#workload = new WorkloadReconciler(api, settings, useRedis);
    this.#events = new PodEvents(api, view.resource.metadata.namespace);
    this.#zones = new PodZones(api);
    this.#view = view;
  }

  see(view: WatchedCluster): void {
    this.#view = view;
  }

  read(): Promise<StoreCluster> {
    if (!this.#written?.replaced.includes(this.#view.resource.metadata.resourceVersion)) {
      this.#written = undefined;
    }
    const parsed = storeClusterSchema.safeParse(this.#written?.resource ?? this.#view.resource);
    if (parsed.success) return Promise.resolve(parsed.data);
    const message = `this operator cannot read the resource, and leaves the cluster as it is: ${z.prettifyError(parsed.error)}`;
    if (message !== this.#unreadable) this.#emit({ type: 'Warning', reason: 'Unreadable', message });
    this.#unreadable = message;
    return Promise.reject(new Error(message));
  }

  async observe(resource: StoreCluster): Promise<Observation> {
    const claims = resource.status?.layout ? [] : await listClaims(this.#api, resource);
    this.#template = templateHash(resource, this.#settings);
    const { pods: live, statefulSet } = this.#view;
    this.#stoppedNodes = stoppedNodesOf(resource);
    const pods = await Promise.all(live.map((pod) => this.#describe(resource, pod, statefulSet)));
    const podless = resource.status?.nodes.filter(({ name }) => !pods.some((pod) => pod.name === name)) ?? [];
    const refused = this.#workload.refusedTemplate === this.#template;
    return {
      pods: refused ? pods.map((pod) => ({ ...pod, outdated: false })) : pods,
      missingPodProblem: await this.#events.missingPodProblem(statefulSet, podless, Date.now()),
      hasZones: true,
      certificateExpiresAt: this.#workload.certificateExpiresAt ?? resource.status?.certificateExpiresAt,
      volumes: Math.max(0, ...claims.map(({ ordinal }) => ordinal + 1)),
      selector: formatSelector(selectorOf(resource, 'node')),
    };
  }

  async #describe({ spec }: StoreCluster, live: V1Pod, set: V1StatefulSet | undefined): Promise<Pod> {
    const pod = describePod(live, set, this.#template, Date.now());
    const problem = pod.problem ?? (await this.#events.problemOf(live, Date.now()));
    return { ...pod, problem, ...(await this.#zones.of(live, spec.placement?.topologyKey)) };
  }

  async writeStatus(resource: StoreCluster, status: Status): Promise<StoreCluster | undefined> {
    const { namespace, name } = this.#view.resource.metadata;
    const path = `${objectPath('StoreCluster', namespace, name)}/status?fieldManager=${OPERATOR_NAME}`;
    try {
      const written = await this.#api.write<WatchedObject>('PUT', path, { ...resource, status });
      const replaced = [...(this.#written?.replaced ?? []), resource.metadata.resourceVersion ?? ''];
      this.#written = { resource: written, replaced };
      return storeClusterSchema.parse(written);
    } catch (error) {
      if (hasStatus(error, 404, 409)) return undefined;
      throw error;
    }
  }

  async run(resource: StoreCluster, nodes: number): Promise<UnappliedChange[]> {
    const set = this.#view.statefulSet?.metadata;
    const wanted = JSON.stringify([
      resource.metadata.generation,
      resource.status?.layout,
      resource.status?.maxUnavailable,
      nodes,
      set?.uid,
      set?.generation,
    ]);
    if (wanted !== this.#converged.wanted || performance.now() > this.#converged.dueMs) {
      const unappliedChanges = await this.#workload.converge(resource, nodes, this.#view.statefulSet);
      const dueMs = performance.now() + (unappliedChanges.length > 0 ? RECHECK_UNAPPLIED_MS : RECHECK_MS);
      this.#converged = { wanted, dueMs, unappliedChanges };
    }
    return this.#converged.unappliedChanges;
  }

  async restart({ name, id }: Pod): Promise<void> {
    const { metadata } = this.#view.pods.find((pod) => pod.metadata?.uid === id) ?? {};
    // Wait until the StatefulSet has the new template, or it would recreate the pod from the old one.
    const set = this.#view.statefulSet;
    const isCurrent =
      makesTemplate(set, this.#template) &&
      templateAnnotationsOf(set)[STOPPED_ANNOTATION] === this.#stoppedNodes;
    if (!metadata || metadata.deletionTimestamp || !isCurrent) return;
    try {
      const path = objectPath('Pod', this.#view.resource.metadata.namespace, name);
      await this.#api.write('DELETE', path, { preconditions: { uid: id } });
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }

  record(_resource: StoreCluster, event: ClusterEvent): void {
    this.#emit(event);
  }

  #emit(event: ClusterEvent): void {
    const { namespace, name, uid } = this.#view.resource.metadata;
    recordEvent(this.#api, this.#log, { kind: 'StoreCluster', namespace, name, uid }, event);
  }
}

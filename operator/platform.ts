// What the reconciler needs from the platform that runs one cluster. Any call may throw: the reconcile is retried.

import type { Role } from '../common/bus/bus.js';
import type { Status } from '../common/resource/status.js';
import type { StoreCluster } from '../common/resource/store-cluster.js';

/** The files of a writer's admin folder, which each platform makes once. */
export const ADMIN_KEYS = ['admin-token', 's3-encryption-key'];

/** One node's processes. */
export interface Pod {
  /** The node's name. */
  name: string;
  /** Changes when the pod is replaced. */
  id: string;
  /** Its processes are running, as far as the platform can tell, and it is not being deleted. */
  ready: boolean;
  /** Its writer takes requests, even if its verifier keeps the pod from being ready. */
  writerReady?: boolean;
  /** Its processes are running, though they may not be ready. */
  running?: boolean;
  /** For how long the process that began last has run, if the platform knows. */
  runningMs?: number;
  /** A process began too recently to tell whether it will stay up. */
  justStarted?: boolean;
  /** It holds its volume and runs neither process, for `spec.stoppedNodes`. */
  stopped?: boolean;
  /** Its failure domain, once it has a host. */
  zone?: string;
  /** Why its failure domain cannot be told although it has a host, with the remedy. */
  zoneProblem?: string;
  /** It runs an image or resources other than those of the resource that was passed to `observe`. */
  outdated: boolean;
  /** Why it cannot start, such as an image that cannot be pulled. */
  problem?: string;
  /** The running processes, where the platform knows them. A report from any other process is void. */
  pids?: Partial<Record<Role, number>>;
}

export interface Observation {
  /** The pods that exist. */
  pods: Pod[];
  /** One more than the highest ordinal that has a volume. Used only while the status has no layout. */
  volumes: number;
  /** Why the platform does not make the pods that are missing. */
  missingPodProblem?: string;
  /** Whether pods have failure domains on this platform. */
  hasZones?: boolean;
  certificateExpiresAt?: string;
  /** For `status.selector`. */
  selector?: string;
}

/** A part of the spec that is not in effect, such as a volume that cannot grow. The rest goes on. */
export interface UnappliedChange {
  /** True if it takes a person to put right (Stalled), false if it only takes time (Reconciling). */
  stalled: boolean;
  message: string;
}

export interface ClusterEvent {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

/** A reconcile calls these in order, about once a second. When nothing has changed they should touch only caches. */
export interface Platform {
  /** Undefined if the resource is gone. It may lag: the status is only ever written by compare-and-swap. */
  read(): Promise<StoreCluster | undefined>;
  observe(resource: StoreCluster): Promise<Observation>;
  /** Replaces the status if the resource is still at its `resourceVersion`, and returns the result; else undefined. */
  writeStatus(resource: StoreCluster, status: Status): Promise<StoreCluster | undefined>;
  /** Makes ordinals 0 to `nodes - 1` run, and no others. Volumes are kept, and outdated pods are left running. */
  run(resource: StoreCluster, nodes: number): Promise<UnappliedChange[]>;
  /** Replaces the pod by an up-to-date one, stopped or not as the spec says, if it still has this id. Repeated until `observe` shows it gone. */
  restart(pod: Pod): Promise<void>;
  /** Best effort: never throws or waits. */
  record(resource: StoreCluster, event: ClusterEvent): void;
}

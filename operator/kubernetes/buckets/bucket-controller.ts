// Serves the StoreBuckets. It uses no finalizer, which would hold up a namespace once the operator is gone. Instead
// each pass over a cluster revokes the keys that no StoreBucket has, however long ago that was deleted.

import { BackgroundTask } from '../../../common/async/background-task.js';
import type { Clock } from '../../../common/async/clock.js';
import type { Log } from '../../../common/logger.js';
import { type StoreBucket, storeBucketSchema } from '../../../common/resource/store-bucket.js';
import { type StoreCluster, storeClusterSchema } from '../../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import { isSameData } from '../../plain-data.js';
import {
  bucketStatusOf,
  type BucketVerdict,
  clusterProblem,
  isInEffect,
  isServedBy,
  noCluster,
  withPatience,
} from '../../plan/buckets.js';
import { hasStatus, type KubernetesApi } from '../api/client.js';
import { recordEvent } from '../api/events.js';
import { objectPath } from '../api/paths.js';
import type { WatchedObject } from '../api/watch.js';
import { OPERATOR_NAME } from '../objects/names-and-labels.js';
import type { AdminClient } from './admin-client.js';
import { ClusterBuckets, verdictOfError } from './cluster-buckets.js';

const TICK_MS = 1000;
/** How soon a deleted Secret or a revoked key is noticed. */
const RECHECK_MS = 20_000;
const RETRY_MS = 3000;

export interface BucketControllerOptions {
  api: KubernetesApi;
  /** The only one that is watched. Unset: all. */
  namespace: string | undefined;
  clock: Clock;
  log: Log;
  adminOf: (cluster: StoreCluster) => Promise<AdminClient>;
}

/** The last pass over a cluster, or over the StoreBuckets that have none. */
interface Pass {
  /** What it was given. Another pass begins as soon as that changes. */
  input: string;
  dueMs: number;
  running?: Promise<void>;
}

export class BucketController {
  readonly #options: BucketControllerOptions;
  readonly #task: BackgroundTask;
  readonly #passes = new Map<string, Pass>();
  /** The watches give a new object for each version, so each is parsed once. */
  readonly #parsed = new WeakMap<WatchedObject, { cluster?: StoreCluster; bucket?: StoreBucket }>();
  #seen: { clusters: WatchedObject[]; buckets: WatchedObject[] } | undefined;
  #stopped = false;

  constructor(options: BucketControllerOptions) {
    this.#options = options;
    this.#task = new BackgroundTask('serving buckets', options, () => Promise.resolve(this.#startPasses()));
  }

  /** Both must be whole collections: a StoreBucket that is left out loses its key. */
  see(clusters: WatchedObject[], buckets: WatchedObject[]): void {
    this.#seen = { clusters, buckets };
    this.#task.wake();
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#task.stop();
    await Promise.all([...this.#passes.values()].flatMap(({ running }) => running ?? []));
  }

  /** Each cluster has passes of its own, so one that does not answer holds up no other. */
  #startPasses(): number {
    if (!this.#seen) return TICK_MS;
    const isLive = ({ metadata }: WatchedObject): boolean => !metadata.deletionTimestamp;
    const clusters = this.#seen.clusters
      .filter(isLive)
      .flatMap((object) => this.#parse(object, 'cluster') ?? []);
    const live = this.#seen.buckets.filter(isLive);
    const buckets = live.flatMap((object) => this.#parse(object, 'bucket') ?? []);
    // One that a newer release wrote keeps its key.
    const unreadable = live.filter((object) => !this.#parse(object, 'bucket'));

    for (const [key, { running }] of this.#passes) {
      if (key && !running && !clusters.some(({ metadata }) => metadata.uid === key)) this.#passes.delete(key);
    }
    for (const cluster of clusters) {
      const served = buckets.filter((bucket) => isServedBy(bucket, cluster));
      const input = [cluster.metadata.generation, clusterProblem(cluster), generationsOf(served)];
      this.#startPass(cluster.metadata.uid ?? '', input, () => this.#serve(cluster, served, unreadable));
    }
    const strays = buckets.filter((bucket) => !clusters.some((cluster) => isServedBy(bucket, cluster)));
    this.#startPass('', generationsOf(strays), async () => {
      for (const bucket of strays) await this.#report(bucket, noCluster(bucket));
      return RETRY_MS;
    });
    return TICK_MS;
  }

  #parse<K extends 'cluster' | 'bucket'>(
    object: WatchedObject,
    kind: K,
  ): { cluster?: StoreCluster; bucket?: StoreBucket }[K] {
    const parsed =
      this.#parsed.get(object) ??
      (kind === 'cluster'
        ? { cluster: storeClusterSchema.safeParse(object).data }
        : { bucket: storeBucketSchema.safeParse(object).data });
    this.#parsed.set(object, parsed);
    return parsed[kind];
  }

  /** `run` returns how long to wait before the next pass. */
  #startPass(key: string, given: unknown, run: () => Promise<number>): void {
    const { clock, log } = this.#options;
    const [last, input] = [this.#passes.get(key), JSON.stringify(given)];
    if (last?.running || (last?.input === input && clock.monotonicMs() < last.dueMs)) return;
    const running = run()
      .catch((error: unknown) => {
        log.warn({ err: error }, 'cannot serve the StoreBuckets; will try again');
        return RECHECK_MS;
      })
      .then((delayMs) => {
        this.#passes.set(key, { input, dueMs: clock.monotonicMs() + delayMs });
        this.#task.wake();
      });
    this.#passes.set(key, { input, dueMs: 0, running });
  }

  async #serve(cluster: StoreCluster, served: StoreBucket[], spared: WatchedObject[]): Promise<number> {
    const { api, namespace, log, adminOf } = this.#options;
    const unwatched = namespace === undefined ? [] : (cluster.spec.s3?.bucketNamespaces ?? []);
    const problem = clusterProblem(cluster);
    if (problem) return this.#reportAll(served, problem);
    let pass: ClusterBuckets;
    try {
      pass = new ClusterBuckets(api, await adminOf(cluster), cluster, served);
      for (const key of await pass.begin(spared, unwatched)) {
        log.info(
          { namespace: cluster.metadata.namespace, cluster: cluster.metadata.name, key },
          'revoked a key',
        );
      }
    } catch (error) {
      if (served.length === 0) throw error;
      return this.#reportAll(served, verdictOfError(error));
    }
    // With no StoreBucket and no key left, there is nothing to do until one is made.
    let delayMs = served.length === 0 ? Infinity : RECHECK_MS;
    for (const bucket of served) {
      if (this.#stopped) break;
      const verdict = await pass.converge(bucket).catch(verdictOfError);
      if (!(await this.#report(bucket, verdict)) || verdict.state === 'waiting') delayMs = RETRY_MS;
    }
    return delayMs;
  }

  /** An outage of the cluster is for its own status to tell, so a StoreBucket that is in effect stays Ready. */
  async #reportAll(buckets: StoreBucket[], verdict: BucketVerdict): Promise<number> {
    for (const bucket of buckets) {
      if (verdict.state === 'stalled' || !isInEffect(bucket)) await this.#report(bucket, verdict);
    }
    return RETRY_MS;
  }

  /** False if the StoreBucket has changed or gone meanwhile. */
  async #report(bucket: StoreBucket, found: BucketVerdict): Promise<boolean> {
    const { api, clock, log } = this.#options;
    const verdict = withPatience(bucket, found, clock.nowMs());
    const status = bucketStatusOf(bucket, verdict, formatTimestamp(clock.nowMs()));
    if (this.#stopped || isSameData(status, bucket.status)) return true;
    const { namespace, name, uid } = bucket.metadata;
    try {
      const path = `${objectPath('StoreBucket', namespace, name)}/status?fieldManager=${OPERATOR_NAME}`;
      await api.write('PUT', path, { ...bucket, status });
    } catch (error) {
      if (hasStatus(error, 404, 409)) return false;
      throw error;
    }
    if (verdict.state !== 'waiting') {
      const type = verdict.state === 'ready' ? 'Normal' : 'Warning';
      recordEvent(api, log, { kind: 'StoreBucket', namespace, name, uid }, { ...verdict, type });
    }
    return true;
  }
}

function generationsOf(buckets: StoreBucket[]): unknown[] {
  return buckets.map(({ metadata }) => [metadata.uid, metadata.generation]);
}

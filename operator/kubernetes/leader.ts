// One term of leadership: the watches, a reconciler for each StoreCluster that they show, and the StoreBuckets.

import { randomBytes } from 'node:crypto';
import type { V1Pod, V1StatefulSet } from '@kubernetes/client-node';
import type { Logger } from 'pino';
import { systemClock } from '../../common/async/clock.js';
import type { OperatorMetrics } from '../metrics.js';
import { Reconciler } from '../reconciler.js';
import type { KubernetesApi } from './api/client.js';
import { collectionPath, type Kind } from './api/paths.js';
import { watchCollection, type WatchedObject } from './api/watch.js';
import { AdminClient } from './buckets/admin-client.js';
import { BucketController } from './buckets/bucket-controller.js';
import { KubernetesPlatform, type WatchedCluster } from './kubernetes-platform.js';
import {
  formatSelector,
  INSTANCE_LABEL,
  MANAGED_BY_LABEL,
  OPERATOR_NAME,
  type OperatorSettings,
} from './objects/names-and-labels.js';
import { ReconfigurableBus } from './reconfigurable-bus.js';

const NODE_SELECTOR = formatSelector({
  [MANAGED_BY_LABEL]: OPERATOR_NAME,
  'app.kubernetes.io/component': 'node',
});

export interface LeaderOptions {
  api: KubernetesApi;
  /** Unset: all. */
  namespace: string | undefined;
  settings: OperatorSettings;
  metrics: OperatorMetrics;
  log: Logger;
}

interface RunningCluster {
  uid: string;
  see(view: WatchedCluster): void;
  stop(): Promise<void>;
}

export async function lead(options: LeaderOptions, term: AbortSignal): Promise<void> {
  const seen: {
    StoreCluster?: WatchedObject[];
    StoreBucket?: WatchedObject[];
    Pod?: (V1Pod & WatchedObject)[];
    StatefulSet?: (V1StatefulSet & WatchedObject)[];
  } = {};
  const running = new Map<string, RunningCluster>();
  const stopping = new Map<string, Promise<void>>();
  const { api, namespace, log } = options;
  const buckets = new BucketController({
    api,
    namespace,
    log,
    clock: systemClock,
    adminOf: (cluster) => AdminClient.of(api, cluster),
  });

  function retire(key: string, cluster: RunningCluster): void {
    running.delete(key);
    const stopped = cluster.stop().then(() => {
      stopping.delete(key);
      update();
    });
    stopping.set(key, stopped);
  }

  function update(): void {
    const { StoreCluster: resources, Pod: pods, StatefulSet: sets } = seen;
    // Before all three are listed, a pod that is not shown yet would look like one that is gone.
    if (!resources || !pods || !sets || term.aborted) return;
    const wanted = new Map(
      resources
        .filter(({ metadata }) => !metadata.deletionTimestamp)
        .map((resource) => [keyOf(resource, resource.metadata.name), resource]),
    );
    for (const [key, cluster] of running) {
      if (wanted.get(key)?.metadata.uid !== cluster.uid) retire(key, cluster);
    }
    const [podsOf, setsOf] = [groupByCluster(pods), groupByCluster(sets)];
    for (const [key, resource] of wanted) {
      // A recreated resource waits until the reconciler of the deleted one has stopped, so two never run at once.
      if (stopping.has(key)) continue;
      const view = { resource, pods: podsOf.get(key) ?? [], statefulSet: setsOf.get(key)?.[0] };
      const cluster = running.get(key);
      if (cluster) cluster.see(view);
      else running.set(key, start(options, view));
    }
  }

  function watch(kind: Kind & keyof typeof seen, query = ''): Promise<void> {
    const onChange = (objects: WatchedObject[]): void => {
      Object.assign(seen, { [kind]: objects });
      update();
      if (seen.StoreCluster && seen.StoreBucket && kind.startsWith('Store')) {
        buckets.see(seen.StoreCluster, seen.StoreBucket);
      }
    };
    return watchCollection(
      { ...options, path: collectionPath(kind, options.namespace) + query, onChange },
      term,
    );
  }

  // Stops acting as soon as the term ends, not when a list that is under way has returned.
  term.addEventListener('abort', () => {
    running.forEach((cluster, key) => retire(key, cluster));
    void buckets.stop();
  });
  const ofNodes = `?labelSelector=${encodeURIComponent(NODE_SELECTOR)}`;
  await Promise.all([
    watch('StoreCluster'),
    watch('StoreBucket'),
    watch('Pod', ofNodes),
    watch('StatefulSet', ofNodes),
  ]);
  await Promise.all([...stopping.values(), buckets.stop()]);
}

function start({ api, settings, metrics, log: parent }: LeaderOptions, view: WatchedCluster): RunningCluster {
  const { namespace, name: cluster, uid } = view.resource.metadata;
  const log = parent.child({ namespace, cluster });
  const bus = new ReconfigurableBus({ namespace, cluster, log });
  const platform = new KubernetesPlatform(
    { api, settings, log, useRedis: (address) => bus.use(address) },
    view,
  );
  const reconciler = new Reconciler({
    platform,
    bus,
    clock: systemClock,
    log,
    randomBytes,
    metrics: metrics.forCluster(namespace, cluster),
  });
  let versions = versionsOf(view);
  return {
    uid,
    see(next) {
      platform.see(next);
      if (versionsOf(next) !== versions) reconciler.wake();
      versions = versionsOf(next);
    },
    async stop() {
      await reconciler.stop();
      await bus.close();
    },
  };
}

function versionsOf({ resource, pods, statefulSet }: WatchedCluster): string {
  return [resource, statefulSet, ...pods].map((object) => object?.metadata?.resourceVersion).join();
}

function keyOf({ metadata }: WatchedObject, cluster: string | undefined): string {
  return `${metadata.namespace}/${cluster}`;
}

function groupByCluster<T extends WatchedObject>(objects: T[]): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const object of objects) {
    const key = keyOf(object, object.metadata.labels?.[INSTANCE_LABEL]);
    groups.set(key, [...(groups.get(key) ?? []), object]);
  }
  return groups;
}

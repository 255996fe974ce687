// Brings one cluster's Kubernetes objects to what its resource calls for. Each part is tried by itself: one that
// Kubernetes refuses, or that a person must put right, becomes a shortfall and the others go on.

import type { V1StatefulSet } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/log.js';
import { parseQuantity } from '../../common/quantity.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import type { Shortfall } from '../platform.js';
import { hasStatus, type KubernetesApi } from './api.js';
import { Applier, pathOf } from './applier.js';
import { growClaims, requestedBytes } from './claims.js';
import { disruptionBudget } from './disruption-budget.js';
import type { Settings } from './names.js';
import { nodeNetwork } from './network.js';
import { redisObjects } from './redis.js';
import { checkCertificate, ensureRedisAddress, ensureTokens, type RedisAddress } from './secrets.js';
import { statefulSet, templateHash } from './stateful-set.js';

/**
 * Kubernetes' garbage collector orphans only the pods that it has seen adopted, and deletes any other once its
 * StatefulSet is gone. So one that was just made is given this long before it is replaced in turn.
 */
const ADOPTION_MS = 10_000;

export class Workload {
  /** The hash of a pod template that Kubernetes would not take. No pod is to be restarted for it. */
  refusedTemplate: string | undefined;
  readonly #api: KubernetesApi;
  readonly #applier: Applier;
  readonly #settings: Settings;
  readonly #useRedis: (address: RedisAddress) => Promise<void>;
  #seen: { uid: string | undefined; atMs: number } | undefined;

  constructor(api: KubernetesApi, settings: Settings, useRedis: (address: RedisAddress) => Promise<void>) {
    this.#api = api;
    this.#applier = new Applier(api);
    this.#settings = settings;
    this.#useRedis = useRedis;
  }

  async converge(resource: StoreCluster, nodes: number): Promise<Shortfall[]> {
    const objects = [
      ...nodeNetwork(resource),
      disruptionBudget(resource),
      ...redisObjects(resource, this.#settings),
    ];
    const parts: (() => Promise<Shortfall | void>)[] = [
      () => ensureTokens(this.#api, resource),
      () => checkCertificate(this.#api, resource),
      async () => this.#useRedis(await ensureRedisAddress(this.#api, resource)),
      ...objects.map((wanted) => async () => this.#applier.apply(wanted, await this.#applier.fetch(wanted))),
      () => this.#applyNodes(resource, nodes),
      () => growClaims(this.#api, resource, nodes, parseQuantity(resource.spec.storage.size)),
    ];
    const shortfalls: Shortfall[] = [];
    for (const part of parts) {
      const shortfall = await part().catch(asShortfall);
      if (shortfall && !shortfalls.some(({ message }) => message === shortfall.message)) {
        shortfalls.push(shortfall);
      }
    }
    return shortfalls;
  }

  async #applyNodes(resource: StoreCluster, nodes: number): Promise<Shortfall | void> {
    const sizeBytes = parseQuantity(resource.spec.storage.size);
    const wanted = statefulSet(resource, this.#settings, { nodes, sizeBytes });
    const live = await this.#applier.fetch<V1StatefulSet>(wanted);
    const replacing = { stalled: false, message: 'replacing the StatefulSet; its pods keep running' };
    if (live?.metadata?.deletionTimestamp) return replacing;
    const uid = live?.metadata?.uid;
    if (!this.#seen || this.#seen.uid !== uid) this.#seen = { uid, atMs: performance.now() };
    try {
      const claim = live?.spec?.volumeClaimTemplates?.[0];
      const sameClass = claim?.spec?.storageClassName === resource.spec.storage.storageClassName;
      if (live && (requestedBytes(claim) !== sizeBytes || !sameClass)) {
        if (performance.now() < this.#seen.atMs + ADOPTION_MS) return replacing;
        // The claim template is immutable, so the StatefulSet is made anew and adopts the pods. A dry run under
        // another name comes first: the pods must not be left without one.
        const trial = { ...wanted, metadata: { ...wanted.metadata, name: `${wanted.metadata.name}--trial` } };
        await this.#api.write('APPLY', `${pathOf(trial)}?fieldManager=trial&dryRun=All`, trial);
        await this.#api.write('DELETE', pathOf(wanted), {
          propagationPolicy: 'Orphan',
          preconditions: { uid },
        });
        return replacing;
      }
      await this.#applier.apply(wanted, live);
      this.refusedTemplate = undefined;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      this.refusedTemplate = templateHash(resource, this.#settings);
      // Scaling need not wait for the rest to be put right.
      if (live && live.spec?.replicas !== nodes) {
        await this.#api.write('MERGE', pathOf(wanted), { spec: { replicas: nodes } });
      }
      throw error;
    }
  }
}

/** A field of the wrong name or type fails an apply with status 500, though it is the request that is at fault. */
function isRefusal(error: unknown): boolean {
  return (
    hasStatus(error, 400, 403, 422) || (hasStatus(error, 500) && error.message.includes('typed patch object'))
  );
}

function asShortfall(error: unknown): Shortfall {
  if (error instanceof InputError) return { stalled: true, message: error.message };
  if (isRefusal(error)) return { stalled: true, message: `Kubernetes refused a change: ${messageOf(error)}` };
  throw error;
}

// Brings one cluster's Kubernetes objects to what its resource calls for. Each part is tried by itself: one that
// Kubernetes refuses, or that a person must put right, becomes an unapplied change and the others go on.

import type { V1NetworkPolicy, V1StatefulSet } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import { messageOf } from '../../common/logger.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { parseQuantity } from '../../common/units/quantity.js';
import type { UnappliedChange } from '../platform.js';
import { hasStatus, type KubernetesApi } from './api/client.js';
import { collectionPath } from './api/paths.js';
import { pathOf, ServerSideApplier } from './api/server-side-apply.js';
import { disruptionBudget } from './objects/disruption-budget.js';
import { type DesiredObject, namespaceOf, type OperatorSettings } from './objects/names-and-labels.js';
import { nodePolicy } from './objects/network-policies.js';
import { redisObjects } from './objects/redis.js';
import { nodeServices, s3Service } from './objects/services.js';
import { statefulSet, templateHash } from './objects/stateful-set.js';
import { ClusterSecrets, type RedisAddress } from './secrets.js';
import { growClaims, requestedBytes } from './volume-claims.js';

/**
 * How long a new StatefulSet must exist before it is replaced again. Kubernetes' garbage collector needs time to see
 * it adopt its pods. Until then, deleting the StatefulSet deletes the pods instead of orphaning them.
 */
const ADOPTION_MS = 10_000;
/** How long the storage has to show that it is growing a volume. */
const GROWTH_START_MS = 90_000;

type Part = () => Promise<UnappliedChange | void>;

export class WorkloadReconciler {
  /** The hash of a pod template that Kubernetes would not take. No pod is to be restarted for it. */
  refusedTemplate: string | undefined;
  /** As last read. */
  certificateExpiresAt: string | undefined;
  readonly #api: KubernetesApi;
  readonly #applier: ServerSideApplier;
  readonly #settings: OperatorSettings;
  readonly #useRedis: (address: RedisAddress) => Promise<void>;
  #growing: { size: string | number; sinceMs: number } | undefined;
  #seen: { uid: string | undefined; atMs: number } | undefined;

  constructor(
    api: KubernetesApi,
    settings: OperatorSettings,
    useRedis: (address: RedisAddress) => Promise<void>,
  ) {
    this.#api = api;
    this.#applier = new ServerSideApplier(api);
    this.#settings = settings;
    this.#useRedis = useRedis;
  }

  /** `set` is the StatefulSet as the watch shows it. */
  async converge(resource: StoreCluster, nodes: number, set?: V1StatefulSet): Promise<UnappliedChange[]> {
    const secrets = new ClusterSecrets(this.#api, resource, set);
    const applying =
      (wanted: DesiredObject): Part =>
      () =>
        this.#apply(wanted);
    // These go on while the cluster is paused: a stale budget would let a drain take the quorum.
    const parts: Part[] = [
      applying(disruptionBudget(resource)),
      async () => this.#useRedis(await secrets.ensureRedisAddress()),
      () => this.#checkCertificate(resource, secrets),
    ];
    if (!resource.spec.paused) {
      parts.push(
        () => secrets.ensureTokens(),
        () => secrets.ensureAdmin(),
        () => this.#applyNodePolicy(resource),
        ...[...nodeServices(resource), ...redisObjects(resource, this.#settings)].map(applying),
        resource.spec.s3?.enabled === false
          ? () => this.#applier.remove(s3Service(resource))
          : applying(s3Service(resource)),
        () => this.#applyNodes(resource, nodes),
        () => this.#growClaims(resource, nodes),
      );
    }
    const unappliedChanges: UnappliedChange[] = [];
    for (const part of parts) {
      const unappliedChange = await part().catch(asUnappliedChange);
      if (unappliedChange && !unappliedChanges.some(({ message }) => message === unappliedChange.message)) {
        unappliedChanges.push(unappliedChange);
      }
    }
    return unappliedChanges;
  }

  async #apply(wanted: DesiredObject): Promise<void> {
    await this.#applier.apply(wanted, await this.#applier.fetch(wanted));
  }

  async #checkCertificate({ spec }: StoreCluster, secrets: ClusterSecrets): Promise<void> {
    const name = spec.tls?.secretName;
    if (!name) return;
    this.certificateExpiresAt = await secrets.checkCertificate(name);
    if (Date.parse(this.certificateExpiresAt) < Date.now()) {
      throw new InputError(
        `the certificate in the Secret ${name} ended at ${this.certificateExpiresAt}: renew it`,
      );
    }
  }

  async #applyNodePolicy(resource: StoreCluster): Promise<void> {
    const list = await this.#api.get<{ items: V1NetworkPolicy[] }>(
      collectionPath('NetworkPolicy', namespaceOf(resource)),
    );
    await this.#apply(nodePolicy(resource, this.#settings, list?.items ?? []));
  }

  async #growClaims(resource: StoreCluster, nodes: number): Promise<UnappliedChange | void> {
    const { size } = resource.spec.storage;
    const sinceMs = this.#growing?.size === size ? this.#growing.sinceMs : performance.now();
    const [claim] = await growClaims(this.#api, resource, nodes, parseQuantity(size));
    this.#growing = claim && { size, sinceMs };
    if (!claim) return;
    const message = `waiting for ${claim.name} to grow to ${size}`;
    if (claim.resize) return { stalled: false, message: `${message}: ${claim.resize.detail}` };
    if (performance.now() - sinceMs < GROWTH_START_MS) return { stalled: false, message };
    const remedy = `see kubectl describe pvc -n ${namespaceOf(resource)} ${claim.name}, or set storage.size back`;
    return { stalled: true, message: `${message}, which its storage has not begun: ${remedy}` };
  }

  async #applyNodes(resource: StoreCluster, nodes: number): Promise<UnappliedChange | void> {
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
      if (!isRejectedRequest(error)) throw error;
      this.refusedTemplate = templateHash(resource, this.#settings);
      // Scaling need not wait for the rest to be put right.
      if (live && live.spec?.replicas !== nodes) {
        await this.#api.write('MERGE', pathOf(wanted), { spec: { replicas: nodes } });
      }
      throw error;
    }
  }
}

/**
 * Whether our request was at fault. Server-side apply answers a field of the wrong name or type with a plain 500, and
 * only the message tells that from a failure of the server.
 */
function isRejectedRequest(error: unknown): boolean {
  return (
    hasStatus(error, 400, 403, 422) || (hasStatus(error, 500) && error.message.includes('typed patch object'))
  );
}

function asUnappliedChange(error: unknown): UnappliedChange {
  if (error instanceof InputError) return { stalled: true, message: error.message };
  if (isRejectedRequest(error)) {
    return { stalled: true, message: `Kubernetes refused a change: ${messageOf(error)}` };
  }
  throw error;
}

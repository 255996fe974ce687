// Brings one cluster's buckets and keys to what its StoreBuckets ask for. A secret is shown only when its key is made,
// so a key is made exactly when its Secret is missing, and a pass that is cut short just makes the key once more.

import type { V1Secret } from '@kubernetes/client-node';
import { InputError } from '../../../common/input-error.js';
import { messageOf } from '../../../common/logger.js';
import type { StoreBucket } from '../../../common/resource/store-bucket.js';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { parseQuantity } from '../../../common/units/quantity.js';
import {
  bucketNameOf,
  bucketTaken,
  type BucketVerdict,
  claimProblem,
  isInEffect,
  keyNameOf,
  keysToRevoke,
  mayAdopt,
  secretNameOf,
  stalled,
  type Tagged,
  tagOf,
  waiting,
} from '../../plan/buckets.js';
import { hasStatus, type KubernetesApi } from '../api/client.js';
import { collectionPath, objectPath } from '../api/paths.js';
import { bucketSecret } from '../objects/bucket-secret.js';
import { dataOf } from '../secrets.js';
import type { AdminClient, ListedKey } from './admin-client.js';

/** One pass. */
export class ClusterBuckets {
  readonly #api: KubernetesApi;
  readonly #admin: AdminClient;
  readonly #cluster: StoreCluster;
  readonly #served: StoreBucket[];
  #buckets = new Map<string, Tagged>();
  #keys: ListedKey[] = [];

  constructor(api: KubernetesApi, admin: AdminClient, cluster: StoreCluster, served: StoreBucket[]) {
    this.#api = api;
    this.#admin = admin;
    this.#cluster = cluster;
    this.#served = served;
  }

  /**
   * Comes first. Revokes the keys of all StoreBuckets but those served, `spared` or in an `unwatched` namespace, and
   * returns their names.
   */
  async begin(spared: { metadata: { uid: string } }[], unwatched: string[]): Promise<string[]> {
    this.#keys = await this.#admin.keys();
    const revoked = keysToRevoke(this.#keys, [...this.#served, ...spared], unwatched);
    for (const key of revoked) await this.#admin.deleteKey(key);
    const buckets = this.#served.length > 0 ? await this.#admin.buckets() : [];
    this.#buckets = new Map(buckets.map((bucket) => [bucket.name, bucket]));
    return revoked.map(({ name }) => name);
  }

  async converge(bucket: StoreBucket): Promise<BucketVerdict> {
    const { namespace } = bucket.metadata;
    const [bucketName, secretName] = [bucketNameOf(bucket), secretNameOf(bucket)];
    const taken = claimProblem(bucket, this.#buckets.get(bucketName));
    if (taken) {
      // Its bucket was deleted and another has the name now, which its key would still open.
      const key = this.#keys.find(({ name }) => name === keyNameOf(bucket));
      if (key) await this.#admin.deleteKey(key);
      return taken;
    }
    if (this.#cluster.spec.s3?.enabled === false) {
      return stalled(
        'S3Disabled',
        `the StoreCluster ${this.#cluster.metadata.name} has spec.s3.enabled: false`,
      );
    }
    const secret = await this.#api.get<V1Secret>(objectPath('Secret', namespace, secretName));
    const problem = (secret && secretProblem(bucket, secret)) ?? (await this.#ensureBucket(bucket));
    if (problem) return problem;

    if (!secret) {
      const key = await this.#admin.putKey(keyNameOf(bucket), bucketName, tagOf(bucket));
      await this.#api.write(
        'POST',
        collectionPath('Secret', namespace),
        bucketSecret(bucket, this.#cluster, key),
      );
    } else if (!this.#keys.some(({ accessKeyId }) => accessKeyId === dataOf(secret).AWS_ACCESS_KEY_ID)) {
      return stalled(
        'KeyRevoked',
        `the key in the Secret ${secretName} has been revoked: delete the Secret to get a new one`,
      );
    }
    return {
      state: 'ready',
      reason: 'Ready',
      message: `the Secret ${secretName} has a key to the bucket ${bucketName}`,
    };
  }

  async #ensureBucket(bucket: StoreBucket): Promise<BucketVerdict | undefined> {
    const [name, managedBy] = [bucketNameOf(bucket), tagOf(bucket)];
    const existing = this.#buckets.get(name);
    if (existing?.managedBy === managedBy && isInEffect(bucket)) return undefined;
    const { versioning, objectLock, quota } = bucket.spec;
    const quotaBytes = quota === undefined ? null : parseQuantity(quota);
    try {
      await this.#admin.putBucket(name, {
        versioning,
        objectLock,
        quotaBytes,
        managedBy,
        adopt: mayAdopt(bucket),
      });
    } catch (error) {
      if (hasStatus(error, 409) && existing?.managedBy !== managedBy && !mayAdopt(bucket)) {
        return bucketTaken(bucket);
      }
      throw error;
    }
    // Another StoreBucket of this pass must not adopt it.
    this.#buckets.set(name, { name, managedBy });
    return undefined;
  }
}

export function verdictOfError(error: unknown): BucketVerdict {
  const isRefused = error instanceof InputError || hasStatus(error, 400, 403, 409, 422, 501);
  return isRefused ? stalled('Refused', messageOf(error)) : waiting('ClusterNotReady', messageOf(error));
}

/** The operator never changes a Secret, so naming another's neither overwrites nor reveals it. */
function secretProblem({ metadata }: StoreBucket, secret: V1Secret): BucketVerdict | undefined {
  const owner = secret.metadata?.ownerReferences?.find(({ kind }) => kind === 'StoreBucket');
  if (owner?.uid === metadata.uid) return undefined;
  const name = secret.metadata?.name;
  return owner?.name === metadata.name
    ? waiting('SecretTaken', `waiting for the Secret ${name} of an earlier StoreBucket to be deleted`)
    : stalled(
        'SecretTaken',
        `the Secret ${name} belongs to something else: delete it, or choose another secretName`,
      );
}

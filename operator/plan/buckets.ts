// Decides what a StoreBucket may have. The cluster itself records whose each bucket and key is, in a tag that only the
// admin token can set. So naming a bucket gives no access to it, and nothing depends on a status or a finalizer.

import { featureLevelOf, S3_LEVEL } from '../../common/feature-level.js';
import { conditionOf } from '../../common/resource/resource-client.js';
import type { BucketStatus, StoreBucket } from '../../common/resource/store-bucket.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';

const TAG_PREFIX = 'storebucket:';
const KEY_PREFIX = 'storebucket-';
/** A wait that has lasted this long needs a person, though it goes on. */
const PATIENCE_MS = 100_000;

/** A bucket or key, as the cluster lists it. */
export interface Tagged {
  name: string;
  managedBy?: string;
}

export interface BucketVerdict {
  state: 'ready' | 'waiting' | 'stalled';
  reason: string;
  message: string;
}

export const waiting = (reason: string, message: string): BucketVerdict => ({
  state: 'waiting',
  reason,
  message,
});
export const stalled = (reason: string, message: string): BucketVerdict => ({
  state: 'stalled',
  reason,
  message,
});

export function bucketNameOf({ metadata, spec }: StoreBucket): string {
  return spec.bucketName ?? metadata.name;
}

export function secretNameOf({ metadata, spec }: StoreBucket): string {
  return spec.secretName ?? metadata.name;
}

function clusterNamespaceOf({ metadata, spec }: StoreBucket): string {
  return spec.clusterNamespace ?? metadata.namespace;
}

/**
 * It goes by name, so a StoreBucket that is made anew gets its bucket back. It leaves out the cluster's own namespace,
 * so that also holds for a cluster that is brought back in another.
 */
export function tagOf(bucket: StoreBucket): string {
  const { namespace, name } = bucket.metadata;
  return TAG_PREFIX + (namespace === clusterNamespaceOf(bucket) ? name : `${namespace}/${name}`);
}

/** It goes by uid, so the key of a deleted StoreBucket is revoked even if one of the same name has taken its place. */
export function keyNameOf({ metadata }: { metadata: { uid: string } }): string {
  return KEY_PREFIX + metadata.uid;
}

export function isServedBy(bucket: StoreBucket, { metadata, spec }: StoreCluster): boolean {
  const { namespace } = bucket.metadata;
  const isNamed =
    bucket.spec.clusterName === metadata.name && clusterNamespaceOf(bucket) === metadata.namespace;
  return (
    isNamed && (namespace === metadata.namespace || (spec.s3?.bucketNamespaces?.includes(namespace) ?? false))
  );
}

/** One answer for both cases, so that another namespace cannot find out which clusters exist. */
export function noCluster(bucket: StoreBucket): BucketVerdict {
  const [namespace, own] = [clusterNamespaceOf(bucket), bucket.metadata.namespace];
  const missing = `there is no StoreCluster ${bucket.spec.clusterName} in the namespace ${namespace}`;
  // It may be on its way, as when one chart holds both.
  if (namespace === own) return waiting('ClusterNotFound', missing);
  return stalled('ClusterNotFound', `${missing} that lists ${own} in spec.s3.bucketNamespaces`);
}

/** Why the cluster cannot be asked about buckets now, if it cannot. */
export function clusterProblem({ metadata, status }: StoreCluster): BucketVerdict | undefined {
  if (!status?.layout || conditionOf(status, 'Available')?.status === 'False') {
    return waiting('ClusterNotReady', `waiting for the StoreCluster ${metadata.name} to be available`);
  }
  if (featureLevelOf(status) >= S3_LEVEL) return undefined;
  return stalled(
    'ClusterNotReady',
    `buckets need feature level ${S3_LEVEL}: finish the upgrade of ${metadata.name}`,
  );
}

/** Why the StoreBucket may not have the bucket that it names. A bucket stays its StoreBucket's after that is deleted. */
export function claimProblem(bucket: StoreBucket, existing: Tagged | undefined): BucketVerdict | undefined {
  if (!existing || existing.managedBy === tagOf(bucket)) return undefined;
  if (existing.managedBy === undefined) return mayAdopt(bucket) ? undefined : bucketTaken(bucket);
  const remedy = 'choose another bucketName, or use the name and namespace of the StoreBucket that made it';
  return stalled('BucketTaken', `the bucket ${existing.name} is another StoreBucket's: ${remedy}`);
}

/** Whoever may write in the cluster's namespace can read its tokens anyway. Anyone else would gain others' data. */
export function mayAdopt(bucket: StoreBucket): boolean {
  return bucket.spec.adopt === true && bucket.metadata.namespace === clusterNamespaceOf(bucket);
}

export function bucketTaken(bucket: StoreBucket): BucketVerdict {
  const isOwnNamespace = bucket.metadata.namespace === clusterNamespaceOf(bucket);
  const adopting = isOwnNamespace
    ? ', or set adopt: true to take it over'
    : "; adopt works only in the cluster's namespace";
  return stalled(
    'BucketTaken',
    `a bucket or folder ${bucketNameOf(bucket)} exists already: choose another bucketName${adopting}`,
  );
}

/**
 * The keys that the operator made for StoreBuckets that are gone, or are no longer served. It cannot tell that of those
 * in the `unwatched` namespaces.
 */
export function keysToRevoke<Key extends Tagged>(
  keys: Key[],
  kept: { metadata: { uid: string } }[],
  unwatched: string[],
): Key[] {
  const names = new Set(kept.map(keyNameOf));
  const isWatched = (tag: string): boolean =>
    tag.startsWith(TAG_PREFIX) &&
    !unwatched.some((namespace) => tag.startsWith(`${TAG_PREFIX}${namespace}/`));
  return keys.filter(({ name, managedBy = '' }) => isWatched(managedBy) && !names.has(name));
}

export function isInEffect({ metadata, status }: StoreBucket): boolean {
  const ready = status?.conditions.find(({ type }) => type === 'Ready');
  return ready?.status === 'True' && ready.observedGeneration === metadata.generation;
}

export function bucketStatusOf(
  bucket: StoreBucket,
  { state, reason, message }: BucketVerdict,
  now: string,
): BucketStatus {
  const observedGeneration = bucket.metadata.generation;
  const holding = ({ ready: 'Ready', waiting: 'Reconciling', stalled: 'Stalled' } as const)[state];
  const conditions = (['Ready', 'Reconciling', 'Stalled'] as const).map((type) => {
    const status = type === holding ? ('True' as const) : ('False' as const);
    const before = bucket.status?.conditions.find((condition) => condition.type === type);
    const lastTransitionTime = before?.status === status ? before.lastTransitionTime : now;
    return { type, status, reason, message, observedGeneration, lastTransitionTime };
  });
  return {
    observedGeneration,
    conditions,
    bucketName: bucketNameOf(bucket),
    secretName: secretNameOf(bucket),
  };
}

/** Turns a long wait into Stalled. The wait began when Ready last became false. */
export function withPatience(bucket: StoreBucket, verdict: BucketVerdict, nowMs: number): BucketVerdict {
  const ready = bucket.status?.conditions.find(({ type }) => type === 'Ready');
  const isOverdue = ready?.status === 'False' && nowMs - Date.parse(ready.lastTransitionTime) >= PATIENCE_MS;
  return verdict.state === 'waiting' && isOverdue ? { ...verdict, state: 'stalled' } : verdict;
}

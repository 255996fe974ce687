// What a bucket's lifecycle rules say about an object or an upload.

import { DAY_MS } from '../../../common/async/clock.js';
import { isValue, type Row } from '../../catalog/rows/row.js';
import { isLocked, modifiedAtMicrosOf } from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import { versioningOver } from '../versions/version-drafts.js';
import { versionsIn } from '../versions/version-reader.js';
import type { VersionStep } from '../versions/version-steps.js';
import { type Bucket, type LifecycleRule, tagsOf } from './bucket.js';

/** When the row expires as the current version, and by which rule. */
export function expiryOf(bucket: Bucket, row: Row): { atMs: number; rule: LifecycleRule } | undefined {
  const expiries = rulesFor(bucket, row).flatMap((rule) => {
    const { expireDays, expireAtMs } = rule;
    const atMs = expireDays === undefined ? expireAtMs : dueAtMs(modifiedAtMicrosOf(row) / 1000, expireDays);
    return atMs === undefined ? [] : { atMs, rule };
  });
  return expiries.sort((a, b) => a.atMs - b.atMs)[0];
}

/** When a rule ends an upload that began at that time. Infinity if none does. */
export function abortAtMs(bucket: Bucket, name: string, startedAtMs: number): number {
  const days = rulesUnder(bucket, name).map(({ abortUploadDays = Infinity }) => abortUploadDays);
  return dueAtMs(startedAtMs, Math.min(...days));
}

/** The deletes and removals that are due, as a client could have sent them. */
export function planLifecycle(bucket: Bucket, chain: MergedRow[], nowMs: number): VersionStep[] {
  const [current, ...noncurrent] = versionsIn(chain, nowMs).flatMap(({ live, row }) => (live ? row : []));
  if (!current) return [];
  const steps: VersionStep[] = [];
  for (const [newer, row] of noncurrent.entries()) {
    const sinceMs = modifiedAtMicrosOf(noncurrent[newer - 1] ?? current) / 1000;
    const isDue = ({ noncurrentDays = Infinity, noncurrentKept = 0 }: LifecycleRule): boolean =>
      newer >= noncurrentKept && dueAtMs(sinceMs, noncurrentDays) <= nowMs;
    if (!isLocked(row, nowMs) && rulesFor(bucket, row).some(isDue)) steps.push({ kind: 'remove', row });
  }
  const hasExpired = (expiryOf(bucket, current)?.atMs ?? Infinity) <= nowMs;
  if (isValue(current, nowMs)) {
    if (hasExpired) steps.push({ kind: 'delete', versioning: versioningOver(chain[0], bucket) });
  } else if (steps.length === noncurrent.length) {
    const isUnwanted = hasExpired || rulesFor(bucket, current).some((rule) => rule.removeLoneMarkers);
    if (isUnwanted) steps.push({ kind: 'remove', row: current });
  }
  return steps;
}

/** As in S3, days are rounded up to the next midnight in UTC. */
function dueAtMs(sinceMs: number, days: number): number {
  return (Math.ceil(sinceMs / DAY_MS) + days) * DAY_MS;
}

function rulesUnder({ name: bucket, lifecycle = [] }: Bucket, name: string): LifecycleRule[] {
  return lifecycle.filter(({ enabled, prefix }) => enabled && name.startsWith(prefix, bucket.length + 1));
}

function rulesFor(bucket: Bucket, row: Row): LifecycleRule[] {
  return rulesUnder(bucket, row.name).filter(
    ({ tags = [], largerThanBytes = -1, smallerThanBytes = Infinity }) =>
      row.sizeBytes > largerThanBytes &&
      row.sizeBytes < smallerThanBytes &&
      tags.every(([key, value]) => tagsOf(row).some((tag) => tag[0] === key && tag[1] === value)),
  );
}

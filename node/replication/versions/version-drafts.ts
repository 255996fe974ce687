// The rows that create, amend and remove versions. See catalog/rows/versioning.ts.

import { DAY_MS } from '../../../common/async/clock.js';
import type { Row } from '../../catalog/rows/row.js';
import {
  contentMetadataOf,
  currentOf,
  isNullVersion,
  isRemoval,
  isVersioned,
  type Lock,
  lockMetadata,
  lockOf,
  modifiedAtMicrosOf,
  summaryOf,
  versionIdOf,
  type Versioning,
} from '../../catalog/rows/versioning.js';
import type { Bucket } from '../buckets/bucket.js';
import { draftFrom, type RowDraft } from '../coordinator/change.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { RequestError } from '../errors.js';
import { findVersion } from './version-reader.js';

export function versioningOver(newest: Row | undefined, bucket: Bucket | undefined): Versioning | undefined {
  return bucket?.versioning ?? (newest && isVersioned(newest) ? 'suspended' : undefined);
}

export function withMetadata(draft: RowDraft, metadata: Row['metadata']): RowDraft {
  return { ...draft, metadata: { ...draft.metadata, ...metadata } };
}

/** Stamps new content, or a delete, with the bucket's versioning and lock. GC then needs nothing but the row. */
export function newVersionDraft(
  draft: RowDraft,
  { newest, bucket, lock, nowMs }: { newest?: Row; bucket?: Bucket; lock?: Lock; nowMs: number },
): RowDraft {
  const versioning = versioningOver(newest, bucket);
  if (lock) expectLockable(bucket);
  if (!versioning) return draft;
  if (draft.deleted) return withMetadata(draft, { versioning });
  const fallback = bucket?.defaultRetention;
  const retention =
    lock?.retention ?? (fallback && { mode: fallback.mode, untilMs: nowMs + fallback.days * DAY_MS });
  if (retention || lock?.legalHold) expectNoExpiry(draft);
  return withMetadata(draft, { versioning, ...lockMetadata({ retention, legalHold: lock?.legalHold }) });
}

export function expectLockable(bucket: Bucket | undefined): void {
  if (bucket?.objectLock) return;
  throw new RequestError('invalid', 'Object lock is not enabled for this bucket.', 'InvalidRequest');
}

export function expectNoExpiry({ expiresAtMs }: RowDraft): void {
  if (expiresAtMs === undefined) return;
  throw new RequestError('invalid', 'A locked version cannot have an expiry.', 'InvalidRequest');
}

/** States the version again. `versioned` says whether the name is, or is to become, versioned. */
export function amendmentDraft(
  row: Row,
  versioned: boolean,
  { metadata = contentMetadataOf(row), lock = lockOf(row) }: { metadata?: Row['metadata']; lock?: Lock } = {},
): RowDraft {
  return {
    ...draftFrom(row),
    metadata: {
      ...metadata,
      ...lockMetadata(lock),
      ...(versioned && { versioning: row.metadata.versioning ?? 'suspended' }),
      versionId: versionIdOf(row),
      modifiedAtMicros: String(modifiedAtMicrosOf(row)),
    },
  };
}

/** `bypassed` records that governance was overridden, without which GC would keep the version. */
export function removalDraft(row: Row, tombstone: RowDraft, bypassed = false): RowDraft {
  return withMetadata(tombstone, {
    versioning: row.metadata.versioning ?? 'suspended',
    versionId: versionIdOf(row),
    removal: bypassed ? 'bypass' : 'true',
  });
}

/** Adds a summary of the current version to an amendment or a removal, unless it is the current state itself. */
export async function withCurrent(
  draft: RowDraft,
  newest: MergedRow,
  rows: QuorumRows,
  nowMs: number,
): Promise<RowDraft> {
  const id = draft.metadata.versionId!;
  const before = currentOf(newest);
  if (!isVersioned(newest) || isRemoval(before)) return draft;
  const isDisplaced = (row: Row): boolean =>
    versionIdOf(row) === id || (isNullVersion(row) && isNullVersion(draft));
  if (!isRemoval(draft) && id >= versionIdOf(before)) return draft;
  const other = isDisplaced(before)
    ? (await findVersion(rows.chain(newest), nowMs, ({ live, row }) => live && !isDisplaced(row)))?.row
    : before;
  if (!other || (!isRemoval(draft) && id > versionIdOf(other))) return draft;
  return withMetadata(draft, { current: summaryOf(other) });
}

// What a row's metadata says about S3 versions. See docs/formats/catalog.md.
//
// Each row of an object is about one version: the one that it creates, or an earlier one. An amendment states an
// earlier version again in full, with other tags or another lock. A removal is a tombstone for one version. The newest
// row about a version is its state. All rows that were not written with versioning enabled are about the one version
// that S3 calls `null`, and form an ordinary history.

import type { Row } from './row.js';

export type Versioning = 'enabled' | 'suspended';
type LockMode = 'GOVERNANCE' | 'COMPLIANCE';

export interface Lock {
  retention?: { mode: LockMode; untilMs: number };
  legalHold?: boolean;
}

/** The keys that place a row in its history. The others describe the content. */
const HISTORY_KEYS = [
  'versioning',
  'versionId',
  'modifiedAtMicros',
  'removal',
  'current',
  'restoredBy',
  'lateHash',
];
const LOCK_KEYS = ['lockMode', 'lockUntilMs', 'legalHold'];

type Described = Pick<Row, 'metadata'>;

/** Once a name has such a row, all its later rows are versioned too. */
export function isVersioned({ metadata }: Described): boolean {
  return metadata.versioning !== undefined;
}

export function isNullVersion({ metadata }: Described): boolean {
  return metadata.versioning !== 'enabled';
}

export function isRemoval({ metadata }: Described): boolean {
  return metadata.removal !== undefined;
}

/** An amendment that only adds the SHA-256. A read wrote it, so it is no change that a restore must respect. */
export function isLateHash({ metadata }: Described): boolean {
  return metadata.lateHash !== undefined;
}

export function isDeleteMarker(row: Row): boolean {
  return row.deleted && isVersioned(row) && !isRemoval(row);
}

/** The version of the row that created what this row is about. Versions are in the order of these ids. */
export function versionIdOf(row: Row): string {
  return row.metadata.versionId ?? row.original ?? row.version;
}

/** The id by which S3 clients know the row's version. */
export function s3VersionIdOf(row: Row): string {
  return isNullVersion(row) ? 'null' : versionIdOf(row);
}

export function modifiedAtMicrosOf({ metadata, writtenAtMicros }: Row): number {
  return metadata.modifiedAtMicros === undefined ? writtenAtMicros : Number(metadata.modifiedAtMicros);
}

/**
 * The name's state when this was its newest row. That is the row itself, unless it is about a version that was not
 * current. It then carries a summary of the current one, which has no blobs.
 */
export function currentOf<R extends Row>(newest: R): R | Row {
  const { current } = newest.metadata;
  return current === undefined ? newest : fromSummary(newest, current);
}

export function summaryOf(row: Row): string {
  const { version, original, writtenAtMicros, deleted, expiresAtMs, sizeBytes, sha256 } = row;
  const metadata = without(row.metadata, ['current', 'parts']);
  return JSON.stringify({
    version,
    original,
    writtenAtMicros,
    deleted,
    expiresAtMs,
    sizeBytes,
    sha256,
    metadata,
  });
}

/** For a listing, whose page would otherwise hold up to 10,000 parts for each of its rows. */
export function withoutBlobs<R extends Row>(row: R): R {
  return { ...row, blobs: [], metadata: without(row.metadata, ['parts']) };
}

export function fromSummary({ space, name }: Row, summary: string): Row {
  return { ...(JSON.parse(summary) as Row), space, name, blobs: [] };
}

/** What a new version takes over from an old one with the same content. */
export function contentMetadataOf({ metadata }: Described): Row['metadata'] {
  const isPlain = metadata.versioning === undefined && metadata.versionId === undefined;
  return isPlain && metadata.restoredBy === undefined
    ? metadata
    : without(metadata, [...HISTORY_KEYS, ...LOCK_KEYS]);
}

export function lockOf({ metadata }: Described): Lock {
  const { lockMode, lockUntilMs, legalHold } = metadata;
  return {
    retention:
      lockMode === undefined ? undefined : { mode: lockMode as LockMode, untilMs: Number(lockUntilMs) },
    legalHold: legalHold === undefined ? undefined : legalHold === 'true',
  };
}

export function lockMetadata({ retention, legalHold }: Lock): Row['metadata'] {
  return {
    ...(retention && { lockMode: retention.mode, lockUntilMs: String(retention.untilMs) }),
    ...(legalHold !== undefined && { legalHold: String(legalHold) }),
  };
}

export function isLocked(row: Described, nowMs: number, bypassGovernance = false): boolean {
  const { retention, legalHold = false } = lockOf(row);
  const binds = retention !== undefined && !(bypassGovernance && retention.mode === 'GOVERNANCE');
  return legalHold || (binds && retention.untilMs > nowMs);
}

export function without(metadata: Row['metadata'], keys: string[]): Row['metadata'] {
  return Object.fromEntries(Object.entries(metadata).filter(([key]) => !keys.includes(key)));
}

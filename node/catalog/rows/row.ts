// A row is one version of a piece, an object or a link: a value or a tombstone. Rows never change. They sort
// by space, then by name in UTF-8 byte order, then newest version first.

/** In sort order. */
export const KEY_SPACES = ['piece', 'object', 'link'] as const;
export type KeySpace = (typeof KEY_SPACES)[number];

export interface RowAddress {
  space: KeySpace;
  /** For a piece, its key as 64 lower-case hex digits. */
  name: string;
}

export interface RowId extends RowAddress {
  /** 24 hex digits, so that versions compare as strings: 14 of microseconds, then 10 that break a tie. */
  version: string;
}

export interface BlobReference {
  /** The hashstore's key, as 64 hex digits. */
  key: string;
  sizeBytes: number;
}

export interface Row extends RowId {
  /** Wall time, which `ttl` goes by. The version may be ahead of it. */
  writtenAtMicros: number;
  deleted: boolean;
  expiresAtMs?: number;
  sizeBytes: number;
  /** 64 hex digits; empty for a tombstone or a link. */
  sha256: string;
  /** The content, end to end. */
  blobs: BlobReference[];
  metadata: Record<string, string>;
  /** The version that this row was decided on: see version-chain.ts. Rows of feature level 1 have none. */
  parent?: string;
  /** Marks a repeat: a row that only settles that this earlier version is current, and carries its content. */
  original?: string;
}

/** A row with what only this node knows of it. Digests ignore these fields. */
export interface StoredRow extends Row {
  /**
   * The node's tenure of the partition when it took the row. A node that loses a partition moves on to the
   * next tenure, which disowns all its rows there at once: they count for nothing and go to trash.
   */
  tenure: number;
  /** The flag. A restore with a higher number than `restore` lifts it, without touching the row. */
  trashed?: { day: number; restore: number };
  /** It came as a copy from another owner, and this node would not have accepted it. So it is no vote for the row. */
  copied?: true;
}

export function addressKey({ space, name }: RowAddress): string {
  return `${space}/${name}`;
}

export function makeVersion(micros: number, tieBreak: Buffer): string {
  return micros.toString(16).padStart(14, '0') + tieBreak.toString('hex', 0, 5);
}

export function versionMicros(version: string): number {
  return parseInt(version.slice(0, 14), 16);
}

/**
 * Names the put that a value's bytes came from. Undelete, revert and restore keep it, and so does a piece that
 * is put again while it lives. Empty for a value without bytes.
 */
export function contentIdOf({ metadata, blobs }: Row): string {
  return metadata.contentId ?? blobs[0]?.key ?? '';
}

export function isExpired(row: Row, nowMs: number): boolean {
  return row.expiresAtMs !== undefined && row.expiresAtMs <= nowMs;
}

/** An expired value counts as a tombstone. */
export function isValue(row: Row, nowMs: number): boolean {
  return !row.deleted && !isExpired(row, nowMs);
}

export function isFlagged(row: Pick<StoredRow, 'trashed'>, latestRestore: number): boolean {
  return row.trashed !== undefined && row.trashed.restore >= latestRestore;
}

/** UTF-8 byte order, which differs from JavaScript's where a surrogate meets U+E000 and above. */
export function compareNames(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  for (let index = 0; index < length; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) {
      return (a.codePointAt(index) ?? 0) - (b.codePointAt(index) ?? 0);
    }
  }
  return a.length - b.length;
}

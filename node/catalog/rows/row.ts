// A row is one version of a name, such as an object's: a value or a tombstone. Rows never change. They sort
// by space, then by name in UTF-8 byte order, then newest version first.

/** In sort order. */
export const KEY_SPACES = ['piece', 'object', 'link', 'bucket', 'key', 'upload'] as const;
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
  /** The wall time of the write, from which `ttl` counts. The version's time may be later. */
  writtenAtMicros: number;
  deleted: boolean;
  expiresAtMs?: number;
  sizeBytes: number;
  /** 64 hex digits; empty for a row without content, and at first for content that came in parts. */
  sha256: string;
  /** The blobs that, concatenated, are the content. */
  blobs: BlobReference[];
  metadata: Record<string, string>;
  /** The name's newest version when this row was proposed: see version-chain.ts. Absent at feature level 1. */
  parent?: string;
  /** Set on a repeat: a row that proposes this earlier version's content again, so that it is known to be chosen. */
  original?: string;
  /** Never stored. On a row as clients see it, its own version, where they know it by an earlier one. */
  rowVersion?: string;
}

/** A row with the fields that are local to this node. Repair's digests ignore them. */
export interface StoredRow extends Row {
  /**
   * The node's ownership epoch for the partition when it stored the row. Losing a partition increments the epoch, which
   * disowns all of the node's rows there at once: reads ignore them, and GC moves them to trash.
   */
  tenure: number;
  /** The trash flag. It is void once there is a restore with a number above `restore`, so a restore rewrites no row. */
  trashed?: { day: number; restore: number };
  /** Set if the row was copied from another owner and not accepted here. It then counts as no Paxos vote. */
  copied?: true;
}

/** For tables by address that every request uses. A name is hashed once, while a joined key is hashed each time. */
export function perKeySpace<T>(make: () => T): Record<KeySpace, T> {
  return { piece: make(), object: make(), link: make(), bucket: make(), key: make(), upload: make() };
}

export function makeVersion(micros: number, tieBreak: Buffer): string {
  // In two halves, since only a small integer is printed quickly.
  const [high, low] = [Math.floor(micros / 2 ** 28), micros % 2 ** 28];
  return (
    high.toString(16).padStart(7, '0') + low.toString(16).padStart(7, '0') + tieBreak.toString('hex', 0, 5)
  );
}

export function versionMicros(version: string): number {
  return parseInt(version.slice(0, 14), 16);
}

/**
 * Identifies the put that a value's bytes came from. Undelete, revert and restore keep it, and so does a piece that is
 * put again while it lives. Empty for a value without bytes.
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

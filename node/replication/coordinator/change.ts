// A change to one name, as a request hands it to the proposer.

import type { Row, RowAddress } from '../../catalog/rows/row.js';
import { contentMetadataOf } from '../../catalog/rows/versioning.js';
import { tombstoneMetadata } from '../restore/restore-rules.js';
import type { BlobSource } from './paxos-rounds.js';
import type { QuorumRead } from './quorum-read.js';

/** A row before it has its place in the history. Its time is this node's, unless it has one. */
export type RowDraft = Omit<Row, 'version' | 'writtenAtMicros' | 'parent' | 'original'> &
  Partial<Pick<Row, 'writtenAtMicros'>>;

export interface Change {
  /** The row to write on top of the newest, or none. It may be called more than once, and refuses by throwing. */
  decide(quorumRead: QuorumRead): RowDraft | undefined | Promise<RowDraft | undefined>;
  /** Says where the row's bytes are, having committed them if they were streamed. */
  bytes?(row: Row): BlobSource | Promise<BlobSource>;
  /** Whether it must also defeat earlier failed writes when it has nothing to write, as a client's request must. */
  fences?: boolean;
  /** The row that does so for a name that has none. */
  fence?(quorumRead: QuorumRead): RowDraft;
  /** At feature level 1, the version to take instead of the usual one. */
  unorderedVersion?(quorumRead: QuorumRead): string;
}

export interface ChangeOutcome {
  /** What the last decision went by. */
  quorumRead: QuorumRead;
  written?: Row;
}

export function rowOf(draft: RowDraft, version: string, nowMs: number): Row {
  return { version, writtenAtMicros: Math.floor(nowMs) * 1000, ...draft };
}

/** A value that is only its metadata. */
export function bareDraft({ space, name }: RowAddress, metadata: Row['metadata']): RowDraft {
  return { space, name, sizeBytes: 0, sha256: '', blobs: [], deleted: false, metadata };
}

export function tombstoneDraft(
  { space, name }: RowAddress,
  { restore, damaged }: QuorumRead,
  writtenAtMicros: number,
): RowDraft {
  const metadata = tombstoneMetadata(restore, damaged);
  return { space, name, sizeBytes: 0, sha256: '', blobs: [], deleted: true, metadata, writtenAtMicros };
}

/** For a new row that refers to an older one's blobs, and so cannot outlive them. */
export function draftFrom({
  space,
  name,
  deleted,
  expiresAtMs,
  sizeBytes,
  sha256,
  blobs,
  metadata,
}: Row): RowDraft {
  return {
    space,
    name,
    deleted,
    expiresAtMs,
    sizeBytes,
    sha256,
    blobs,
    metadata: contentMetadataOf({ metadata }),
  };
}

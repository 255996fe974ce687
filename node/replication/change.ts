// A change to one name, as a request hands it to the proposer.

import type { Row } from '../catalog/row.js';
import type { Finding } from './finding.js';
import type { Bytes } from './rounds.js';

/** A row before it has its place in the history. Its time is this node's, unless it has one. */
export type Draft = Omit<Row, 'version' | 'writtenAtMicros' | 'parent' | 'original'> &
  Partial<Pick<Row, 'writtenAtMicros'>>;

export interface Change {
  /** The row to write on top of the newest, or none. It may be called more than once, and refuses by throwing. */
  decide(finding: Finding): Draft | undefined | Promise<Draft | undefined>;
  /** Says where the row's bytes are, having committed them if they were streamed. */
  bytes?(row: Row): Bytes | Promise<Bytes>;
  /** For a change that must also defeat failed writes when it writes nothing: its row for a name that has none. */
  fence?(finding: Finding): Draft;
  /** At feature level 1, the version to take instead of the usual one. */
  unorderedVersion?(finding: Finding): string;
}

export interface Outcome {
  /** What the last decision went by. */
  finding: Finding;
  written?: Row;
}

export function rowOf(draft: Draft, version: string, nowMs: number): Row {
  return { version, writtenAtMicros: Math.floor(nowMs) * 1000, ...draft };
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
}: Row): Draft {
  return { space, name, deleted, expiresAtMs, sizeBytes, sha256, blobs, metadata };
}

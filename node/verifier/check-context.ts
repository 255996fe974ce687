// The interfaces between the receipt loop and the engines' checks. An engine's check compares a compaction's inputs
// with its outputs, and asks a `HistoryChecker` or `BlobRetention` whether each difference is allowed.

import type { StoredRow } from '../catalog/rows/row.js';
import type { Host } from '../disk/host.js';
import type { BlobRecord } from '../hashstore/table/blob-record.js';
import type { Receipt } from '../receipts/receipt.js';

/**
 * Takes a name's history, newest first, before and after a step. A long one may come in slices, each but the
 * first `continued`. Throws RejectedError.
 */
export type HistoryChecker = (before: StoredRow[], after: StoredRow[], continued?: boolean) => void;

type Liveness = 'live' | 'held' | 'unreferenced';

export interface BlobRetention {
  timeMs: number;
  trashDays: number;
  /** 0 if there has been none. */
  lastRestoreMs: number;
  /** A live blob may not go to trash, and only an unreferenced one may be dropped. */
  classify: (key: Buffer, record: BlobRecord) => Liveness | Promise<Liveness>;
  /** Throws OutdatedError if a row that the job did not read needs the blob. */
  checkUnseenRows?: (key: Buffer, change: 'trashed' | 'dropped') => void;
  /** A restore takes blobs out of trash with a new day of creation, as in the library. */
  restoreRedates?: boolean;
}

/** What a retention check knows about the step that it checks. */
export interface StepContext {
  /** Aborts when the verifier closes or the writer discards the receipt. */
  signal: AbortSignal;
  /** Whether the step may be called off. If not, nothing is checked that would throw OutdatedError. */
  retries: boolean;
}

export interface CheckContext extends StepContext {
  host: Host;
  volume: string;
  /** For `catalog-gc`. Call the checker for each name whose history differs. */
  historyChecker(basis: unknown): Promise<HistoryChecker>;
  /** For `hashstore-gc`: from the verifier's own retention and its own reading of the catalog. */
  blobRetention(basis: unknown): Promise<BlobRetention>;
}

export interface EngineChecks {
  /** Throws RejectedError for a wrong compaction or damaged outputs. Any other error means "try later". */
  check(context: CheckContext, receipt: Receipt): Promise<void>;
  /** The paths, within the volume, of the files that are installed now. */
  filesInUse(host: Host, volume: string): Promise<Set<string>>;
}

/** The volume contradicts a step, but may have changed since the step was staged. See step-retries.ts. */
export class OutdatedError extends Error {
  override readonly name = 'OutdatedError';
}

/** A receipt cannot be checked until the verifier or the writer gets a newer directive. Nothing is wrong. */
export class RetryLaterError extends Error {
  override readonly name = 'RetryLaterError';
}

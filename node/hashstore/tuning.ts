export interface HashstoreTuning {
  /** A log takes no more entries once it is this long. On a small volume the limit is lower: see space-reserve.ts. */
  logBytes: number;
  /** A table has at least two to the power of this many pages. */
  minPageBits: number;
  /** A checkpoint is due at this many pending records, or this many bytes of log. That bounds replay after a crash. */
  checkpointRecords: number;
  checkpointBytes: number;
  /** One round of a job moves no more than this, or one log, so that an interruption loses little work. */
  roundBytes: number;
  /** Logs that are open for reading at once. */
  openFiles: number;
}

export const DEFAULT_TUNING: HashstoreTuning = {
  logBytes: 2 ** 30,
  minPageBits: 6,
  checkpointRecords: 32_768,
  checkpointBytes: 256 * 2 ** 20,
  roundBytes: 8 * 2 ** 30,
  openFiles: 64,
};

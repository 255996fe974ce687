export interface CatalogTuning {
  /** A log of this size is closed, and its memtable flushed. Two memtables may be in memory. */
  memtableBytes: number;
  /** A merge starts a new table at this size. */
  tableBytes: number;
  blockBytes: number;
  /** The base level (level 0) is merged into level 1 once it has this many tables. */
  baseTables: number;
  /** Writers wait for a merge while the base level has this many. */
  stallTables: number;
  /** The target size of level 1. Each further level may be ten times as large as the one above. */
  levelBytes: number;
  /** A GC step takes a history of more than twice this many rows in slices of this many. */
  sliceRows: number;
  cacheBytes: number;
  openFiles: number;
  /** Merges are put off rather than leave less than this free, or an eighth of a small volume. */
  reserveBytes: number;
}

export const DEFAULT_TUNING: CatalogTuning = {
  memtableBytes: 8 << 20,
  tableBytes: 8 << 20,
  blockBytes: 8 << 10,
  baseTables: 4,
  stallTables: 12,
  levelBytes: 64 << 20,
  sliceRows: 10_000,
  cacheBytes: 8 << 20,
  openFiles: 256,
  reserveBytes: 128 << 20,
};

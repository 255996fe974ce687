import type { LogPool } from '../log/log-pool.js';
import type { StoreIndex, StoreState } from '../manifest.js';
import type { HashTable } from '../table/hash-table.js';
import type { RecordTotals } from '../table/record-totals.js';
import type { CompactionProgress } from './progress.js';

/** The part of a store that a compaction reads and replaces. The caller holds the store's lock. */
export interface CompactionTarget {
  readonly index: StoreIndex;
  readonly logs: LogPool;
  /** As of the last checkpoint. */
  readonly state: StoreState;
  readonly totals: RecordTotals;
  readonly pendingRecords: number;
  readonly counters: { compactions: number; rebuilds: number; lastCompactionDay: number };
  table: HashTable;
  progress: CompactionProgress | undefined;
  onWork(): void;
}

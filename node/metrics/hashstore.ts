import type { MetricDefinition, Sample } from '../../common/metrics.js';
import type { HashstoreStats, StoreStats } from '../hashstore/stats.js';

const DAY_SECONDS = 86_400;

/** Averages are left to the queries, which divide one of these by another. */
const STORE_METRICS: [name: string, help: string, read: (store: StoreStats, active: boolean) => Sample[0]][] =
  [
    ['records', 'Blobs in the hash table, trash included.', (store) => store.records],
    ['record_bytes', 'Size of the blobs that have a record.', (store) => store.recordBytes],
    ['trash_records', 'Blobs in trash.', (store) => store.trashRecords],
    ['trash_bytes', 'Size of the blobs in trash.', (store) => store.trashBytes],
    ['slots', 'Slots of the hash table.', (store) => store.slots],
    ['table_bytes', 'Size of the hash table.', (store) => store.tableBytes],
    [
      'load_ratio',
      'Records per slot. The stores swap at 0.75, and writers wait at 0.95.',
      (store) => store.load,
    ],
    ['logs', 'Log files.', (store) => store.logs],
    ['log_bytes', 'Size of the logs.', (store) => store.logBytes],
    ['expiring_logs', 'Logs of blobs that expire on one day.', (store) => store.expiringLogs],
    [
      'expiring_log_bytes',
      'Size of the logs of blobs that expire on one day.',
      (store) => store.expiringLogBytes,
    ],
    ['active', 'Whether this store takes the new keys.', (_, active) => active],
    ['compacting', 'Whether a compaction is running.', (store) => store.compaction !== undefined],
    ['compactions_total', 'Compactions that were installed.', (store) => store.compactions],
    ['table_full_total', 'Times that the hash table had no slot for a record.', (store) => store.tableFull],
    [
      'rebuilds_total',
      'Times that a damaged hash table was rebuilt from the logs.',
      (store) => store.rebuilds,
    ],
    [
      'table_created_timestamp_seconds',
      'The day on which the hash table was written.',
      (store) => store.tableCreatedDay * DAY_SECONDS,
    ],
    [
      'last_compaction_timestamp_seconds',
      'The day of the latest compaction since the start, or 0.',
      (store) => store.lastCompactionDay * DAY_SECONDS,
    ],
    [
      'compaction_elapsed_seconds',
      'How long the running compaction has taken.',
      (store) => store.compaction?.elapsedSeconds ?? 0,
    ],
    [
      'compaction_remaining_seconds',
      'Estimated time left in the running compaction.',
      (store) => store.compaction?.remainingSeconds ?? 0,
    ],
    [
      'compaction_records',
      'Records that the running compaction has to process.',
      (store) => store.compaction?.records ?? 0,
    ],
    [
      'compaction_processed_records',
      'Records that the running compaction has processed.',
      (store) => store.compaction?.processedRecords ?? 0,
    ],
  ];

export const HASHSTORE = STORE_METRICS.map(([name, help, read]): MetricDefinition<HashstoreStats> => ({
  name: `piecestore_hashstore_${name}`,
  help,
  labels: ['store'],
  read: ({ stores, active }) =>
    stores.map((store, index): Sample => [read(store, index === active), { store: String(index) }]),
}));

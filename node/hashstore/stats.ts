import type { LogStore } from './log-store.js';
import type { BlobLog } from './log/log-pool.js';
import { LOG_HEADER_BYTES } from './log/log-reader.js';
import { NEVER } from './table/blob-record.js';
import { sumTotals } from './table/record-totals.js';

/** Figures that add up over the two stores. Bytes of blobs leave out what a log adds to each. */
export interface Sizes {
  /** Trash included. */
  records: number;
  recordBytes: number;
  trashRecords: number;
  trashBytes: number;
  slots: number;
  tableBytes: number;
  logs: number;
  logBytes: number;
  /** Of those, the logs of blobs that expire on one day. */
  expiringLogs: number;
  expiringLogBytes: number;
  /** Since it was opened: tables that were replaced, that had no slot for a record, and that were rebuilt. */
  compactions: number;
  tableFull: number;
  rebuilds: number;
}

interface Ratios {
  /** Records per slot. */
  load: number;
  averageBytes: number;
  averageTrashBytes: number;
  /** The parts of the logs that are blobs with a record, and blobs in trash. */
  recordShare: number;
  trashShare: number;
}

export interface StoreStats extends Sizes, Ratios {
  /** In days since the epoch. `lastCompactionDay` is 0 until the first compaction after opening. */
  tableCreatedDay: number;
  lastCompactionDay: number;
  /** Present while a compaction is running. */
  compaction?: {
    elapsedSeconds: number;
    remainingSeconds: number;
    records: number;
    processedRecords: number;
  };
}

export interface HashstoreStats extends Sizes, Ratios {
  compacting: boolean;
  /** The store that takes new keys. */
  active: 0 | 1;
  stores: [StoreStats, StoreStats];
}

/** They add up to the sizes of the files, but for the outputs of a running compaction and what awaits unlinking. */
export interface SpaceUsage {
  liveBytes: number;
  trashBytes: number;
  deadBytes: number;
  metadataBytes: number;
  oldestTrashDay?: number;
}

export function statsOf(stores: readonly [LogStore, LogStore], active: LogStore): HashstoreStats {
  const sizes = sizesOf(stores);
  // Spreading objects this wide is slow, and the writer asks often.
  return Object.assign(sizes, ratiosOf(sizes), {
    compacting: stores.some(({ progress }) => progress),
    active: active.index,
    stores: [storeStats(stores[0]), storeStats(stores[1])] as [StoreStats, StoreStats],
  });
}

export function spaceOf([first, second]: readonly [LogStore, LogStore], otherBytes: number): SpaceUsage {
  const { entryBytes, trashEntryBytes, trashRecords, oldestTrashDay } = sumTotals(
    first.totals,
    second.totals,
  );
  const { logs, logBytes, tableBytes } = sizesOf([first, second]);
  return {
    liveBytes: entryBytes - trashEntryBytes,
    trashBytes: trashEntryBytes,
    deadBytes: Math.max(0, logBytes - logs * LOG_HEADER_BYTES - entryBytes),
    metadataBytes: logs * LOG_HEADER_BYTES + tableBytes + otherBytes,
    ...(trashRecords > 0 && { oldestTrashDay }),
  };
}

function storeStats(store: LogStore): StoreStats {
  const { progress, table, counters } = store;
  const sizes = sizesOf([store]);
  return Object.assign(sizes, ratiosOf(sizes), {
    tableCreatedDay: table.file.header.createdDay,
    lastCompactionDay: counters.lastCompactionDay,
    compaction: progress && {
      elapsedSeconds: progress.elapsedSeconds,
      remainingSeconds: progress.remainingSeconds ?? 0,
      records: progress.records,
      processedRecords: Math.round(progress.records * progress.fraction),
    },
  });
}

export function sizesOf(stores: readonly LogStore[]): Sizes {
  const total = (figure: (store: LogStore) => number): number =>
    stores.reduce((sum, store) => sum + figure(store), 0);
  const bytesOf = (logs: BlobLog[]): number => logs.reduce((sum, log) => sum + log.writtenBytes, 0);
  const logs = stores.flatMap((store) => store.logs.all);
  const expiring = logs.filter(({ expiresDay }) => expiresDay !== NEVER);
  return {
    records: total(({ totals }) => totals.records),
    recordBytes: total(({ totals }) => totals.blobBytes),
    trashRecords: total(({ totals }) => totals.trashRecords),
    trashBytes: total(({ totals }) => totals.trashBlobBytes),
    slots: total(({ table }) => table.slots),
    tableBytes: total(({ table }) => table.file.sizeBytes),
    logs: logs.length,
    logBytes: bytesOf(logs),
    expiringLogs: expiring.length,
    expiringLogBytes: bytesOf(expiring),
    compactions: total(({ counters }) => counters.compactions),
    tableFull: total(({ counters }) => counters.tableFull),
    rebuilds: total(({ counters }) => counters.rebuilds),
  };
}

function ratiosOf({ records, recordBytes, trashRecords, trashBytes, slots, logBytes }: Sizes): Ratios {
  const ratio = (part: number, whole: number): number => (whole > 0 ? part / whole : 0);
  return {
    load: ratio(records, slots),
    averageBytes: ratio(recordBytes, records),
    averageTrashBytes: ratio(trashBytes, trashRecords),
    recordShare: ratio(recordBytes, logBytes),
    trashShare: ratio(trashBytes, logBytes),
  };
}

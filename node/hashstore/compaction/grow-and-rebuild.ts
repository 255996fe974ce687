// The two compactions that drop nothing: a table that has filled up grows, and one that is damaged is rebuilt from
// the logs. They are installed at once, so that nobody waits for the verifier, which checks them afterwards.

import type { HashstoreContext } from '../hashstore-context.js';
import { LOG_HEADER_BYTES, scanLog } from '../log/log-reader.js';
import { indexedIn } from '../manifest.js';
import { type BlobRecord, idOf } from '../table/blob-record.js';
import { countRecord } from '../table/record-totals.js';
import { pageBitsFor } from '../table/table-builder.js';
import { type DamagedSlot, homeOf } from '../table/table-file.js';
import { Compaction, type OutputTable, SuspectTableError } from './compaction.js';
import type { CompactionTarget } from './compaction-target.js';
import { CompactionProgress } from './progress.js';

export async function grow(context: HashstoreContext, store: CompactionTarget): Promise<void> {
  const atLeast = store.table.file.header.pageBits + 1;
  const pageBits = pageBitsFor(store.totals.records, atLeast);
  try {
    await rewriteTable(context, store, pageBits);
  } catch (error) {
    if (!(error instanceof SuspectTableError)) throw error;
    await rebuild(context, store);
  }
}

/**
 * Keeps every readable record, and scans the logs for the keys that may have been in a damaged slot. That can bring
 * back a dropped blob whose log has not been rewritten yet. The next GC job collects it again.
 */
export async function rebuild(context: HashstoreContext, store: CompactionTarget): Promise<void> {
  const { table, state } = store;
  const { file } = table;
  const doubtful = new Uint8Array(file.pages);
  // A page can also fail only when it is read again, for the copy.
  const onDamage = ({ firstHome, lastHome }: DamagedSlot): void =>
    void doubtful.fill(1, firstHome, lastHome + 1);
  let records = 0;
  for await (const { slots, damage } of file.scan({ salvage: true })) {
    context.closing.throwIfAborted();
    damage.forEach(onDamage);
    for (const { record } of slots) if (store.logs.byNumber.has(record.log)) records++;
  }
  // Records are missing although no slot is damaged, as when a disk loses a write. So any key may be affected.
  if (records < state.totals.records && !doubtful.includes(1)) doubtful.fill(1);
  if (!doubtful.includes(1)) return table.relearn();
  if (state.table > 0) {
    context.host.log.warn({ table: file.path }, 'rebuilding a damaged hash table from the logs');
  }

  const isDoubtful = ({ key }: BlobRecord): boolean => doubtful[homeOf(file.header, file.hashOf(key))] === 1;
  // This pass only counts. Returning false skips reading the entry's body.
  await forEachEntry(context, store, (record) => {
    if (isDoubtful(record)) records++;
    return false;
  });
  const pageBits = pageBitsFor(records + store.pendingRecords, context.tuning.minPageBits);
  await rewriteTable(context, store, pageBits, {
    onDamage,
    addLostRecords: (output) => salvage(context, store, output, isDoubtful),
  });
  if (state.table > 0) store.counters.rebuilds++;
}

async function rewriteTable(
  context: HashstoreContext,
  store: CompactionTarget,
  pageBits: number,
  rebuilding?: {
    onDamage: (damage: DamagedSlot) => void;
    addLostRecords: (output: OutputTable) => Promise<void>;
  },
): Promise<void> {
  const { host, closing } = context;
  const { table, state } = store;
  const isIndexed = indexedIn(state);
  const rebuilt = rebuilding && true;
  let seen = 0;
  const outer = store.progress;
  const progress = (store.progress = new CompactionProgress(host.clock, state.totals.records));
  try {
    await Compaction.run(context, store, async (compaction) => {
      const output = await compaction.writeTable({
        header: table.file.unreadableReason
          ? { pageBits, seed: host.randomBytes(4).readUInt32LE() }
          : { pageBits },
        onDamage: rebuilding?.onDamage,
        compactionFilter({ record }) {
          seen++;
          return isIndexed(record) ? record : undefined;
        },
        pause(fraction) {
          progress.reach(fraction);
          closing.throwIfAborted();
        },
      });
      if (!rebuilt && seen < state.totals.records) throw new SuspectTableError(table);
      await rebuilding?.addLostRecords(output);
      await compaction.file('hashstore-grow', { rebuilt });
      await compaction.install(output);
    });
  } finally {
    store.progress = outer;
  }
}

/** Inserts the lost records from the logs. Of several entries with one key, the one that expires last wins. */
async function salvage(
  context: HashstoreContext,
  store: CompactionTarget,
  { table, totals }: OutputTable,
  isDoubtful: (record: BlobRecord) => boolean,
): Promise<void> {
  const batch = new Map<string, BlobRecord>();
  const flush = async (): Promise<void> => {
    const fitted = await table.insert([...batch.values()], (record, old) => {
      if (old && old.expiresDay >= record.expiresDay) return false;
      if (old) countRecord(totals, old, -1);
      countRecord(totals, record, 1);
      return true;
    });
    if (!fitted) throw new Error(`${table.file.path} has no room for the records of its logs`);
    batch.clear();
  };
  await forEachEntry(context, store, isDoubtful, async (record) => {
    const id = idOf(record.key);
    if (record.expiresDay >= (batch.get(id)?.expiresDay ?? 0)) batch.set(id, record);
    if (batch.size >= context.tuning.checkpointRecords) await flush();
  });
  await flush();
}

/** Scans each log up to its checkpointed length. */
async function forEachEntry(
  { host, marker, closing }: HashstoreContext,
  store: CompactionTarget,
  wanted: (record: BlobRecord) => boolean,
  visit?: (record: BlobRecord) => Promise<void>,
): Promise<void> {
  for (const { number, indexedBytes } of store.state.logs) {
    const log = store.logs.byNumber.get(number);
    if (!log) continue;
    closing.throwIfAborted();
    const range = { start: LOG_HEADER_BYTES, end: Math.min(indexedBytes, log.sizeBytes) };
    for await (const { record } of scanLog(host.fs, {
      path: log.path,
      log: number,
      marker,
      wanted,
      ...range,
    })) {
      await visit?.(record);
    }
  }
}

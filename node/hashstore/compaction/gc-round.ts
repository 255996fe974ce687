// One round of a GC job on one store: classify every record, choose the logs that are worth rewriting and fit in the
// free space, write the new logs and table, and install them once the verifier accepts.

import type { HashstoreContext } from '../hashstore-context.js';
import type { LogStore } from '../log-store.js';
import { entryBytes } from '../log/entry.js';
import type { BlobLog } from '../log/log-pool.js';
import { LOG_HEADER_BYTES } from '../log/log-reader.js';
import { indexedIn } from '../manifest.js';
import { type BlobRecord, isTrash, NEVER } from '../table/blob-record.js';
import { pageBitsFor } from '../table/table-builder.js';
import { PAGE_SLOTS, pageCount, pagePosition } from '../table/table-file.js';
import { Compaction, SuspectTableError } from './compaction.js';
import {
  applyGcAction,
  DROP,
  type GcAction,
  GcActionMap,
  gcActionOf,
  KEEP,
  type Liveness,
  REVIVE,
  type TrashRules,
} from './gc-action.js';
import type { GcBarrier } from './gc-barrier.js';
import { LogRewriter } from './log-rewriter.js';

/** A scheduled job copies at most three bytes to free one. */
const WORTH_DEAD_SHARE = 0.25;
/** Writer and verifier each hold some tens of bytes for every record that a round moves. */
const MAX_MOVED_RECORDS = 1_000_000;

export interface BlobMarks {
  classify(key: Buffer, record: BlobRecord): Liveness | Promise<Liveness>;
  /** Goes into each receipt, as JSON. */
  basis: unknown;
}

export interface GcRoundOptions extends BlobMarks, Omit<TrashRules, 'restored'> {
  lastRestoreMs: number;
  restoredCreatedDay: number | undefined;
  /** Rewrite every log with dead bytes, and not only those that are worth it. */
  thorough: boolean;
  barrier: GcBarrier;
  unreadable: ReadonlySet<BlobLog>;
  /** Gets the fraction of the table that is classified, the bytes just copied, and the bytes left to copy. */
  onProgress(classified: number, copiedBytes: number, remainingBytes: number): void;
}

export interface GcRoundResult {
  /** The inputs, if it installed anything. */
  replaced: string[];
  /** Logs remain that did not fit. */
  more: boolean;
  freedBytes: number;
}

interface LogUsage {
  records: number;
  bytes: number;
}

interface Classification {
  /** Kept for the later passes, because a second call of `classify` could give another answer. */
  actions: GcActionMap;
  changes: number;
  kept: number;
  /** What stays in each log. */
  usage: Map<number, LogUsage>;
}

export async function runGcRound(
  context: HashstoreContext,
  store: LogStore,
  roundOptions: GcRoundOptions,
  signal: AbortSignal,
): Promise<GcRoundResult> {
  const { spaceReserve, throttle, tuning } = context;
  const { table } = store;
  const { actions, changes, kept, usage } = await classifyRecords(store, roundOptions, signal);
  const usageOf = (log: BlobLog): LogUsage => usage.get(log.number) ?? { records: 0, bytes: 0 };
  const pageBits = pageBitsFor(kept + store.pendingRecords, tuning.minPageBits);
  const roomBytes = (await spaceReserve.roundBytes()) - pagePosition(pageCount({ pageBits }));

  return Compaction.run(context, store, async (compaction) => {
    const worthwhile = worthRewriting(store, roundOptions, usageOf);
    const chosen = withinLimits(worthwhile, usageOf, roomBytes, tuning.roundBytes);
    const more = chosen.length < worthwhile.length;
    if (changes === 0 && chosen.length === 0) return { replaced: [], more, freedBytes: 0 };
    const rewriters = new Map<number, LogRewriter>();
    for (const log of chosen) {
      compaction.take(log);
      if (usageOf(log).records > 0) rewriters.set(log.number, new LogRewriter(log, usageOf(log).records));
    }

    for await (const { slots, damage } of rewriters.size > 0 ? table.file.scan() : []) {
      signal.throwIfAborted();
      if (damage.length > 0) throw new SuspectTableError(table);
      for (const { index, record } of slots) {
        if (actions.get(index) !== DROP) rewriters.get(record.log)?.keep(record);
      }
    }
    let remainingBytes = worthwhile.reduce((total, log) => total + usageOf(log).bytes, 0);
    for (const rewriter of rewriters.values()) {
      const log = await rewriter.copy(context, compaction.draft('log').number, (bytes) => {
        roundOptions.onProgress(1, bytes, Math.max(0, (remainingBytes -= bytes)));
        return throttle.spend(bytes, signal);
      });
      compaction.arriving.push(log);
    }
    const output = await compaction.writeTable({
      header: {
        pageBits,
        lastRestoreMs: Math.max(roundOptions.lastRestoreMs, table.file.header.lastRestoreMs),
      },
      compactionFilter({ index, record }) {
        const filtered = applyGcAction(
          redated(record, store, roundOptions) ?? record,
          actions.get(index),
          roundOptions.today,
        );
        return filtered && (rewriters.get(record.log)?.moved(filtered) ?? filtered);
      },
      pause: (_, writtenBytes) => throttle.spend(writtenBytes, signal),
    });

    const freedBytes = Math.max(0, sizeOf(chosen) - sizeOf(compaction.arriving));
    const receiptHandle = await compaction.file('hashstore-gc', { basis: roundOptions.basis });
    await receiptHandle?.verdict(signal);
    await roundOptions.barrier.install(
      async (key) => (await output.table.find(key)) === undefined && (await table.find(key)) !== undefined,
      () => {
        signal.throwIfAborted();
        return compaction.install(output);
      },
    );
    return { replaced: receiptHandle?.receipt.inputs ?? [], more, freedBytes };
  });
}

function sizeOf(logs: readonly { sizeBytes: number }[]): number {
  return logs.reduce((total, { sizeBytes }) => total + sizeBytes, 0);
}

async function classifyRecords(
  store: LogStore,
  roundOptions: GcRoundOptions,
  signal: AbortSignal,
): Promise<Classification> {
  const { table, state } = store;
  const { barrier, today, trashDays } = roundOptions;
  const rules = { today, trashDays, restored: roundOptions.lastRestoreMs > table.file.header.lastRestoreMs };
  const isIndexed = indexedIn(state);
  const classification: Classification = {
    actions: new GcActionMap(table.file.pages * PAGE_SLOTS),
    changes: 0,
    kept: 0,
    usage: new Map(),
  };
  let seen = 0;
  barrier.beginStep();
  for await (const { slots, damage, belowHash } of table.file.scan()) {
    signal.throwIfAborted();
    if (damage.length > 0) throw new SuspectTableError(table);
    seen += slots.length;
    for (const { index, record } of slots) {
      // A record outside the checkpointed part of the logs is dropped: its log was lost, and a repair gave it up.
      let action: GcAction = DROP;
      if (isIndexed(record) && redated(record, store, roundOptions)) action = REVIVE;
      else if (isIndexed(record)) {
        const liveness = barrier.livenessOf(record) ?? roundOptions.classify(record.key, record);
        action = gcActionOf(record, typeof liveness === 'string' ? liveness : await liveness, rules);
      }
      classification.actions.set(index, action);
      if (action !== KEEP) classification.changes++;
      if (action !== DROP) keep(classification, record);
    }
    roundOptions.onProgress(Math.min(belowHash / 2 ** 32, 1), 0, 0);
  }
  if (seen < state.totals.records) throw new SuspectTableError(table);
  return classification;
}

/** The record with its new day of creation, if a restore takes it out of trash regardless of its liveness. */
function redated(
  record: BlobRecord,
  { table }: LogStore,
  roundOptions: GcRoundOptions,
): BlobRecord | undefined {
  const { restoredCreatedDay, lastRestoreMs, today } = roundOptions;
  if (restoredCreatedDay === undefined || lastRestoreMs <= table.file.header.lastRestoreMs) return undefined;
  if (!isTrash(record) || today >= record.expiresDay) return undefined;
  return { ...record, createdDay: Math.max(record.createdDay, restoredCreatedDay) };
}

function keep(classification: Classification, record: BlobRecord): void {
  let usage = classification.usage.get(record.log);
  if (!usage) classification.usage.set(record.log, (usage = { records: 0, bytes: 0 }));
  usage.records++;
  usage.bytes += entryBytes(record);
  classification.kept++;
}

/** The cheapest to free come first. A log that is being written, or has been since the checkpoint, is left out. */
function worthRewriting(
  store: LogStore,
  { thorough, today, unreadable }: GcRoundOptions,
  usageOf: (log: BlobLog) => LogUsage,
): BlobLog[] {
  const indexedBytes = new Map(store.state.logs.map((log) => [log.number, log.indexedBytes]));
  const deadShare = (log: BlobLog): number =>
    1 - usageOf(log).bytes / Math.max(1, log.sizeBytes - LOG_HEADER_BYTES);
  const isWorthIt = (log: BlobLog): boolean => {
    if (usageOf(log).records === 0) return true;
    if (thorough) return deadShare(log) > 0;
    const goesByItself = log.expiresDay !== NEVER && log.expiresDay > today;
    return !goesByItself && deadShare(log) >= WORTH_DEAD_SHARE;
  };
  return store.logs.all
    .filter((log) => log.state === 'idle' && log.sizeBytes <= (indexedBytes.get(log.number) ?? 0))
    .filter((log) => !unreadable.has(log) && isWorthIt(log))
    .sort((a, b) => deadShare(b) - deadShare(a));
}

/**
 * Picks the logs of one round. All must fit the free space. The first log with live records may exceed the other
 * limits, so that a round always makes progress.
 */
function withinLimits(
  logs: BlobLog[],
  usageOf: (log: BlobLog) => LogUsage,
  roomBytes: number,
  roundBytes: number,
): BlobLog[] {
  const moved = { records: 0, bytes: 0 };
  return logs.filter((log) => {
    const { records, bytes } = usageOf(log);
    const fitsRound = moved.bytes + bytes <= roundBytes && moved.records + records <= MAX_MOVED_RECORDS;
    const fits = moved.bytes + bytes <= roomBytes && (fitsRound || moved.records === 0);
    if (records > 0 && !fits) return false;
    moved.records += records;
    moved.bytes += bytes;
    return true;
  });
}

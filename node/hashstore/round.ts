// One round of a GC job on one store: judge every record, choose the logs that are worth rewriting and fit in the
// free space, write the new logs and table, and install them once the verifier accepts.

import { Compaction, SuspectTableError } from './compaction.js';
import type { Context } from './context.js';
import { entryBytes } from './entry.js';
import {
  applyFate,
  DROP,
  type Fate,
  fateOf,
  Fates,
  KEEP,
  REVIVE,
  type Standing,
  type Terms,
} from './fate.js';
import { LOG_HEADER_BYTES } from './log-file.js';
import { LogRewriter } from './log-rewriter.js';
import type { Log } from './logs.js';
import { indexedIn } from './manifest.js';
import { type BlobRecord, isTrash, NEVER } from './record.js';
import type { Spared } from './spared.js';
import type { Store } from './store.js';
import { pageBitsFor } from './table-builder.js';
import { PAGE_SLOTS, pageCount, pagePosition } from './table-file.js';

/** A scheduled job copies at most three bytes to free one. */
const WORTH_DEAD_SHARE = 0.25;
/** Writer and verifier each hold some tens of bytes for every record that a round moves. */
const MAX_MOVED_RECORDS = 1_000_000;

export interface Survey {
  judge(key: Buffer, record: BlobRecord): Standing | Promise<Standing>;
  /** Goes into each receipt, as JSON. */
  basis: unknown;
}

export interface RoundOrders extends Survey, Omit<Terms, 'restored'> {
  lastRestoreMs: number;
  restoredCreatedDay: number | undefined;
  /** Rewrite every log with dead bytes, and not only those that are worth it. */
  thorough: boolean;
  spared: Spared;
  unreadable: ReadonlySet<Log>;
  /** With the share of the table that is judged, the bytes just copied, and those that are still to be. */
  onProgress(judged: number, copiedBytes: number, remainingBytes: number): void;
}

export interface RoundResult {
  /** The inputs, if it installed anything. */
  replaced: string[];
  /** Logs remain that did not fit. */
  more: boolean;
}

interface Usage {
  records: number;
  bytes: number;
}

interface Judgement {
  /** Each record is judged once, since a judge may change its mind. */
  fates: Fates;
  changes: number;
  kept: number;
  /** What stays in each log. */
  usage: Map<number, Usage>;
}

export async function runRound(
  context: Context,
  store: Store,
  orders: RoundOrders,
  signal: AbortSignal,
): Promise<RoundResult> {
  const { headroom, throttle, tuning } = context;
  const { table } = store;
  const { fates, changes, kept, usage } = await judgeRecords(store, orders, signal);
  const usageOf = (log: Log): Usage => usage.get(log.number) ?? { records: 0, bytes: 0 };
  const pageBits = pageBitsFor(kept + store.pendingRecords, tuning.minPageBits);
  const roomBytes = (await headroom.roundBytes()) - pagePosition(pageCount({ pageBits }));

  return Compaction.run(context, store, async (compaction) => {
    const worthwhile = worthRewriting(store, orders, usageOf);
    const chosen = withinLimits(worthwhile, usageOf, roomBytes, tuning.roundBytes);
    const more = chosen.length < worthwhile.length;
    if (changes === 0 && chosen.length === 0) return { replaced: [], more };
    const rewriters = new Map<number, LogRewriter>();
    for (const log of chosen) {
      compaction.take(log);
      if (usageOf(log).records > 0) rewriters.set(log.number, new LogRewriter(log, usageOf(log).records));
    }

    for await (const { slots, damage } of rewriters.size > 0 ? table.file.scan() : []) {
      signal.throwIfAborted();
      if (damage.length > 0) throw new SuspectTableError(table);
      for (const { index, record } of slots) {
        if (fates.get(index) !== DROP) rewriters.get(record.log)?.keep(record);
      }
    }
    let remainingBytes = worthwhile.reduce((total, log) => total + usageOf(log).bytes, 0);
    for (const rewriter of rewriters.values()) {
      const log = await rewriter.copy(context, compaction.draft('log').number, (bytes) => {
        orders.onProgress(1, bytes, Math.max(0, (remainingBytes -= bytes)));
        return throttle.spend(bytes, signal);
      });
      compaction.arriving.push(log);
    }
    const output = await compaction.writeTable({
      shape: { pageBits, lastRestoreMs: Math.max(orders.lastRestoreMs, table.file.shape.lastRestoreMs) },
      revise({ index, record }) {
        const revised = applyFate(redated(record, store, orders) ?? record, fates.get(index), orders.today);
        return revised && (rewriters.get(record.log)?.moved(revised) ?? revised);
      },
      pause: (_, writtenBytes) => throttle.spend(writtenBytes, signal),
    });

    const ticket = await compaction.file('hashstore-gc', { basis: orders.basis });
    await ticket?.verdict(signal);
    await orders.spared.install(
      async (key) => (await output.table.find(key)) === undefined && (await table.find(key)) !== undefined,
      () => {
        signal.throwIfAborted();
        return compaction.install(output);
      },
    );
    return { replaced: ticket?.receipt.inputs ?? [], more };
  });
}

async function judgeRecords(store: Store, orders: RoundOrders, signal: AbortSignal): Promise<Judgement> {
  const { table, state } = store;
  const { spared, today, trashDays } = orders;
  const terms = { today, trashDays, restored: orders.lastRestoreMs > table.file.shape.lastRestoreMs };
  const isIndexed = indexedIn(state);
  const judgement: Judgement = {
    fates: new Fates(table.file.pages * PAGE_SLOTS),
    changes: 0,
    kept: 0,
    usage: new Map(),
  };
  let seen = 0;
  spared.beginStep();
  for await (const { slots, damage, belowHash } of table.file.scan()) {
    signal.throwIfAborted();
    if (damage.length > 0) throw new SuspectTableError(table);
    seen += slots.length;
    for (const { index, record } of slots) {
      // Otherwise its log was lost, and a repair has given it up.
      let fate: Fate = DROP;
      if (isIndexed(record) && redated(record, store, orders)) fate = REVIVE;
      else if (isIndexed(record)) {
        const standing = spared.standingOf(record) ?? orders.judge(record.key, record);
        fate = fateOf(record, typeof standing === 'string' ? standing : await standing, terms);
      }
      judgement.fates.set(index, fate);
      if (fate !== KEEP) judgement.changes++;
      if (fate !== DROP) keep(judgement, record);
    }
    orders.onProgress(Math.min(belowHash / 2 ** 32, 1), 0, 0);
  }
  if (seen < state.totals.records) throw new SuspectTableError(table);
  return judgement;
}

/** The record with its new day of creation, if a restore takes it out of trash whatever the judge says. */
function redated(record: BlobRecord, { table }: Store, orders: RoundOrders): BlobRecord | undefined {
  const { restoredCreatedDay, lastRestoreMs, today } = orders;
  if (restoredCreatedDay === undefined || lastRestoreMs <= table.file.shape.lastRestoreMs) return undefined;
  if (!isTrash(record) || today >= record.expiresDay) return undefined;
  return { ...record, createdDay: Math.max(record.createdDay, restoredCreatedDay) };
}

function keep(judgement: Judgement, record: BlobRecord): void {
  let usage = judgement.usage.get(record.log);
  if (!usage) judgement.usage.set(record.log, (usage = { records: 0, bytes: 0 }));
  usage.records++;
  usage.bytes += entryBytes(record);
  judgement.kept++;
}

/** The cheapest to free come first. A log that is being written, or has been since the checkpoint, is left out. */
function worthRewriting(
  store: Store,
  { thorough, today, unreadable }: RoundOrders,
  usageOf: (log: Log) => Usage,
): Log[] {
  const indexedBytes = new Map(store.state.logs.map((log) => [log.number, log.indexedBytes]));
  const deadShare = (log: Log): number =>
    1 - usageOf(log).bytes / Math.max(1, log.sizeBytes - LOG_HEADER_BYTES);
  const isWorthIt = (log: Log): boolean => {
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

/** The free space binds every log. The other limits give way to the first that has anything to copy. */
function withinLimits(
  logs: Log[],
  usageOf: (log: Log) => Usage,
  roomBytes: number,
  roundBytes: number,
): Log[] {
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

// A store is a table and the logs that it indexes. A commit touches only a log: its record waits in memory, where
// lookups see it, until a checkpoint writes many to the table at once. So a table stands still while it is being
// compacted or verified, and reads and writes go on around it.
//
// A checkpoint syncs the table before the manifest records the new log lengths. After a crash between the two, recovery
// replays the same entries, and inserting them again is harmless.

import { Mutex } from '../../common/async/mutex.js';
import { DamageError } from '../disk/errors.js';
import { PreemptedError } from '../receipts/receipt.js';
import { BlobReader } from './blob-reader.js';
import type { CompactionTarget } from './compaction/compaction-target.js';
import { grow, rebuild } from './compaction/grow-and-rebuild.js';
import type { CompactionProgress } from './compaction/progress.js';
import type { HashstoreContext } from './hashstore-context.js';
import { GroupCommit } from './log/group-commit.js';
import { LogPool } from './log/log-pool.js';
import { indexedIn, type StoreIndex, type StoreState } from './manifest.js';
import type { RecoveredStore } from './recovery/recover.js';
import { type BlobRecord, idOf, isTrash, NEVER } from './table/blob-record.js';
import { HashTable } from './table/hash-table.js';
import { countRecord, noTotals, type RecordTotals, sumTotals } from './table/record-totals.js';

export const SWAP_LOAD = 0.75;
const WAIT_LOAD = 0.95;
/** Writers wait when this many checkpoints' worth of records are in memory. */
const WAIT_CHECKPOINTS = 3;

export class LogStore implements CompactionTarget {
  readonly index: StoreIndex;
  readonly logs: LogPool;
  readonly groupCommit: GroupCommit;
  readonly counters = { compactions: 0, tableFull: 0, rebuilds: 0, lastCompactionDay: 0 };
  table: HashTable;
  /** Of the compaction that is running. */
  progress: CompactionProgress | undefined;
  /** Called when `maintain` has something to do. */
  onWork: () => void = () => undefined;
  readonly #context: HashstoreContext;
  readonly #pending = new Map<string, BlobRecord>();
  readonly #pendingTotals = noTotals();
  /** Keys that are to leave the trash at the next checkpoint. */
  readonly #revived = new Map<string, Buffer>();
  /** Held by whoever changes or replaces the table. */
  readonly #lock = new Mutex();
  /** Aborts the GC step that holds the lock or waits for it. */
  #step: AbortController | undefined;
  #maintaining: Promise<void> | undefined;

  constructor(context: HashstoreContext, index: StoreIndex, { table, logs, tail }: RecoveredStore) {
    this.#context = context;
    this.index = index;
    this.table = new HashTable(table);
    this.logs = new LogPool(context, index, logs);
    this.groupCommit = new GroupCommit(context, this.logs, (record) => this.add(record));
    for (const record of tail) this.add(record);
  }

  /** As of the last checkpoint. */
  get state(): StoreState {
    return this.#context.installer.manifest.stores[this.index];
  }

  /** Includes pending records. One that replaces another is counted twice until the next checkpoint. */
  get totals(): RecordTotals {
    return sumTotals(this.state.totals, this.#pendingTotals);
  }

  get pendingRecords(): number {
    return this.#pending.size;
  }

  get load(): number {
    return (this.state.totals.records + this.#pending.size) / this.table.slots;
  }

  /** True if writers must wait for `makeRoom`. */
  get full(): boolean {
    return (
      this.load >= WAIT_LOAD ||
      this.#pending.size >= WAIT_CHECKPOINTS * this.#context.tuning.checkpointRecords
    );
  }

  /** Whether memory alone shows that the key is not here. */
  lacks(key: Buffer, id: string): boolean {
    return !this.#pending.has(id) && this.table.lacks(key);
  }

  /** The caller releases the reader. A lookup that meets a damaged slot waits for the table to be rebuilt. */
  async read(key: Buffer, id = idOf(key)): Promise<BlobReader | undefined> {
    for (let rebuilt = false; ;) {
      const { table } = this;
      let record;
      try {
        record = this.#pending.get(id) ?? (await table.find(key));
      } catch (error) {
        if (table !== this.table) continue;
        if (rebuilt || !(error instanceof DamageError)) throw error;
        await this.makeRoom();
        rebuilt = true;
        continue;
      }
      if (table !== this.table) continue;
      const log = record && this.logs.byNumber.get(record.log);
      if (!record || !log) return undefined;
      return new BlobReader(
        this.#context.files,
        log,
        this.#revived.has(id) ? { ...record, trashDay: NEVER } : record,
      );
    }
  }

  /** Takes the record of an entry that is durable. */
  add(record: BlobRecord): void {
    const id = idOf(record.key);
    const replaced = this.#pending.get(id);
    if (replaced) countRecord(this.#pendingTotals, replaced, -1);
    countRecord(this.#pendingTotals, record, 1);
    this.#pending.set(id, record);
    if (this.load >= SWAP_LOAD || this.#isCheckpointDue()) this.onWork();
  }

  /** Queues a key to leave the trash. If the queue is full, it stays there until the next GC job finds it live. */
  revive(key: Buffer): void {
    if (this.#revived.size < this.#context.tuning.checkpointRecords) {
      this.#revived.set(idOf(key), Buffer.from(key));
    }
    this.onWork();
  }

  /** Rebuilds, grows and checkpoints, as far as each is due. It waits for a job's step to end. */
  maintain({ checkpoint = false } = {}): Promise<void> {
    return this.#lock.run(() => this.#maintain(checkpoint));
  }

  /** Like `maintain`, but preempts a running GC step, because a read or a write is waiting. */
  makeRoom(): Promise<void> {
    this.#step?.abort(new PreemptedError('reads or writes are waiting for the table'));
    return (this.#maintaining ??= this.maintain().finally(() => (this.#maintaining = undefined)));
  }

  /** Runs one step of a GC job, on a table that has every record so far and does not change meanwhile. */
  async runStep<T>(signal: AbortSignal, task: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const step = (this.#step = new AbortController());
    try {
      await this.groupCommit.settle();
      return await this.#lock.run(async () => {
        await this.#maintain(true);
        return task(AbortSignal.any([signal, step.signal, this.#context.closing]));
      });
    } finally {
      this.#step = undefined;
    }
  }

  async close(): Promise<void> {
    await this.#lock.run(async () => {
      try {
        await this.#context.installer.runCleanups();
        if (!this.table.suspect && this.load < WAIT_LOAD) await this.#checkpoint();
      } catch (error) {
        this.#context.host.log.warn({ err: error }, 'the next start will replay the ends of the logs');
      }
    });
    await Promise.all([this.table.file.close(), this.logs.close()]);
  }

  #isCheckpointDue(): boolean {
    const { checkpointRecords, checkpointBytes } = this.#context.tuning;
    const { records, entryBytes } = this.#pendingTotals;
    return records >= checkpointRecords || entryBytes >= checkpointBytes || this.#revived.size > 0;
  }

  async #maintain(checkpoint: boolean): Promise<void> {
    // Discard abandoned receipts first. Otherwise the verifier could check one against a table that has changed.
    await this.#context.installer.runCleanups();
    if (this.table.suspect) await rebuild(this.#context, this);
    if (this.load >= SWAP_LOAD) await grow(this.#context, this);
    while ((checkpoint || this.#isCheckpointDue()) && !(await this.#checkpoint())) {
      this.counters.tableFull++;
      await grow(this.#context, this);
    }
  }

  /** Writes the pending records to the table. False if it is full: the caller grows it and repeats the checkpoint. */
  async #checkpoint(): Promise<boolean> {
    const [pending, revived] = [new Map(this.#pending), new Map(this.#revived)];
    const lengths = new Map(this.logs.all.map(({ number, sizeBytes }) => [number, sizeBytes]));
    const { state, table } = this;
    const grown = state.logs.some(({ number, indexedBytes }) => indexedBytes < (lengths.get(number) ?? 0));
    const records = [...pending.values()];
    for (const [id, key] of revived) {
      const record = pending.has(id) ? undefined : await table.find(key);
      if (record && isTrash(record)) records.push({ ...record, trashDay: NEVER });
    }
    const isIndexed = indexedIn(state);
    let [totals, resumed] = [{ ...state.totals }, false];
    const fitted = await table.insert(records, (record, old) => {
      if (old) countRecord(totals, old, -1);
      countRecord(totals, record, 1);
      resumed ||= old !== undefined && !isIndexed(old);
      return true;
    });
    if (!fitted) return false;
    // An interrupted checkpoint has overwritten records that the saved totals still count, so count from scratch.
    if (resumed) totals = await recount(table, ({ log, offset }) => offset < (lengths.get(log) ?? 0));
    const forget = (): void => {
      for (const id of revived.keys()) this.#revived.delete(id);
      for (const [id, record] of pending) {
        if (this.#pending.get(id) === record && this.#pending.delete(id)) {
          countRecord(this.#pendingTotals, record, -1);
        }
      }
    };
    if (records.length === 0 && !grown) {
      forget();
      return true;
    }
    const advance = (log: StoreState['logs'][number]): typeof log => ({
      ...log,
      indexedBytes: Math.max(log.indexedBytes, lengths.get(log.number) ?? 0),
    });
    await this.#context.installer.update(
      this.index,
      (now) => ({ ...now, totals, logs: now.logs.map(advance) }),
      {
        onInstalled: forget,
      },
    );
    return true;
  }
}

async function recount(table: HashTable, counts: (record: BlobRecord) => boolean): Promise<RecordTotals> {
  const totals = noTotals();
  for await (const { slots, damage } of table.file.scan()) {
    table.suspect ||= damage.length > 0;
    for (const { record } of slots) if (counts(record)) countRecord(totals, record, 1);
  }
  return totals;
}

// Entries that are whole in memory are appended in batches. While one batch is being synced the next gathers, so
// the number of syncs falls as the number of writers rises.

import { sleep } from '../../../common/async/clock.js';
import type { HashstoreContext } from '../hashstore-context.js';
import type { BlobRecord } from '../table/blob-record.js';
import { entryBytes } from './entry.js';
import type { LogPool } from './log-pool.js';

/** A batch ends at the entry that takes it past this. */
export const BATCH_BYTES = 8 << 20;

interface Waiter {
  record: BlobRecord;
  parts: Uint8Array[];
  resolve(): void;
  reject(error: unknown): void;
}

export class GroupCommit {
  readonly #context: HashstoreContext;
  readonly #logs: LogPool;
  readonly #onDurable: (record: BlobRecord) => void;
  /** One for each group of logs that has anything to write. */
  readonly #queues = new Map<number, Waiter[]>();
  readonly #flushing = new Set<Promise<void>>();

  constructor(context: HashstoreContext, logs: LogPool, onDurable: (record: BlobRecord) => void) {
    this.#context = context;
    this.#logs = logs;
    this.#onDurable = onDurable;
  }

  /** Durable on return. It fills in the record's log and offset. */
  append(record: BlobRecord, parts: Uint8Array[]): Promise<void> {
    const group = this.#logs.groupOf(record.expiresDay);
    return new Promise((resolve, reject) => {
      const waiter = { record, parts, resolve, reject };
      const queue = this.#queues.get(group);
      if (queue) queue.push(waiter);
      else void this.#drain(group, [waiter]);
    });
  }

  /** Waits for the batches that have begun. */
  async settle(): Promise<void> {
    await Promise.all(this.#flushing);
  }

  async #drain(group: number, queue: Waiter[]): Promise<void> {
    this.#queues.set(group, queue);
    do {
      // Yield, so that all appends of this turn of the event loop share the batch.
      await sleep(this.#context.host.clock, 0);
      const flushing = this.#flush(group, this.#takeBatch(queue));
      this.#flushing.add(flushing);
      await flushing;
      this.#flushing.delete(flushing);
    } while (queue.length > 0);
    this.#queues.delete(group);
  }

  #takeBatch(queue: Waiter[]): Waiter[] {
    let roomBytes = Math.min(BATCH_BYTES, this.#context.spaceReserve.logBytes);
    const last = queue.findIndex(({ record }) => (roomBytes -= entryBytes(record)) <= 0);
    return queue.splice(0, last < 0 ? queue.length : last + 1);
  }

  async #flush(group: number, batch: Waiter[]): Promise<void> {
    let lease;
    try {
      lease = await this.#logs.borrow(group);
      const { number } = lease.log;
      const parts = [];
      for (const waiter of batch) for (const part of waiter.parts) parts.push(part);
      await lease.write(parts, 0);
      await lease.commit((offset) => {
        for (const { record } of batch) {
          [record.log, record.offset] = [number, offset];
          offset += entryBytes(record);
          this.#onDurable(record);
        }
      });
      for (const waiter of batch) waiter.resolve();
    } catch (error) {
      await lease?.cancel();
      for (const waiter of batch) waiter.reject(error);
    }
  }
}

// The rows that no table holds yet. Each generation is one write-ahead log and its memtable; only the newest may
// take writes, and the others wait to be flushed. Puts that arrive during a commit share the next one.
//
// A put resolves only after its frame is synced and its rows are in the memtable, so readers never see a row that a
// crash could lose. A put that fails may still reappear after a restart, if its frame reached the disk.

import { join } from 'node:path';
import { sleep } from '../../../common/async/clock.js';
import { Mutex } from '../../../common/async/mutex.js';
import type { CatalogContext } from '../catalog-context.js';
import { pathOf } from '../manifest.js';
import type { StoredRow } from '../rows/row.js';
import { encodeRecord } from '../rows/row-codec.js';
import { Memtable } from './memtable.js';
import { WalWriter } from './write-ahead-log.js';

/** One put is one frame, which recovery reads whole. */
const MAX_PUT_BYTES = 64 << 20;
/** A commit takes no further puts once it has this much. */
const GROUP_BYTES = 1 << 20;

export interface Generation {
  readonly number: number;
  readonly memtable: Memtable;
  commits: number;
  /** The size of its write-ahead log. */
  sizeBytes: number;
}

interface PendingPut {
  records: Buffer[];
  sizeBytes: number;
  resolve(): void;
  reject(error: unknown): void;
}

export class WriteBuffer {
  /** Newest first. The array is replaced, never changed, so readers may keep it. */
  generations: readonly Generation[];
  /** Awaited before each new generation: this is where writers feel back-pressure. */
  makeRoom: () => Promise<void> = () => Promise.resolve();
  /** Called when a generation begins or is sealed. */
  onChange: () => void = () => undefined;
  readonly #context: CatalogContext;
  readonly #writing = new Mutex();
  readonly #waiting: PendingPut[] = [];
  #committing: Promise<void> | undefined;
  #open: { log: WalWriter; generation: Generation } | undefined;
  #nextLog: number;

  constructor(context: CatalogContext, recovered: readonly Generation[], nextLog: number) {
    this.#context = context;
    this.generations = recovered;
    this.#nextLog = nextLog;
  }

  get nextLog(): number {
    return this.#nextLog;
  }

  /** The immutable generations that wait to be flushed, newest first. */
  get sealed(): readonly Generation[] {
    return this.generations.slice(this.#open ? 1 : 0);
  }

  put(rows: readonly StoredRow[]): Promise<void> {
    return new Promise((resolve, reject) => {
      if (rows.length === 0) return resolve();
      const records = rows.map(encodeRecord);
      const sizeBytes = records.reduce((sum, record) => sum + record.length, 0);
      if (sizeBytes > MAX_PUT_BYTES) {
        throw new RangeError(`one put is limited to ${MAX_PUT_BYTES} bytes of rows`);
      }
      this.#waiting.push({ records, sizeBytes, resolve, reject });
      this.#committing ??= this.#commitAll();
    });
  }

  /** Ends the open generation, if there is one. */
  seal(): Promise<void> {
    return this.#writing.run(() => this.#seal());
  }

  /** Forgets a generation that a table now holds. */
  drop(flushed: Generation): void {
    this.generations = this.generations.filter((generation) => generation !== flushed);
  }

  async close(): Promise<void> {
    await this.#committing;
    await this.seal();
  }

  async #commitAll(): Promise<void> {
    while (this.#waiting.length > 0) {
      // Puts of the same turn of the event loop share a sync.
      await sleep(this.#context.host.clock, 0);
      let group: PendingPut[] | undefined;
      try {
        if (!this.#open) await this.makeRoom();
        const puts = (group = this.#takeGroup());
        await this.#writing.run(() => this.#commit(puts));
      } catch (error) {
        for (const put of group ?? this.#waiting.splice(0)) put.reject(error);
      }
    }
    this.#committing = undefined;
  }

  #takeGroup(): PendingPut[] {
    let count = 0;
    for (let bytes = 0; count < this.#waiting.length && bytes < GROUP_BYTES; count++) {
      bytes += this.#waiting[count]!.sizeBytes;
    }
    return this.#waiting.splice(0, count);
  }

  async #commit(puts: readonly PendingPut[]): Promise<void> {
    const { counters, tuning } = this.#context;
    const { log, generation } = this.#open ?? (await this.#begin());
    try {
      const entries = await log.append(puts.flatMap(({ records }) => records));
      for (const entry of entries) generation.memtable.add(entry);
      generation.commits++;
      counters.bytesWritten += log.sizeBytes - generation.sizeBytes;
      generation.sizeBytes = log.sizeBytes;
      for (const put of puts) {
        counters.bytesPut += put.sizeBytes;
        put.resolve();
      }
    } finally {
      if (log.poisoned || log.sizeBytes >= tuning.memtableBytes) await this.#seal();
    }
  }

  async #begin(): Promise<{ log: WalWriter; generation: Generation }> {
    const { host, volume } = this.#context;
    // The number is used up only on success, so log numbers have no gaps.
    const log = await WalWriter.create(host, join(volume, pathOf('wal', this.#nextLog)));
    const generation = {
      number: this.#nextLog++,
      memtable: new Memtable(),
      commits: 0,
      sizeBytes: log.sizeBytes,
    };
    this.generations = [generation, ...this.generations];
    this.onChange();
    return (this.#open = { log, generation });
  }

  async #seal(): Promise<void> {
    if (!this.#open) return;
    const { log, generation } = this.#open;
    try {
      await log.close();
    } finally {
      generation.sizeBytes = log.sizeBytes;
      this.#open = undefined;
      this.onChange();
    }
  }
}

// Every compaction replaces a store's table, and may replace some of its logs. It takes these steps, in this order:
//
//   write and sync the outputs -> file a receipt -> (verdict) -> replace the manifest -> release the receipt
//
// The manifest lists the receipts that it installed, so after a crash each is either released or discarded.

import { join } from 'node:path';
import type { File } from '../../disk/file-system.js';
import type { ReceiptHandle } from '../../receipts/receipt.js';
import type { HashstoreContext } from '../hashstore-context.js';
import type { BlobLog } from '../log/log-pool.js';
import { DIRECTORY, type FileKind, pathOf } from '../manifest.js';
import type { DraftFile } from '../manifest-installer.js';
import { type BlobRecord, dayOf } from '../table/blob-record.js';
import type { HashTable } from '../table/hash-table.js';
import type { RecordTotals } from '../table/record-totals.js';
import { HashTableBuilder } from '../table/table-builder.js';
import type { DamagedSlot, Slot, TableHeader } from '../table/table-file.js';
import type { CompactionTarget } from './compaction-target.js';
import type { HashstorePins } from './receipt-pins.js';

export interface WriteTableOptions {
  header: Partial<TableHeader>;
  /** What becomes of each record of the old table. Undefined leaves it out. */
  compactionFilter: (slot: Slot) => BlobRecord | undefined;
  /** Called after each batch of pages, with the fraction of the old table that is done. */
  pause: (fraction: number, writtenBytes: number) => Promise<void> | void;
  /** With this, damage in the old table is expected, and no reason to stop. */
  onDamage?: (damage: DamagedSlot) => void;
}

export interface OutputTable {
  number: number;
  table: HashTable;
  totals: RecordTotals;
}

/** The old table turned out to be damaged. Constructing this error marks it for a rebuild. */
export class SuspectTableError extends Error {
  override readonly name = 'SuspectTableError';

  constructor(table: HashTable) {
    super(`${table.file.path} is damaged, and will be rebuilt from the logs`);
    table.suspect = true;
  }
}

export class Compaction {
  /** The input logs, and the output logs that replace them. */
  readonly leaving: BlobLog[] = [];
  readonly arriving: BlobLog[] = [];
  readonly #context: HashstoreContext;
  readonly #store: CompactionTarget;
  readonly #drafts: string[] = [];
  #tableFile: File | undefined;
  #receiptHandle: ReceiptHandle | undefined;
  #installed = false;

  /** The caller holds the store's lock. If the task does not call `install`, all outputs are removed. */
  static async run<T>(
    context: HashstoreContext,
    store: CompactionTarget,
    task: (compaction: Compaction) => Promise<T>,
  ): Promise<T> {
    const compaction = new Compaction(context, store);
    try {
      return await task(compaction);
    } finally {
      if (!compaction.#installed) await compaction.#abandon();
      await context.installer.runCleanups().catch(() => store.onWork());
    }
  }

  private constructor(context: HashstoreContext, store: CompactionTarget) {
    this.#context = context;
    this.#store = store;
  }

  draft(kind: FileKind): DraftFile {
    const draft = this.#context.installer.draft(kind);
    this.#drafts.push(draft.path);
    return draft;
  }

  /** Makes an idle log an input of this compaction, and blocks appends to it. */
  take(log: BlobLog): void {
    log.state = 'compacting';
    this.leaving.push(log);
  }

  async writeTable({ header, compactionFilter, pause, onDamage }: WriteTableOptions): Promise<OutputTable> {
    const { host, volume } = this.#context;
    const old = this.#store.table;
    const { number, path } = this.draft('table');
    this.#tableFile = await host.fs.open(join(volume, path), 'create');
    const createdDay = dayOf(host.clock.nowMs());
    const builder = new HashTableBuilder(this.#tableFile, join(volume, path), {
      ...old.file.header,
      createdDay,
      ...header,
    });
    for await (const { slots, damage, belowHash } of old.file.scan({ salvage: onDamage !== undefined })) {
      if (onDamage) damage.forEach(onDamage);
      else if (damage.length > 0) throw new SuspectTableError(old);
      for (const slot of slots) {
        const record = compactionFilter(slot);
        if (record) builder.add(record, slot.hash);
      }
      await pause(Math.min(belowHash / 2 ** 32, 1), await builder.advance(belowHash));
    }
    return { number, table: await builder.finish(), totals: builder.totals };
  }

  /** Files the receipt. The outputs must be synced. A rebuild of a missing table has no input, and files none. */
  async file(
    kind: 'hashstore-grow' | 'hashstore-gc',
    pins: Pick<HashstorePins, 'basis' | 'rebuilt'>,
  ): Promise<ReceiptHandle | undefined> {
    const { host, volume, ledger } = this.#context;
    const { index: store, state } = this.#store;
    await host.fs.syncDirectory(join(volume, DIRECTORY));
    const table = pathOf('table', state.table);
    if (pins.rebuilt && (await host.fs.size(join(volume, table))) === undefined) return undefined;
    const logs = state.logs.map(({ number, indexedBytes }): [number, number] => [number, indexedBytes]);
    return (this.#receiptHandle = await ledger.file({
      kind,
      inputs: [table, ...this.leaving.map(({ number }) => pathOf('log', number))],
      outputs: this.#drafts,
      pins: { ...pins, store, logs } satisfies HashstorePins,
    }));
  }

  async install({ number, table, totals }: OutputTable): Promise<void> {
    const { host, installer, files } = this.#context;
    const [store, receiptHandle, { leaving, arriving }] = [this.#store, this.#receiptHandle, this];
    const old = store.table;
    const gone = new Set(leaving.map((log) => log.number));
    const listings = arriving.map(({ number, expiresDay, sizeBytes }) => ({
      number,
      expiresDay,
      indexedBytes: sizeBytes,
    }));
    const onInstalled = (): void => {
      this.#installed = true;
      store.table = table;
      for (const log of leaving) store.logs.byNumber.delete(log.number);
      for (const log of arriving) store.logs.byNumber.set(log.number, log);
      store.counters.compactions++;
      store.counters.lastCompactionDay = dayOf(host.clock.nowMs());
    };
    await installer.update(
      store.index,
      ({ logs }) => ({
        table: number,
        totals,
        logs: [...logs.filter((log) => !gone.has(log.number)), ...listings],
      }),
      { receiptHandle, onInstalled },
    );
    await old.file.close().catch(() => undefined);
    if (!receiptHandle) return;
    for (const log of leaving) log.onUnread = () => store.onWork();
    installer.retire(receiptHandle, {
      areIdle: () => leaving.every(({ readers }) => readers === 0),
      close: () => Promise.all(leaving.flatMap((log) => [log.close(), files.forget(log.path)])),
    });
  }

  async #abandon(): Promise<void> {
    await this.#tableFile?.close().catch(() => undefined);
    this.#context.installer.abandon(this.#receiptHandle, this.#drafts, () => {
      for (const log of this.leaving) log.state = 'idle';
    });
  }
}

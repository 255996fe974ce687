// Every change to the set of tables takes these steps, in this order:
//
//   write and sync the outputs -> file a receipt -> (verdict) -> replace the manifest -> release the receipt
//
// The manifest lists the receipts that it installed, so after a crash each unfinished one is either released or
// discarded. Releasing or discarding is queued as a cleanup. One that fails on a disk error is retried before the next
// compaction.

import { isDeepStrictEqual } from 'node:util';
import { join } from 'node:path';
import { Mutex } from '../../../common/async/mutex.js';
import type { ReceiptDraft, ReceiptHandle } from '../../receipts/receipt.js';
import type { CatalogContext } from '../catalog-context.js';
import { DIRECTORY, type Manifest, pathOf, readManifest, writeManifest } from '../manifest.js';
import type { Table } from '../table/table.js';
import { type Levels, TableSet } from '../table/table-set.js';
import { TableWriter, type WriteOptions } from '../table/table-writer.js';

export interface ManifestEdit {
  /** Applied to the levels as they are at the moment of installing. */
  edit(levels: Levels): Levels;
  /** Absent if no file is left for the verifier to unlink. */
  receipt?: Omit<ReceiptDraft, 'outputs'>;
  /** If set, the change is installed only after the verifier accepts it. Aborting the signal cancels the change. */
  staged?: AbortSignal;
  logs?: Pick<Manifest, 'firstLog' | 'nextLog'>;
  keep?: Manifest['kept'];
  /** Runs synchronously with the switch to the new table set, so no reader sees one change without the other. */
  onInstalled?(): void;
}

interface Cleanup {
  /** Tables that must have no reader first. */
  after: readonly Table[];
  run(): Promise<void>;
}

export class ManifestInstaller {
  tableSet: TableSet;
  manifest: Manifest;
  manifestBytes = 0;
  /** Called when a cleanup or a merge may have become possible. */
  onWork: () => void = () => undefined;
  readonly #context: CatalogContext;
  readonly #installing = new Mutex();
  readonly #cleaningUp = new Mutex();
  readonly #cleanups = new Set<Cleanup>();
  readonly #unreleased = new Set<number>();
  /** The numbers of the tables that were begun and never installed: the only files that the writer unlinks. */
  readonly #drafts = new Set<number>();
  #nextTable: number;
  /** A write of the manifest failed, so the disk may hold either version. */
  #lastWriteFailed = false;

  constructor(context: CatalogContext, manifest: Manifest, levels: Levels, nextTable: number) {
    this.#context = context;
    this.manifest = manifest;
    this.tableSet = this.#newTableSet(levels);
    this.#nextTable = nextTable;
  }

  /** Queues the cleanup of the receipts and the uninstalled tables that a crash left behind. */
  adopt(receiptHandles: readonly ReceiptHandle[], drafts: readonly number[]): void {
    for (const receiptHandle of receiptHandles) {
      if (this.manifest.installed.includes(receiptHandle.receipt.number)) this.#retire([], receiptHandle);
      else this.#abandon(receiptHandle, []);
    }
    for (const number of drafts) this.#drafts.add(number);
    this.#abandon(undefined, drafts);
  }

  /** Notes in the manifest that the logs below this number exist. No commit waits for it. */
  recordLogs(nextLog: number): Promise<void> {
    return this.#installing.run(async () => {
      if (nextLog > this.manifest.nextLog) await this.#writeManifest({ ...this.manifest, nextLog });
    });
  }

  /** Runs one compaction. `build` writes its tables and says what to do with them, if anything. */
  async apply(options: WriteOptions, build: (writer: TableWriter) => Promise<ManifestEdit>): Promise<void> {
    await this.runCleanups();
    const drafts: number[] = [];
    const newDraft = (): number => {
      drafts.push(this.#nextTable);
      this.#drafts.add(this.#nextTable);
      return this.#nextTable++;
    };
    const writer = new TableWriter(this.#context, newDraft, options);
    let receiptHandle: ReceiptHandle | undefined;
    try {
      const change = await build(writer);
      await writer.finish();
      const outputs = writer.tables.map(({ path }) => path);
      receiptHandle = change.receipt && (await this.#context.ledger.file({ ...change.receipt, outputs }));
      if (change.staged) await receiptHandle?.verdict(change.staged);
      await this.#installing.run(() => this.#install(change, receiptHandle));
    } catch (error) {
      await writer.abort();
      this.#abandon(receiptHandle, drafts);
      throw error;
    } finally {
      await this.runCleanups().catch(() => this.onWork());
    }
  }

  /** Does the cleanups that can be done now. */
  runCleanups(): Promise<void> {
    return this.#cleaningUp.run(async () => {
      for (const cleanup of this.#cleanups) {
        if (cleanup.after.some((table) => table.references > 0)) continue;
        await cleanup.run();
        this.#cleanups.delete(cleanup);
      }
    });
  }

  async #install(change: ManifestEdit, receiptHandle: ReceiptHandle | undefined): Promise<void> {
    change.staged?.throwIfAborted();
    const old = this.tableSet;
    const levels = [...change.edit(old.levels)];
    while (levels.length > 1 && levels.at(-1)?.length === 0) levels.pop();
    const summaries = levels.map((level) => level.map(({ summary }) => summary));
    const numbers = new Set(summaries.flat().map(({ number }) => number));
    await this.#writeManifest({
      levels: summaries,
      firstLog: change.logs?.firstLog ?? this.manifest.firstLog,
      nextLog: Math.max(change.logs?.nextLog ?? 0, this.manifest.nextLog),
      nextTable: this.#nextTable,
      drafts: [...this.#drafts].filter((number) => !numbers.has(number)),
      highestMicros: summaries
        .flat()
        .reduce((highest, table) => Math.max(highest, table.highestMicros), this.manifest.highestMicros),
      installed: [...this.#unreleased, ...(receiptHandle ? [receiptHandle.receipt.number] : [])],
      kept: [...this.manifest.kept, ...(change.keep ?? [])],
    });
    for (const number of numbers) this.#drafts.delete(number);
    this.tableSet = this.#newTableSet(levels);
    change.onInstalled?.();
    const staying = new Set(this.tableSet.tables);
    const leaving = old.tables.filter((table) => !staying.has(table));
    this.#retire(leaving, receiptHandle);
    old.release();
    this.onWork();
  }

  async #writeManifest(manifest: Manifest): Promise<void> {
    this.#lastWriteFailed = true;
    this.manifestBytes = await writeManifest(this.#context.host.fs, this.#context.volume, manifest);
    this.#lastWriteFailed = false;
    this.manifest = manifest;
  }

  /**
   * After a failed write the disk may hold the new manifest. This puts the current one back, so that the drafts can be
   * unlinked safely. It writes only if the two differ, since the disk may be full.
   */
  async #resolveFailedWrite(): Promise<void> {
    if (!this.#lastWriteFailed) return;
    const { host, volume } = this.#context;
    if (!isDeepStrictEqual(await readManifest(host.fs, volume), this.manifest)) {
      return this.#writeManifest(this.manifest);
    }
    await host.fs.syncDirectory(join(volume, DIRECTORY));
    this.#lastWriteFailed = false;
  }

  #retire(tables: readonly Table[], receiptHandle: ReceiptHandle | undefined): void {
    if (receiptHandle) this.#unreleased.add(receiptHandle.receipt.number);
    const run = async (): Promise<void> => {
      for (const table of tables) await table.close();
      await receiptHandle?.release();
      if (receiptHandle) this.#unreleased.delete(receiptHandle.receipt.number);
    };
    this.#cleanups.add({ after: tables, run });
  }

  #abandon(receiptHandle: ReceiptHandle | undefined, drafts: readonly number[]): void {
    const { host, volume } = this.#context;
    const run = async (): Promise<void> => {
      await this.#installing.run(() => this.#resolveFailedWrite());
      await receiptHandle?.discard();
      for (const number of drafts) await host.fs.unlink(join(volume, pathOf('table', number)));
      if (drafts.length > 0) await host.fs.syncDirectory(join(volume, DIRECTORY));
      for (const number of drafts) this.#drafts.delete(number);
    };
    this.#cleanups.add({ after: [], run });
  }

  #newTableSet(levels: Levels): TableSet {
    return new TableSet(levels, () => this.onWork());
  }
}

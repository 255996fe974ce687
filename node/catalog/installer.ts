// Every change to the set of tables goes one way:
//
//   write and sync the outputs -> file a receipt -> (verdict) -> replace the manifest -> release the receipt
//
// The manifest lists the receipts that it installed, so after a crash each unfinished one is either released or
// discarded. Ending a receipt is a chore: if the disk refuses, it is kept and done before the next compaction.

import { isDeepStrictEqual } from 'node:util';
import { join } from 'node:path';
import { Mutex } from '../../common/mutex.js';
import type { ReceiptDraft, Ticket } from '../receipts/receipt.js';
import type { Context } from './context.js';
import { DIRECTORY, type Manifest, pathOf, readManifest, writeManifest } from './manifest.js';
import { TableWriter, type WriteOptions } from './table-writer.js';
import type { Table } from './table.js';
import { type Levels, Tree } from './tree.js';

export interface Change {
  /** Applied to the levels as they are at the moment of installing. */
  edit(levels: Levels): Levels;
  /** None if no file goes to the verifier. */
  receipt?: Omit<ReceiptDraft, 'outputs'>;
  /** If given, the change waits for the verifier to accept it, and this calls it off. */
  staged?: AbortSignal;
  logs?: Pick<Manifest, 'firstLog' | 'nextLog'>;
  keep?: Manifest['kept'];
  /** Runs in the same instant as the new tree takes effect. */
  onInstalled?(): void;
}

interface Chore {
  /** Tables that must have no reader first. */
  after: readonly Table[];
  run(): Promise<void>;
}

export class Installer {
  tree: Tree;
  manifest: Manifest;
  manifestBytes = 0;
  /** Called when a chore or a merge may have become possible. */
  onChore: () => void = () => undefined;
  readonly #context: Context;
  readonly #installing = new Mutex();
  readonly #tidying = new Mutex();
  readonly #chores = new Set<Chore>();
  readonly #unreleased = new Set<number>();
  /** The numbers of the tables that were begun and never installed: the only files that the writer unlinks. */
  readonly #drafts = new Set<number>();
  #nextTable: number;
  /** A write of the manifest failed, so the disk may hold either version. */
  #inDoubt = false;

  constructor(context: Context, manifest: Manifest, levels: Levels, nextTable: number) {
    this.#context = context;
    this.manifest = manifest;
    this.tree = this.#plant(levels);
    this.#nextTable = nextTable;
  }

  /** Takes over the receipts and the drafts that a crash left. */
  adopt(tickets: readonly Ticket[], drafts: readonly number[]): void {
    for (const ticket of tickets) {
      if (this.manifest.installed.includes(ticket.receipt.number)) this.#retire([], ticket);
      else this.#abandon(ticket, []);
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
  async apply(options: WriteOptions, build: (writer: TableWriter) => Promise<Change>): Promise<void> {
    await this.tidy();
    const drafts: number[] = [];
    const newDraft = (): number => {
      drafts.push(this.#nextTable);
      this.#drafts.add(this.#nextTable);
      return this.#nextTable++;
    };
    const writer = new TableWriter(this.#context, newDraft, options);
    let ticket: Ticket | undefined;
    try {
      const change = await build(writer);
      await writer.finish();
      const outputs = writer.tables.map(({ path }) => path);
      ticket = change.receipt && (await this.#context.ledger.file({ ...change.receipt, outputs }));
      if (change.staged) await ticket?.verdict(change.staged);
      await this.#installing.run(() => this.#install(change, ticket));
    } catch (error) {
      await writer.abort();
      this.#abandon(ticket, drafts);
      throw error;
    } finally {
      await this.tidy().catch(() => this.onChore());
    }
  }

  /** Does the chores that can be done now. */
  tidy(): Promise<void> {
    return this.#tidying.run(async () => {
      for (const chore of this.#chores) {
        if (chore.after.some((table) => table.references > 0)) continue;
        await chore.run();
        this.#chores.delete(chore);
      }
    });
  }

  async #install(change: Change, ticket: Ticket | undefined): Promise<void> {
    change.staged?.throwIfAborted();
    const old = this.tree;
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
      installed: [...this.#unreleased, ...(ticket ? [ticket.receipt.number] : [])],
      kept: [...this.manifest.kept, ...(change.keep ?? [])],
    });
    for (const number of numbers) this.#drafts.delete(number);
    this.tree = this.#plant(levels);
    change.onInstalled?.();
    const staying = new Set(this.tree.tables);
    const leaving = old.tables.filter((table) => !staying.has(table));
    this.#retire(leaving, ticket);
    old.release();
    this.onChore();
  }

  async #writeManifest(manifest: Manifest): Promise<void> {
    this.#inDoubt = true;
    this.manifestBytes = await writeManifest(this.#context.host.fs, this.#context.volume, manifest);
    this.#inDoubt = false;
    this.manifest = manifest;
  }

  /** Makes sure that the disk holds the manifest in force. It writes only if it must: the disk may be full. */
  async #endDoubt(): Promise<void> {
    if (!this.#inDoubt) return;
    const { host, volume } = this.#context;
    if (!isDeepStrictEqual(await readManifest(host.fs, volume), this.manifest)) {
      return this.#writeManifest(this.manifest);
    }
    await host.fs.syncDirectory(join(volume, DIRECTORY));
    this.#inDoubt = false;
  }

  #retire(tables: readonly Table[], ticket: Ticket | undefined): void {
    if (ticket) this.#unreleased.add(ticket.receipt.number);
    const run = async (): Promise<void> => {
      for (const table of tables) await table.close();
      await ticket?.release();
      if (ticket) this.#unreleased.delete(ticket.receipt.number);
    };
    this.#chores.add({ after: tables, run });
  }

  #abandon(ticket: Ticket | undefined, drafts: readonly number[]): void {
    const { host, volume } = this.#context;
    const run = async (): Promise<void> => {
      await this.#installing.run(() => this.#endDoubt());
      await ticket?.discard();
      for (const number of drafts) await host.fs.unlink(join(volume, pathOf('table', number)));
      if (drafts.length > 0) await host.fs.syncDirectory(join(volume, DIRECTORY));
      for (const number of drafts) this.#drafts.delete(number);
    };
    this.#chores.add({ after: [], run });
  }

  #plant(levels: Levels): Tree {
    return new Tree(levels, () => this.onChore());
  }
}

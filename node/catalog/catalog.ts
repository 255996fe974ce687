// The catalog: a log-structured merge tree of rows. A put goes to a write-ahead log and a memtable. Full memtables are
// flushed to the base level (level 0), and merges move tables down into sorted runs that grow tenfold. Only `collect`
// drops rows, and only the verifier unlinks a file that was ever installed.
//
// An open iterator pins its tables, so that they are not unlinked. Exhaust it or call `return`, as `for await` does.

import { sleep } from '../../common/async/clock.js';
import type { Throttle } from '../../common/async/throttle.js';
import { CatalogContext, type CatalogCounters, type CatalogOptions } from './catalog-context.js';
import { Compactor } from './compaction/compactor.js';
import { type CollectOptions, collectRange, type CollectResult, rangeOf } from './compaction/gc-step.js';
import type { ManifestInstaller } from './compaction/manifest-installer.js';
import type { WriteBuffer } from './log/write-buffer.js';
import { pathOf } from './manifest.js';
import { type NewestRowsOptions, ReadView, type ScanOptions } from './read/read-view.js';
import { recover, type RecoveredCatalog } from './recovery/recover.js';
import { salvageAll } from './recovery/salvage.js';
import { afterKey, compareToKey, isVersion, keyOf, prefixOf, prefixOfKey } from './rows/key.js';
import type { RowAddress, RowId, StoredRow } from './rows/row.js';
import { decodeEntry } from './rows/row-codec.js';
import { bytesOf } from './table/table.js';

export type { CatalogTuning } from './tuning.js';

export interface Snapshot {
  /** Paths within the volume, newest first. The files stay until it is released. */
  tables: string[];
  /** An upper bound: a row that is in several tables is counted once for each. */
  rowCount: number;
  scan(options?: ScanOptions): AsyncIterable<StoredRow[]>;
  release(): void;
}

export interface CatalogStats extends CatalogCounters {
  /** The base level first. */
  levels: { tables: number; bytes: number; rows: number }[];
  cacheBytes: number;
  memtableBytes: number;
  openFiles: number;
}

export class Catalog {
  readonly #context: CatalogContext;
  readonly #installer: ManifestInstaller;
  readonly #writeBuffer: WriteBuffer;
  readonly #compactor: Compactor;
  #closed: Promise<void> | undefined;

  private constructor(context: CatalogContext, { installer, writeBuffer }: RecoveredCatalog) {
    this.#context = context;
    this.#installer = installer;
    this.#writeBuffer = writeBuffer;
    this.#compactor = new Compactor(context, installer, writeBuffer);
  }

  /** Throws NewerFormatError, or DamageError for the manifest. Other damage is listed in `damaged`. */
  static async open(options: CatalogOptions): Promise<Catalog> {
    const context = new CatalogContext(options);
    return new Catalog(context, await recover(context));
  }

  /** Durable on return, and all or nothing. A row replaces an earlier one of the same name and version. */
  put(rows: readonly StoredRow[]): Promise<void> {
    return this.#closed ? Promise.reject(new Error('the catalog is closed')) : this.#writeBuffer.put(rows);
  }

  /** The name's newest row among those stored under this tenure. */
  async newest(address: RowAddress, tenure: number): Promise<StoredRow | undefined> {
    const prefix = prefixOf(address);
    const view = this.#view();
    try {
      const entry = await view.first(prefix, prefix);
      const row = entry && decodeEntry(entry);
      if (!row || row.tenure === tenure) return row;
      return await view.findRow(prefix, { accept: (older) => older.tenure === tenure });
    } finally {
      view.release();
    }
  }

  async get(id: RowId): Promise<StoredRow | undefined> {
    if (!isVersion(id.version)) return undefined;
    const key = keyOf(id);
    const view = this.#view();
    try {
      const entry = await view.exactly(prefixOfKey(key), key);
      return entry && decodeEntry(entry);
    } finally {
      view.release();
    }
  }

  /** The name's rows, newest first, whatever their tenure. */
  history(address: RowAddress, belowVersion?: string): AsyncIterable<StoredRow> {
    const prefix = prefixOf(address);
    const from = belowVersion === undefined ? prefix : afterKey(keyOf({ ...address, version: belowVersion }));
    return this.#iterate((view) => view.history(prefix, from));
  }

  /** For each name in order, the newest row that passes `options.accept`. */
  heads(options: NewestRowsOptions): AsyncIterable<StoredRow> {
    return this.#iterate((view) => (options.reverse ? view.headsInReverse(options) : view.heads(options)));
  }

  /** Every row, in order and in batches, bypassing the block cache. */
  scan(options: ScanOptions = {}): AsyncIterable<StoredRow[]> {
    return this.#iterate((view) => view.scan(this.#context.host.clock, options));
  }

  /** The time part of the highest version ever put, even if GC has since dropped that row. */
  get highestMicros(): number {
    const unflushed = this.#writeBuffer.generations.map(({ memtable }) => memtable.highestMicros);
    return Math.max(this.#installer.manifest.highestMicros, ...unflushed);
  }

  /** Holds every row put before the call. */
  async snapshot(): Promise<Snapshot> {
    await this.flush();
    const tableSet = this.#installer.tableSet.hold();
    let released = false;
    return {
      tables: tableSet.tables.map(({ path }) => path),
      rowCount: tableSet.tables.reduce((sum, { summary }) => sum + summary.rows, 0),
      scan: (options = {}) =>
        this.#iterate(
          (view) => view.scan(this.#context.host.clock, options),
          () => new ReadView([], tableSet),
        ),
      release: () => {
        if (!released) tableSet.release();
        released = true;
      },
    };
  }

  /** Moves every row put so far from the logs into tables. */
  flush(): Promise<void> {
    return this.#compactor.flush();
  }

  /** Does now the merges that are due, rather than in the background. */
  merge(): Promise<void> {
    return this.#compactor.mergeAll();
  }

  /** Flushes, and merges the base level down. Call it once before a GC pass. */
  async prepareGc(signal: AbortSignal): Promise<void> {
    await this.flush();
    await this.#compactor.mergeBase(signal);
  }

  /**
   * Runs the compaction filter over one range of names. Throws RejectedError, PreemptedError or the signal's reason,
   * with nothing changed.
   */
  collect(options: CollectOptions): Promise<CollectResult> {
    return this.#compactor.stage(options.signal, async (signal) => {
      this.#checkReadable();
      const [start, end] = rangeOf(this.#installer.tableSet, options.from, this.#context.tuning.tableBytes);
      const unflushed = this.#writeBuffer.generations.map(({ memtable }) => memtable.find(start));
      if (unflushed.some((entry) => entry && compareToKey(entry, end) < 0)) await this.flush();
      return collectRange(this.#context, this.#installer, [start, end], { ...options, signal });
    });
  }

  /** Checks the next table in name order. Undefined after the last. */
  async scrub(options: {
    after?: string;
    throttle: Throttle;
    signal: AbortSignal;
  }): Promise<{ table: string; damaged: boolean } | undefined> {
    const { after = '', throttle, signal } = options;
    const tableSet = this.#installer.tableSet.hold();
    try {
      const [table] = tableSet.tables
        .filter(({ path }) => path > after)
        .sort((a, b) => (a.path < b.path ? -1 : 1));
      const sound = await table?.scrub(async (bytes) => {
        await throttle.spend(bytes, signal);
        await sleep(this.#context.host.clock, 0, signal);
      });
      return table && { table: table.path, damaged: !sound };
    } finally {
      tableSet.release();
    }
  }

  /** The tables and logs found damaged so far, as paths within the volume. */
  get damaged(): readonly string[] {
    const { damage } = this.#context;
    if (damage.size === 0) return [];
    const logs = this.#writeBuffer.generations.map(({ number }) => pathOf('wal', number));
    return [...logs, ...this.#installer.tableSet.tables.map(({ path }) => path)].filter((path) =>
      damage.has(path),
    );
  }

  /** Rows may be lost, and nothing records that: first make sure that the node will resync. */
  salvage(): Promise<void> {
    if (this.#closed) return Promise.reject(new Error('the catalog is closed'));
    return this.#compactor.alone(() => salvageAll(this.#context, this.#installer, this.#writeBuffer));
  }

  stats(): CatalogStats {
    const { counters, cache, files } = this.#context;
    return {
      ...counters,
      levels: this.#installer.tableSet.levels.map((tables) => ({
        tables: tables.length,
        bytes: bytesOf(tables),
        rows: tables.reduce((sum, { summary }) => sum + summary.rows, 0),
      })),
      cacheBytes: cache.calculatedSize,
      memtableBytes: this.#writeBuffer.generations.reduce((sum, { memtable }) => sum + memtable.sizeBytes, 0),
      openFiles: files.count,
    };
  }

  /** The size on disk of the installed tables, the logs, and the damaged files that salvage kept. */
  sizeBytes(): number {
    const others = [...this.#writeBuffer.generations, ...this.#installer.manifest.kept];
    const { tableSet, manifestBytes } = this.#installer;
    return others.reduce((sum, { sizeBytes }) => sum + sizeBytes, bytesOf(tableSet.tables) + manifestBytes);
  }

  /** Waits for the puts in flight, and cancels any compaction. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    await this.#compactor.close();
    await this.#writeBuffer.close();
    // Errors are ignored, because the next open repeats both steps.
    await this.#installer.runCleanups().catch(() => undefined);
    await this.#installer.recordLogs(this.#writeBuffer.nextLog).catch(() => undefined);
    await this.#context.files.close();
  }

  /** A damaged log may have lost any row, so no answer is safe. */
  #checkReadable(): void {
    if (this.#closed) throw new Error('the catalog is closed');
    for (const [path, error] of this.#context.damage) if (path.endsWith('.wal')) throw error;
  }

  #view(): ReadView {
    this.#checkReadable();
    return new ReadView(this.#writeBuffer.generations, this.#installer.tableSet);
  }

  async *#iterate<T>(
    read: (view: ReadView) => AsyncIterable<T>,
    open = (): ReadView => this.#view(),
  ): AsyncIterable<T> {
    const view = open();
    try {
      yield* read(view);
    } finally {
      view.release();
    }
  }
}

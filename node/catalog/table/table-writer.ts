// Writes the new tables of one compaction. Until the manifest lists them, they can be unlinked without loss.

import { join } from 'node:path';
import { sleep } from '../../../common/async/clock.js';
import type { File } from '../../disk/file-system.js';
import type { CatalogContext } from '../catalog-context.js';
import { DIRECTORY, pathOf, summarize } from '../manifest.js';
import { type Cursor, type CursorStep, FIRST } from '../read/cursor.js';
import type { Entry } from '../rows/key.js';
import { Table } from './table.js';
import { TableBuilder } from './table-builder.js';
import { TableIndex } from './table-index.js';

/** The writer yields to the event loop after this much, so a merge delays a request by about a millisecond. */
const WRITE_BYTES = 128 << 10;

export interface WriteOptions {
  /** A new table is started at this size. Without it, only `endTable` ends one. */
  tableBytes?: number;
  /** Whether the throttle applies. */
  paced?: boolean;
  signal?: AbortSignal;
}

export class TableWriter {
  /** The finished tables, in the order written. */
  readonly tables: Table[] = [];
  readonly #context: CatalogContext;
  readonly #newNumber: () => number;
  readonly #options: WriteOptions;
  #builder: TableBuilder | undefined;
  #output: { file: File; number: number; position: number } | undefined;

  constructor(context: CatalogContext, newNumber: () => number, options: WriteOptions) {
    this.#context = context;
    this.#newNumber = newNumber;
    this.#options = options;
  }

  add(entry: Entry): CursorStep {
    const builder = (this.#builder ??= new TableBuilder(this.#context.tuning.blockBytes));
    builder.add(entry);
    if (builder.sizeBytes >= (this.#options.tableBytes ?? Infinity)) {
      return this.endTable().then(() => undefined);
    }
    return builder.readyBytes >= WRITE_BYTES ? this.#write(builder).then(() => undefined) : undefined;
  }

  async addAll(cursor: Cursor): Promise<void> {
    await cursor.seek(FIRST);
    while (cursor.valid) {
      const writing = this.add(cursor);
      if (writing) await writing;
      const step = cursor.next();
      if (step) await step;
    }
  }

  /** Finishes and syncs the current table. Undefined if no entry was added since the last one. */
  async endTable(): Promise<Table | undefined> {
    if (!this.#builder) return undefined;
    const indexBytes = this.#builder.finish();
    const { file, number } = await this.#write(this.#builder);
    await file.sync();
    await this.#closeFile();
    const index = new TableIndex(pathOf('table', number), indexBytes);
    const table = new Table(this.#context, summarize(number, index), index);
    this.tables.push(table);
    return table;
  }

  /** Makes all the tables durable, names included: a receipt may name them from then on. */
  async finish(): Promise<void> {
    await this.endTable();
    if (this.tables.length > 0) {
      await this.#context.host.fs.syncDirectory(join(this.#context.volume, DIRECTORY));
    }
  }

  /** Closes the open file. Unlinking the outputs, finished or not, is left to the installer. */
  abort(): Promise<void> {
    return this.#closeFile().catch(() => undefined);
  }

  async #write(builder: TableBuilder): Promise<{ file: File; number: number }> {
    const { host, throttle, counters } = this.#context;
    const { paced, signal } = this.#options;
    const bytes = builder.readyBytes;
    if (paced) await throttle.spend(bytes, signal);
    await sleep(host.clock, 0, signal);
    if (!this.#output) {
      const number = this.#newNumber();
      this.#output = { file: await host.fs.open(this.#fullPath(number), 'create'), number, position: 0 };
    }
    await this.#output.file.write(builder.take(), this.#output.position);
    this.#output.position += bytes;
    counters.bytesWritten += bytes;
    return this.#output;
  }

  async #closeFile(): Promise<void> {
    const file = this.#output?.file;
    this.#builder = this.#output = undefined;
    await file?.close();
  }

  #fullPath(number: number): string {
    return join(this.#context.volume, pathOf('table', number));
  }
}

// Writes a new table from front to back, out of records that come in roughly the order of their hashes.

import type { File } from '../disk/file-system.js';
import { FREE_TAG, HashTable, tagOf } from './hash-table.js';
import { type BlobRecord, encodeRecord, RECORD_BYTES } from './record.js';
import {
  encodeShape,
  FREE,
  homeOf,
  PAGE_BYTES,
  PAGE_SLOTS,
  type Shape,
  SPAN_PAGES,
  TableFile,
} from './table-file.js';
import { count, noTotals } from './totals.js';

const MAX_LOAD = 0.5;

/** Of the smallest table that is at most half full, so its load is above a quarter unless it is the least. */
export function pageBitsFor(records: number, minPageBits: number): number {
  return Math.max(minPageBits, Math.ceil(Math.log2(records / MAX_LOAD / PAGE_SLOTS)));
}

export class TableBuilder {
  readonly totals = noTotals();
  readonly #file: File;
  readonly #table: TableFile;
  readonly #tags;
  /** By the page that they are next to try. */
  readonly #waiting = new Map<number, { record: BlobRecord; hash: number }[]>();
  #nextPage = 0;

  constructor(file: File, path: string, shape: Shape) {
    this.#file = file;
    this.#table = new TableFile(path, shape, file);
    this.#tags = new Uint16Array(this.#table.pages * PAGE_SLOTS).fill(FREE_TAG);
  }

  add(record: BlobRecord, hash: number): void {
    count(this.totals, record, 1);
    this.#waitingAt(homeOf(this.#table.shape, hash)).push({ record, hash });
  }

  /** No record with a lower hash is still to come. Returns the count of bytes that it wrote. */
  async advance(belowHash: number): Promise<number> {
    const { shape, pages } = this.#table;
    const [first, limit] = [this.#nextPage, belowHash < 2 ** 32 ? homeOf(shape, belowHash) : pages];
    while (this.#nextPage < limit && (limit === pages || this.#nextPage + SPAN_PAGES <= limit)) {
      await this.#writeSpan(Math.min(SPAN_PAGES, limit - this.#nextPage));
    }
    return (this.#nextPage - first) * PAGE_BYTES;
  }

  /** Durable on return, but for its name. */
  async finish(): Promise<HashTable> {
    await this.advance(Infinity);
    if (this.#waiting.size > 0) throw new Error(`${this.#table.path} has no room for its last records`);
    await this.#file.write([encodeShape(this.#table.shape)], 0);
    await this.#file.sync();
    return new HashTable(this.#table, this.#tags);
  }

  async #writeSpan(pages: number): Promise<void> {
    const first = this.#nextPage;
    const bytes = Buffer.alloc(pages * PAGE_BYTES, FREE);
    for (let page = first; page < first + pages; page++) {
      for (const [place, waiting] of (this.#waiting.get(page) ?? []).entries()) {
        if (place >= PAGE_SLOTS) {
          this.#waitingAt(page + 1).push(waiting);
          continue;
        }
        encodeRecord(waiting.record, bytes, (page - first) * PAGE_BYTES + place * RECORD_BYTES);
        this.#tags[page * PAGE_SLOTS + place] = tagOf(waiting.hash);
      }
      this.#waiting.delete(page);
    }
    this.#nextPage += pages;
    await this.#table.writePages(first, bytes);
  }

  #waitingAt(page: number): { record: BlobRecord; hash: number }[] {
    let waiting = this.#waiting.get(page);
    if (!waiting) this.#waiting.set(page, (waiting = []));
    return waiting;
  }
}

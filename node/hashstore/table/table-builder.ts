// Writes a new table from front to back, out of records that come in roughly the order of their hashes.

import type { File } from '../../disk/file-system.js';
import { type BlobRecord, encodeRecord, RECORD_BYTES } from './blob-record.js';
import { FREE_TAG, HashTable, tagOf } from './hash-table.js';
import { countRecord, noTotals } from './record-totals.js';
import {
  encodeTableHeader,
  FREE,
  HashTableFile,
  homeOf,
  PAGE_BYTES,
  PAGE_SLOTS,
  SPAN_PAGES,
  type TableHeader,
} from './table-file.js';

const MAX_LOAD = 0.5;

/** The `pageBits` of the smallest table that is at most half full, but at least `minPageBits`. */
export function pageBitsFor(records: number, minPageBits: number): number {
  return Math.max(minPageBits, Math.ceil(Math.log2(records / MAX_LOAD / PAGE_SLOTS)));
}

export class HashTableBuilder {
  readonly totals = noTotals();
  readonly #file: File;
  readonly #table: HashTableFile;
  readonly #tags;
  /** Buffers for the page ranges that have records and are not yet written, by their first page. */
  readonly #spans = new Map<number, Buffer>();
  #nextPage = 0;

  constructor(file: File, path: string, header: TableHeader) {
    this.#file = file;
    this.#table = new HashTableFile(path, header, file);
    this.#tags = new Uint16Array(this.#table.pages * PAGE_SLOTS).fill(FREE_TAG);
  }

  add(record: BlobRecord, hash: number): void {
    countRecord(this.totals, record, 1);
    // Pages fill from the front, so the first free slot from its home on is where a lookup will find it.
    const slot = this.#tags.indexOf(FREE_TAG, homeOf(this.#table.header, hash) * PAGE_SLOTS);
    if (slot < 0) throw new Error(`${this.#table.path} has no room for its last records`);
    this.#tags[slot] = tagOf(hash);
    const place = slot % (SPAN_PAGES * PAGE_SLOTS);
    encodeRecord(record, this.#spanAt((slot - place) / PAGE_SLOTS), place * RECORD_BYTES);
  }

  /** Writes the finished pages, and returns their size. The caller must add no record below this hash afterwards. */
  async advance(belowHash: number): Promise<number> {
    const { header, pages } = this.#table;
    const [first, limit] = [this.#nextPage, belowHash < 2 ** 32 ? homeOf(header, belowHash) : pages];
    while (this.#nextPage < limit && (limit === pages || this.#nextPage + SPAN_PAGES <= limit)) {
      const span = this.#spanAt(this.#nextPage);
      await this.#table.writePages(this.#nextPage, span);
      this.#spans.delete(this.#nextPage);
      this.#nextPage += span.length / PAGE_BYTES;
    }
    return (this.#nextPage - first) * PAGE_BYTES;
  }

  /** The contents are durable on return. The caller must sync the directory. */
  async finish(): Promise<HashTable> {
    await this.advance(Infinity);
    if (this.#spans.size > 0) {
      throw new Error(`a record for ${this.#table.path} came after its page was written`);
    }
    await this.#file.write([encodeTableHeader(this.#table.header)], 0);
    await this.#file.sync();
    return new HashTable(this.#table, this.#tags);
  }

  #spanAt(first: number): Buffer {
    let span = this.#spans.get(first);
    if (!span) {
      span = Buffer.alloc(Math.min(SPAN_PAGES, this.#table.pages - first) * PAGE_BYTES, FREE);
      this.#spans.set(first, span);
    }
    return span;
  }
}

// Lookups and inserts in a table. Memory holds two bytes of each slot's hash, its tag, learned when the page is
// first read. After that a key that is absent costs no read, and one that is present costs one of 64 bytes,
// unless its slot is among those that were read or written last.
//
// Lookups take no lock, and may overlap an insert. A slot's tag is set only after its record is written, and a read
// that overlaps a write is not cached.

import { mapInBatches } from '../../../common/async/concurrency.js';
import { DamageError } from '../../disk/errors.js';
import { type BlobRecord, decodeRecord, encodeRecord, RECORD_BYTES } from './blob-record.js';
import { type HashTableFile, homeOf, isFree, PAGE_SLOTS, SPAN_PAGES } from './table-file.js';

const UNKNOWN = 0;
export const FREE_TAG = 1;
const DAMAGED_TAG = 2;
/** Rewriting this many untouched pages is cheaper than another read and write. */
const GAP_PAGES = 2;
/**
 * Page ranges written concurrently. In a large table nearly every insert touches a different page, so serial writes
 * would limit puts to the disk's latency.
 */
const SPANS_AT_ONCE = 8;
/** Pages per read while the tags are loaded. It is large, because lookups cost an extra read until then. */
const WARM_PAGES = 8 * SPAN_PAGES;
/** The size of the direct-mapped cache of slots: 16 MiB. */
const CACHED_SLOTS = 1 << 18;

export function tagOf(hash: number): number {
  return Math.max(hash & 0xffff, DAMAGED_TAG + 1);
}

/** Called before each record is written, with the stored record of the same key, if any. False skips the write. */
export type InsertFilter = (record: BlobRecord, old: BlobRecord | undefined) => boolean;

interface Insert {
  record: BlobRecord;
  tag: number;
  page: number;
}

export class HashTable {
  readonly file: HashTableFile;
  /** A slot looked damaged, or could not be read. */
  suspect: boolean;
  readonly #tags: Uint16Array;
  readonly #cache: Buffer;
  /** A read that overlaps a write may be stale, and is not cached. */
  readonly #writes = { begun: 0, ended: 0 };

  constructor(file: HashTableFile, tags = new Uint16Array(file.pages * PAGE_SLOTS)) {
    this.file = file;
    this.suspect = file.unreadableReason !== undefined;
    this.#tags = tags;
    this.#cache = Buffer.alloc(Math.min(tags.length, CACHED_SLOTS) * RECORD_BYTES);
  }

  /** The number of slots without the overflow pages. The load factor is measured against it. */
  get slots(): number {
    return (1 << this.file.header.pageBits) * PAGE_SLOTS;
  }

  /** True if the tags of its home page rule the key out. False means that it may be present. */
  lacks(key: Buffer): boolean {
    const hash = this.file.hashOf(key);
    const [tag, first] = [tagOf(hash), homeOf(this.file.header, hash) * PAGE_SLOTS];
    let full = true;
    for (let index = first; index < first + PAGE_SLOTS; index++) {
      const found = this.#tags[index];
      if (found === FREE_TAG) full = false;
      else if (found === tag || found === UNKNOWN || found === DAMAGED_TAG) return false;
    }
    return !full;
  }

  /** Throws DamageError if the key is not found, but may have been in a slot that is damaged. */
  async find(key: Buffer): Promise<BlobRecord | undefined> {
    const [tags, hash] = [this.#tags, this.file.hashOf(key)];
    const tag = tagOf(hash);
    let damaged: number | undefined;
    for (let page = homeOf(this.file.header, hash), full = true; full && page < this.file.pages; page++) {
      const first = page * PAGE_SLOTS;
      const bytes = tags[first] === UNKNOWN ? await this.#readPages(page, 1) : undefined;
      for (let index = first; index < first + PAGE_SLOTS; index++) {
        const found = tags[index];
        if (found === FREE_TAG) full = false;
        else if (found === DAMAGED_TAG) damaged = index;
        if (found !== tag) continue;
        const cached = decodeRecord(this.#cache, cachePlace(index));
        // The cache may be overwritten while the record is in use.
        if (cached?.key.equals(key)) return Object.assign(cached, { key: Buffer.from(key) });
        const record =
          (bytes && decodeRecord(bytes, (index - first) * RECORD_BYTES)) ??
          decodeRecord(await this.#read(index, 1), 0);
        if (!record) damaged = index;
        else if (record.key.equals(key)) return record;
      }
    }
    if (damaged === undefined) return undefined;
    this.suspect = true;
    throw new DamageError(
      this.file.path,
      this.file.unreadableReason ?? `slot ${damaged} does not match its checksum`,
    );
  }

  /** After a false alarm: forgets which slots looked damaged. No insert may be running. */
  relearn(): void {
    this.suspect = false;
    for (let at = 0; (at = this.#tags.indexOf(DAMAGED_TAG, at)) >= 0;) {
      const first = at - (at % PAGE_SLOTS);
      this.#tags.fill(UNKNOWN, first, first + PAGE_SLOTS);
    }
  }

  /** Loads the tags of all pages, and yields after each read. */
  async *warm(): AsyncGenerator<void, void> {
    for (let first = 0; first < this.file.pages; first += WARM_PAGES) {
      const count = Math.min(WARM_PAGES, this.file.pages - first);
      if (!this.#tags.subarray(first * PAGE_SLOTS, (first + count) * PAGE_SLOTS).includes(UNKNOWN)) continue;
      await this.#readPages(first, count);
      yield;
    }
  }

  /**
   * Durable on return. False if some found no slot. One call at a time. Records that overflow a page move on in
   * a later wave, after a sync, so that a power cut never leaves a free slot between a record and its home.
   */
  async insert(records: readonly BlobRecord[], admit: InsertFilter): Promise<boolean> {
    let wave = records.map((record): Insert => {
      const hash = this.file.hashOf(record.key);
      return { record, tag: tagOf(hash), page: homeOf(this.file.header, hash) };
    });
    wave.sort((a, b) => a.page - b.page);
    while (wave.length > 0) {
      if (wave.some(({ page }) => page === this.file.pages)) return false;
      const overflow = await mapInBatches(spansOf(wave), SPANS_AT_ONCE, (span) =>
        this.#insertSpan(span, admit),
      );
      await this.file.sync();
      wave = overflow.flat().map((insert) => ({ ...insert, page: insert.page + 1 }));
    }
    return true;
  }

  /** Returns the inserts whose page is full. */
  async #insertSpan({ first, last, inserts }: PageSpan, admit: InsertFilter): Promise<Insert[]> {
    const bytes = await this.#readPages(first, last - first + 1);
    const placed = new Map<number, number>();
    const overflow = inserts.filter(({ record, tag, page }) => {
      let free: number | undefined;
      let old: BlobRecord | undefined;
      let index = page * PAGE_SLOTS;
      const at = (slot: number): number => (slot - first * PAGE_SLOTS) * RECORD_BYTES;
      for (; index < (page + 1) * PAGE_SLOTS; index++) {
        const known = this.#tags[index];
        if (known === FREE_TAG && free === undefined && !placed.has(index)) free = index;
        old = known === tag ? decodeRecord(bytes, at(index)) : undefined;
        if (old?.key.equals(record.key)) break;
        old = undefined;
      }
      const slot = old ? index : free;
      if (slot === undefined) return true;
      if (!admit(record, old)) return false;
      encodeRecord(record, bytes, at(slot));
      placed.set(slot, tag);
      return false;
    });
    if (placed.size === 0) return overflow;
    this.#writes.begun++;
    for (const slot of placed.keys()) this.#cache.fill(0, cachePlace(slot), cachePlace(slot) + RECORD_BYTES);
    try {
      await this.file.writePages(first, bytes);
    } catch (error) {
      // The write may be partial, so the tags must be read from disk again.
      this.#tags.fill(UNKNOWN, first * PAGE_SLOTS, (last + 1) * PAGE_SLOTS);
      throw error;
    } finally {
      this.#writes.ended++;
    }
    for (const [slot, tag] of placed) this.#tags[slot] = tag;
    this.#remember(first * PAGE_SLOTS, bytes);
    return overflow;
  }

  /** Reads pages, and fills in their unknown tags. Known tags are left alone: they may be newer than this read. */
  async #readPages(first: number, count: number): Promise<Buffer> {
    const bytes = await this.#read(first * PAGE_SLOTS, count * PAGE_SLOTS);
    for (let index = first * PAGE_SLOTS, at = 0; at < bytes.length; index++, at += RECORD_BYTES) {
      if (this.#tags[index] !== UNKNOWN) continue;
      const free = isFree(bytes, at);
      const record = free ? undefined : decodeRecord(bytes, at);
      if (!free && !record) this.suspect = true;
      this.#tags[index] = record ? tagOf(this.file.hashOf(record.key)) : free ? FREE_TAG : DAMAGED_TAG;
    }
    return bytes;
  }

  async #read(first: number, count: number): Promise<Buffer> {
    const { ended } = this.#writes;
    try {
      const bytes = await this.file.readSlots(first, count);
      if (this.#writes.begun === ended) this.#remember(first, bytes);
      return bytes;
    } catch (error) {
      this.suspect = true;
      throw error;
    }
  }

  /** What would wrap round the end of the cache is left out. */
  #remember(first: number, bytes: Buffer): void {
    bytes.copy(this.#cache, cachePlace(first));
  }
}

function cachePlace(slot: number): number {
  return (slot % CACHED_SLOTS) * RECORD_BYTES;
}

interface PageSpan {
  first: number;
  last: number;
  inserts: Insert[];
}

function spansOf(sorted: readonly Insert[]): PageSpan[] {
  const spans: PageSpan[] = [];
  for (const insert of sorted) {
    const { page } = insert;
    const span = spans.at(-1);
    if (span && page <= span.last + GAP_PAGES + 1 && page < span.first + SPAN_PAGES) {
      span.last = page;
      span.inserts.push(insert);
    } else spans.push({ first: page, last: page, inserts: [insert] });
  }
  return spans;
}

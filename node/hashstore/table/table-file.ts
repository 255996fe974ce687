// A hash table on disk: a header, then pages of 64 slots. The top bits of a key's hash choose its home page, and
// a record lies further on only if every page before it, from its home, is full. So a table is in the order of
// its hashes whatever its size, and is rewritten or compared in one pass. See docs/formats/hashstore.md.

import { crc32c } from '@node-rs/crc32';
import { encodeHeader, type FileFormat, hasHeader, HEADER_BYTES } from '../../disk/file-header.js';
import { type File, type FileSystem, hasCode, type OpenMode } from '../../disk/file-system.js';
import { type BlobRecord, decodeRecord, RECORD_BYTES } from './blob-record.js';
import { hashKey } from './short-hashes.js';

export const TABLE_FORMAT: FileFormat = { magic: 'pshasht\n', version: 1 };
export const PAGE_SLOTS = 64;
export const PAGE_BYTES = PAGE_SLOTS * RECORD_BYTES;
/** Every byte of a free slot. It is not zero, so that a zeroed page is damage and not an empty one. */
export const FREE = 0x2e;
const FREE_PAGE = Buffer.alloc(PAGE_BYTES, FREE);
/** Pages that are read or written at once. Decoding them holds up the event loop for about a millisecond. */
export const SPAN_PAGES = 32;

/** After the last home page, for what overflows it. At a load of 0.95, one table in 10^12 needs more. */
const SPARE_PAGES = 4;
const MAX_PAGE_BITS = 25;
const HEADER_CHECKSUM_AT = HEADER_BYTES + 20;

export interface TableHeader {
  /** The seed of the hash function. A rewritten table keeps it, so that old and new have the same order. */
  seed: number;
  pageBits: number;
  createdDay: number;
  /** The time of the latest restore that has been applied to this table's trash, or 0. */
  lastRestoreMs: number;
}

export interface Slot {
  index: number;
  hash: number;
  record: BlobRecord;
}

/** A slot that is neither free nor a valid record, or that holds a record which no lookup would reach. */
export interface DamagedSlot {
  index: number;
  /** The home pages of the keys that may have been in it. */
  firstHome: number;
  lastHome: number;
  record?: BlobRecord;
}

export interface ScanBatch {
  slots: Slot[];
  /** Every record with a lower hash has now been seen. */
  belowHash: number;
  damage: DamagedSlot[];
}

export function pageCount({ pageBits }: Pick<TableHeader, 'pageBits'>): number {
  return 2 ** pageBits + Math.min(SPARE_PAGES, 2 ** pageBits - 1);
}

export function pagePosition(page: number): number {
  return (page + 1) * PAGE_BYTES;
}

export function homeOf({ pageBits }: TableHeader, hash: number): number {
  return pageBits === 0 ? 0 : hash >>> (32 - pageBits);
}

/** The offset at which a page's trailing free slots begin. If they are not all intact, the end of the page. */
function usedEnd(bytes: Buffer, start: number): number {
  const end = start + PAGE_BYTES;
  let at = end;
  while (at > start && bytes[at - 1] === FREE && bytes[at - RECORD_BYTES] === FREE) at -= RECORD_BYTES;
  return bytes.compare(FREE_PAGE, 0, end - at, at, end) === 0 ? at : end;
}

export function isFree(bytes: Buffer, at: number): boolean {
  for (const end = at + RECORD_BYTES; at < end; at++) if (bytes[at] !== FREE) return false;
  return true;
}

export function encodeTableHeader({ seed, pageBits, createdDay, lastRestoreMs }: TableHeader): Buffer {
  const headerBytes = Buffer.concat([encodeHeader(TABLE_FORMAT)], PAGE_BYTES);
  headerBytes.writeUInt32LE(seed, HEADER_BYTES);
  headerBytes.writeUInt32LE(pageBits, HEADER_BYTES + 4);
  headerBytes.writeUInt32LE(createdDay, HEADER_BYTES + 8);
  headerBytes.writeDoubleLE(lastRestoreMs, HEADER_BYTES + 12);
  headerBytes.writeUInt32LE(crc32c(headerBytes.subarray(0, HEADER_CHECKSUM_AT)), HEADER_CHECKSUM_AT);
  return headerBytes;
}

function decodeTableHeader(path: string, headerBytes: Buffer): TableHeader | undefined {
  if (!hasHeader(path, headerBytes, TABLE_FORMAT)) return undefined;
  if (crc32c(headerBytes.subarray(0, HEADER_CHECKSUM_AT)) !== headerBytes.readUInt32LE(HEADER_CHECKSUM_AT)) {
    return undefined;
  }
  const header = {
    seed: headerBytes.readUInt32LE(HEADER_BYTES),
    pageBits: headerBytes.readUInt32LE(HEADER_BYTES + 4),
    createdDay: headerBytes.readUInt32LE(HEADER_BYTES + 8),
    lastRestoreMs: headerBytes.readDoubleLE(HEADER_BYTES + 12),
  };
  return header.pageBits <= MAX_PAGE_BITS ? header : undefined;
}

export class HashTableFile {
  readonly path: string;
  readonly header: TableHeader;
  readonly pages: number;
  /** Why nothing at all can be read from it. It then behaves as one page of damaged slots. */
  readonly unreadableReason: string | undefined;
  readonly #file: File | undefined;

  /** Throws NewerFormatError. */
  static async open(fs: FileSystem, path: string, mode: OpenMode): Promise<HashTableFile> {
    if ((await fs.size(path)) === undefined) return HashTableFile.lost(path, 'it is missing');
    const file = await fs.open(path, mode);
    let table: HashTableFile | undefined;
    try {
      const headerBytes = Buffer.alloc(HEADER_CHECKSUM_AT + 4);
      await file.read(headerBytes, 0);
      const header = decodeTableHeader(path, headerBytes);
      if (!header) return HashTableFile.lost(path, 'it does not begin as a hash table does');
      return (table = new HashTableFile(path, header, file));
    } finally {
      if (!table) await file.close();
    }
  }

  static lost(path: string, why: string): HashTableFile {
    return new HashTableFile(path, { seed: 0, pageBits: 0, createdDay: 0, lastRestoreMs: 0 }, undefined, why);
  }

  constructor(path: string, header: TableHeader, file: File | undefined, unreadableReason?: string) {
    this.path = path;
    this.header = header;
    this.pages = pageCount(header);
    this.unreadableReason = unreadableReason;
    this.#file = file;
  }

  get sizeBytes(): number {
    return pagePosition(this.pages);
  }

  hashOf(key: Buffer): number {
    return hashKey(key, this.header.seed);
  }

  /** What is past the end of the file reads as damage. */
  async readSlots(first: number, count: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(count * RECORD_BYTES);
    const length = (await this.#file?.read(bytes, PAGE_BYTES + first * RECORD_BYTES)) ?? 0;
    return length < bytes.length ? bytes.fill(0, length) : bytes;
  }

  async writePages(first: number, bytes: Buffer): Promise<void> {
    await this.#file?.write([bytes], pagePosition(first));
  }

  async sync(): Promise<void> {
    await this.#file?.sync();
  }

  async close(): Promise<void> {
    await this.#file?.close();
  }

  /** With `salvage`, a page that the disk cannot read is reported as damage instead of throwing. */
  async *scan({ salvage = false } = {}): AsyncGenerator<ScanBatch, void> {
    let chainStart = 0;
    for (let first = 0; first < this.pages; first += SPAN_PAGES) {
      let span = this.#decode(await this.#readSpan(first, salvage), first, chainStart);
      // Read again before reporting damage, since the first read may have overlapped a write.
      if (span.damage.length > 0) {
        span = this.#decode(await this.#readSpan(first, salvage), first, chainStart);
      }
      ({ chainStart } = span);
      const belowPage = first + SPAN_PAGES < this.pages ? chainStart : Infinity;
      yield {
        slots: span.slots,
        damage: span.damage,
        belowHash: belowPage * 2 ** (32 - this.header.pageBits),
      };
    }
  }

  async #readSpan(
    first: number,
    salvage: boolean,
    count = Math.min(SPAN_PAGES, this.pages - first),
  ): Promise<Buffer> {
    try {
      return await this.readSlots(first * PAGE_SLOTS, count * PAGE_SLOTS);
    } catch (error) {
      if (!salvage || !hasCode(error, 'EIO')) throw error;
      if (count === 1) return Buffer.alloc(PAGE_BYTES);
      const pages = [];
      for (let page = first; page < first + count; page++) pages.push(await this.#readSpan(page, true, 1));
      return Buffer.concat(pages);
    }
  }

  /** A chain is a run of full pages and the one after it. Its records have their homes within it. */
  #decode(
    bytes: Buffer,
    first: number,
    chainStart: number,
  ): Omit<ScanBatch, 'belowHash'> & { chainStart: number } {
    const [slots, damage]: [Slot[], DamagedSlot[]] = [[], []];
    for (let page = first, start = 0; start < bytes.length; page++, start += PAGE_BYTES) {
      const end = usedEnd(bytes, start);
      let full = end === start + PAGE_BYTES;
      for (let index = page * PAGE_SLOTS, at = start; at < end; index++, at += RECORD_BYTES) {
        if (isFree(bytes, at)) {
          full = false;
          continue;
        }
        const record = decodeRecord(bytes, at);
        const hash = record ? this.hashOf(record.key) : 0;
        const home = homeOf(this.header, hash);
        if (!record) damage.push({ index, firstHome: chainStart, lastHome: page });
        else if (home < chainStart || home > page) {
          damage.push({ index, firstHome: home, lastHome: home, record });
        } else slots.push({ index, hash, record });
      }
      if (!full) chainStart = page + 1;
    }
    return { slots, damage, chainStart };
  }
}

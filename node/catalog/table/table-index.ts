// The end of a table: where its blocks are, the last key and highest version of each, its first key and its
// filter. It is used as it lies on disk, at about four bytes of memory a row. See docs/formats/catalog.md.

import { crc32, crc32c } from '@node-rs/crc32';
import { DamageError } from '../../disk/errors.js';
import { type FileFormat, hasHeader, HEADER_BYTES } from '../../disk/file-header.js';
import type { File } from '../../disk/file-system.js';
import { compareBytes, firstIndex } from '../rows/bytes.js';
import { MAX_KEY_BYTES, MIN_KEY_BYTES } from '../rows/key.js';
import { filterMayContain } from './bloom-filter.js';

export const TABLE_FORMAT: FileFormat = { magic: 'pstable\n', version: 1 };

/** For each block: where it ends in the file, where its last key ends in the index, and its highest version. */
const SLOT_BYTES = 16;
const FOOTER_BYTES = 24;
// The footer's fields, counted back from the end of the file.
const BLOCKS = 24;
const ROWS = 20;
const FIRST_KEY_BYTES = 16;
const INDEX_START = 12;
const TABLE_CHECKSUM = 8;
const INDEX_CHECKSUM = 4;
/** Far above what a table of ours has. It bounds what a wrong footer can make a reader allocate. */
const MAX_INDEX_BYTES = 64 << 20;

export interface BlockSummary {
  end: number;
  lastKey: Buffer;
  highestMicros: number;
}

export class TableIndex {
  readonly blocks: number;
  readonly rows: number;
  /** The size of the whole table file. */
  readonly sizeBytes: number;
  /** CRC-32 of the header and all blocks. */
  readonly checksum: number;
  readonly #bytes: Buffer;
  readonly #firstKeyEnd: number;
  readonly #filter: Buffer;

  /** Throws DamageError unless every position in it is in order and in bounds. */
  constructor(path: string, bytes: Buffer) {
    const field = (back: number): number => bytes.readUInt32LE(bytes.length - back);
    if (field(INDEX_CHECKSUM) !== crc32c(bytes.subarray(0, -INDEX_CHECKSUM))) {
      throw new DamageError(path, 'the checksum of its index does not match');
    }
    this.#bytes = bytes;
    this.blocks = field(BLOCKS);
    this.rows = field(ROWS);
    this.sizeBytes = field(INDEX_START) + bytes.length;
    this.checksum = field(TABLE_CHECKSUM);
    this.#firstKeyEnd = this.blocks * SLOT_BYTES + field(FIRST_KEY_BYTES);
    if (!this.#isInOrder(field(INDEX_START))) throw new DamageError(path, 'its index is out of order');
    this.#filter = bytes.subarray(this.#keyEnd(this.blocks - 1), -FOOTER_BYTES);
  }

  get firstKey(): Buffer {
    return this.#bytes.subarray(this.blocks * SLOT_BYTES, this.#firstKeyEnd);
  }

  lastKey(block = this.blocks - 1): Buffer {
    return this.#bytes.subarray(this.#keyEnd(block - 1), this.#keyEnd(block));
  }

  /** A block's offset in the file. One past the last block gives the offset of the index. */
  blockStart(block: number): number {
    return block === 0 ? HEADER_BYTES : this.#bytes.readUInt32LE((block - 1) * SLOT_BYTES);
  }

  highestMicros(block: number): number {
    return this.#bytes.readDoubleLE(block * SLOT_BYTES + 8);
  }

  /** The first block with a key at or after the target, or `blocks`. */
  blockOf(target: Buffer): number {
    return firstIndex(
      this.blocks,
      (block) =>
        compareBytes(this.#bytes, this.#keyEnd(block - 1), this.#keyEnd(block), target, 0, target.length) >=
        0,
    );
  }

  mayContain(prefixHash: number): boolean {
    return filterMayContain(this.#filter, prefixHash);
  }

  #keyEnd(block: number): number {
    return block < 0 ? this.#firstKeyEnd : this.#bytes.readUInt32LE(block * SLOT_BYTES + 4);
  }

  #isInOrder(indexStart: number): boolean {
    const isKeyLength = (length: number): boolean => length >= MIN_KEY_BYTES && length <= MAX_KEY_BYTES;
    const filterEnd = this.#bytes.length - FOOTER_BYTES;
    if (this.blocks === 0 || this.#firstKeyEnd >= filterEnd || !isKeyLength(this.firstKey.length)) {
      return false;
    }
    for (let block = 0; block < this.blocks; block++) {
      if (this.blockStart(block + 1) <= this.blockStart(block)) return false;
      if (!isKeyLength(this.#keyEnd(block) - this.#keyEnd(block - 1))) return false;
    }
    return this.blockStart(this.blocks) === indexStart && this.#keyEnd(this.blocks - 1) < filterEnd;
  }
}

/** Extends a table's checksum. It is CRC-32, because under CRC32C the blocks' own checksums would cancel out. */
export function extendChecksum(checksum: number, bytes: Buffer): number {
  return crc32(bytes, checksum);
}

export function encodeIndex(table: {
  blocks: readonly BlockSummary[];
  firstKey: Buffer;
  filter: Buffer;
  rows: number;
  checksum: number;
}): Buffer {
  const { blocks, firstKey } = table;
  const slots = Buffer.alloc(blocks.length * SLOT_BYTES);
  let keyEnd = slots.length + firstKey.length;
  for (const [block, { end, lastKey, highestMicros }] of blocks.entries()) {
    slots.writeUInt32LE(end, block * SLOT_BYTES);
    slots.writeUInt32LE((keyEnd += lastKey.length), block * SLOT_BYTES + 4);
    slots.writeDoubleLE(highestMicros, block * SLOT_BYTES + 8);
  }
  const lastKeys = blocks.map(({ lastKey }) => lastKey);
  const bytes = Buffer.concat([slots, firstKey, ...lastKeys, table.filter, Buffer.alloc(FOOTER_BYTES)]);
  const setField = (back: number, value: number): number => bytes.writeUInt32LE(value, bytes.length - back);
  setField(BLOCKS, blocks.length);
  setField(ROWS, table.rows);
  setField(FIRST_KEY_BYTES, firstKey.length);
  setField(INDEX_START, blocks.at(-1)?.end ?? 0);
  setField(TABLE_CHECKSUM, table.checksum);
  setField(INDEX_CHECKSUM, crc32c(bytes.subarray(0, -INDEX_CHECKSUM)));
  return bytes;
}

export async function readExactly(file: File, path: string, start: number, end: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(end - start);
  if ((await file.read(bytes, start)) < bytes.length) {
    throw new DamageError(path, `it ends before byte ${end}`);
  }
  return bytes;
}

/** Throws DamageError or NewerFormatError. */
export async function readIndex(file: File, path: string): Promise<TableIndex> {
  const sizeBytes = await file.size();
  if (!hasHeader(path, await readExactly(file, path, 0, HEADER_BYTES), TABLE_FORMAT)) {
    throw new DamageError(path, 'it does not begin as a table does');
  }
  const start = (await readExactly(file, path, sizeBytes - INDEX_START, sizeBytes)).readUInt32LE();
  if (sizeBytes - start < FOOTER_BYTES || sizeBytes - start > MAX_INDEX_BYTES) {
    throw new DamageError(path, 'it does not end as a table does');
  }
  return new TableIndex(path, await readExactly(file, path, start, sizeBytes));
}

// Turns entries, given in key order, into the bytes of one table. It does no I/O: the caller takes the bytes as
// they become ready.

import { encodeHeader, HEADER_BYTES } from '../../disk/file-header.js';
import { copyBytes } from '../rows/bytes.js';
import { type Entry, MAX_KEY_BYTES, microsOf, VERSION_BYTES } from '../rows/key.js';
import { BlockBuilder } from './block.js';
import { buildFilter, hashPrefix } from './bloom-filter.js';
import { type BlockSummary, encodeIndex, extendChecksum, TABLE_FORMAT } from './table-index.js';

/** The index holds a key for each block, in memory, so blocks grow in proportion to keys longer than this. */
const LONG_KEY_BYTES = 128;

export class TableBuilder {
  /** The size of what `take` would return. */
  readyBytes = 0;
  readonly #blockBytes: number;
  readonly #block = new BlockBuilder();
  readonly #blocks: BlockSummary[] = [];
  readonly #nameHashes: number[] = [];
  readonly #lastKey = Buffer.allocUnsafe(MAX_KEY_BYTES);
  #lastKeyBytes = 0;
  #firstKey = Buffer.alloc(0);
  #highestMicros = 0;
  #rows = 0;
  #ready: Buffer[] = [];
  #position = 0;
  #checksum = 0;

  constructor(blockBytes: number) {
    this.#blockBytes = blockBytes;
    this.#emit(encodeHeader(TABLE_FORMAT));
  }

  /** Roughly, without the index. */
  get sizeBytes(): number {
    return this.#position - HEADER_BYTES + this.#block.sizeBytes;
  }

  add(entry: Entry): void {
    const { bytes, start, split } = entry;
    const lastKey = this.#lastKey;
    const keyBytes = split - start;
    const limit = Math.min(keyBytes, this.#lastKeyBytes);
    let shared = 0;
    while (shared < limit && bytes[start + shared] === lastKey[shared]) shared++;
    if (shared === keyBytes || (shared < limit && bytes[start + shared]! < lastKey[shared]!)) {
      throw new Error('the keys of a table must ascend');
    }
    if (this.#rows++ === 0) this.#firstKey = Buffer.from(bytes.subarray(start, split));
    if (shared < keyBytes - VERSION_BYTES) {
      this.#nameHashes.push(hashPrefix(bytes, start, split - VERSION_BYTES));
    }
    this.#lastKeyBytes = copyBytes(bytes, start + shared, split, lastKey, shared);
    this.#highestMicros = Math.max(this.#highestMicros, microsOf(entry));
    this.#block.add(entry, shared);
    if (this.#block.sizeBytes >= this.#blockBytes * Math.max(1, keyBytes / LONG_KEY_BYTES)) this.#endBlock();
  }

  take(): Buffer[] {
    this.readyBytes = 0;
    return this.#ready.splice(0);
  }

  /** Needs at least one entry. Returns the index, which is also the last of what `take` then returns. */
  finish(): Buffer {
    if (this.#block.sizeBytes > 0) this.#endBlock();
    const index = encodeIndex({
      blocks: this.#blocks,
      firstKey: this.#firstKey,
      filter: buildFilter(this.#nameHashes),
      rows: this.#rows,
      checksum: this.#checksum,
    });
    this.#emit(index);
    return index;
  }

  #endBlock(): void {
    this.#emit(this.#block.finish(this.#position));
    const lastKey = Buffer.from(this.#lastKey.subarray(0, this.#lastKeyBytes));
    this.#blocks.push({ end: this.#position, lastKey, highestMicros: this.#highestMicros });
    this.#highestMicros = 0;
  }

  #emit(bytes: Buffer): void {
    this.#ready.push(bytes);
    this.readyBytes += bytes.length;
    this.#position += bytes.length;
    this.#checksum = extendChecksum(this.#checksum, bytes);
  }
}

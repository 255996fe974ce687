// Reads one blob. Every byte that it returns has been checked, and its log stays until it is released.

import { DamageError } from '../disk/errors.js';
import type { FileCache } from '../disk/file-cache.js';
import {
  BLOCK_BYTES,
  blockPosition,
  blocksAreIntact,
  decodeMetadata,
  type EntryMetadata,
  HEAD_BYTES,
  joinBlocks,
} from './log/entry.js';
import type { BlobLog } from './log/log-pool.js';
import { type BlobRecord, isTrash } from './table/blob-record.js';

/** What `chunks` reads at a time. */
const CHUNK_BYTES = 4 * BLOCK_BYTES;

export class BlobReader {
  readonly record: BlobRecord;
  readonly #files: FileCache;
  readonly #log: BlobLog;
  #released = false;

  constructor(files: FileCache, log: BlobLog, record: BlobRecord) {
    this.record = record;
    this.#files = files;
    this.#log = log;
    log.readers++;
  }

  get sizeBytes(): number {
    return this.record.sizeBytes;
  }

  /** Whether it was in trash when it was looked up. */
  get trash(): boolean {
    return isTrash(this.record);
  }

  /** Reads and checks only the blocks that the range touches. Throws DamageError. */
  async read(offset: number, length: number, allocate?: (length: number) => Buffer): Promise<Buffer> {
    const { key, sizeBytes } = this.record;
    const end = offset + length;
    if (
      !Number.isInteger(offset) ||
      !Number.isInteger(end) ||
      offset < 0 ||
      end < offset ||
      end > sizeBytes
    ) {
      throw new RangeError(`bytes ${offset} to ${end} are not within a blob of ${sizeBytes}`);
    }
    if (length === 0) return Buffer.alloc(0);
    const first = offset - (offset % BLOCK_BYTES);
    const last = Math.min(Math.ceil(end / BLOCK_BYTES) * BLOCK_BYTES, sizeBytes);
    const stored = await this.#readStored(
      blockPosition(first),
      blockPosition(last) - blockPosition(first),
      allocate,
    );
    if (!blocksAreIntact(key, stored, first)) {
      throw this.#damage(`does not match its checksum in bytes ${first} to ${last}`);
    }
    joinBlocks(stored);
    return stored.subarray(offset - first, end - first);
  }

  async *chunks(start = 0, end = this.sizeBytes): AsyncGenerator<Buffer, void> {
    for (let at = start; at < end;) {
      const next = Math.min(at - (at % CHUNK_BYTES) + CHUNK_BYTES, end);
      yield await this.read(at, next - at);
      at = next;
    }
  }

  /** Throws DamageError. */
  async metadata(): Promise<EntryMetadata> {
    const head = await this.#readStored(0, HEAD_BYTES);
    const metadata = decodeMetadata(
      head,
      await this.#readStored(blockPosition(this.sizeBytes), this.record.noteBytes),
    );
    if (!metadata) throw this.#damage('has a head or a note that does not match its checksum');
    return metadata;
  }

  /** A second call does nothing. */
  release(): void {
    if (this.#released) return;
    this.#released = true;
    if (--this.#log.readers === 0) this.#log.onUnread?.();
  }

  async #readStored(
    position: number,
    length: number,
    allocate?: (length: number) => Buffer,
  ): Promise<Buffer> {
    if (this.#released) throw new Error('the reader is released');
    const bytes = allocate?.(length) ?? Buffer.allocUnsafe(length);
    const found = await this.#files.use(this.#log.path, (file) =>
      file.read(bytes, this.record.offset + position),
    );
    if (found < length) throw this.#damage('is cut short');
    return bytes;
  }

  #damage(problem: string): DamageError {
    const { key, offset } = this.record;
    return new DamageError(this.#log.path, `blob ${key.toString('hex')} at byte ${offset} ${problem}`);
  }
}

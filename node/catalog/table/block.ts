// A block is a few kilobytes of entries, the unit of reading, checking and caching. On disk each key omits what
// it shares with the one before, and the whole is compressed if that pays. In memory every key is whole.

import { crc32c } from '@node-rs/crc32';
import { compressSync, uncompressSync } from 'lz4-napi';
import {
  ByteReader,
  compareBytes,
  copyBytes,
  firstIndex,
  MalformedError,
  writeVarint,
} from '../rows/bytes.js';
import type { Entry } from '../rows/key.js';
import { checkLengths } from '../rows/row-codec.js';

/** A checksum, the payload's length and its compression. */
const FRAME_BYTES = 9;
/** What a reader will allocate for one block. The largest row fits with room to spare. */
const MAX_BLOCK_BYTES = 4 << 20;
/** The count of bytes that the entries take once their keys are whole. */
const SIZE_BYTES = 4;
const RAW = 0;
const LZ4 = 1;

export class Block {
  readonly bytes: Buffer;
  /** Where each key and each value begins, in turn, and then the end. */
  readonly bounds: readonly number[];
  readonly count: number;

  constructor(bytes: Buffer, bounds: readonly number[]) {
    this.bytes = bytes;
    this.bounds = bounds;
    this.count = bounds.length >> 1;
  }

  entry(index: number): Entry {
    const { bytes, bounds } = this;
    return { bytes, start: bounds[2 * index]!, split: bounds[2 * index + 1]!, end: bounds[2 * index + 2]! };
  }

  /** The first entry at or after the target, or `count`. */
  indexOf(target: Buffer): number {
    const { bytes, bounds } = this;
    return firstIndex(
      this.count,
      (index) =>
        compareBytes(bytes, bounds[2 * index]!, bounds[2 * index + 1]!, target, 0, target.length) >= 0,
    );
  }
}

export class BlockBuilder {
  /** The size of the entries added since the last `finish`, before prefix compression. */
  sizeBytes = 0;
  #buffer = Buffer.allocUnsafeSlow(1024);
  #used = SIZE_BYTES;

  /** `sharedBytes` is how much of its key the previous entry also has. */
  add({ bytes, start, split, end }: Entry, sharedBytes: number): void {
    const shared = this.sizeBytes === 0 ? 0 : sharedBytes;
    const neededBytes = this.#used + 9 + end - start;
    if (neededBytes > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], 2 * neededBytes);
    const buffer = this.#buffer;
    let at = writeVarint(buffer, this.#used, shared);
    at = writeVarint(buffer, at, split - start - shared);
    at = writeVarint(buffer, at, end - split);
    this.#used = copyBytes(bytes, start + shared, end, buffer, at);
    this.sizeBytes += end - start;
  }

  /** The block as stored. Its checksum covers its position, so it is valid nowhere else. */
  finish(position: number): Buffer {
    this.#buffer.writeUInt32LE(this.sizeBytes);
    const raw = this.#buffer.subarray(0, this.#used);
    const compressed = compressSync(raw);
    const payload = compressed.length < raw.length - (raw.length >> 3) ? compressed : raw;
    const stored = Buffer.allocUnsafe(FRAME_BYTES + payload.length);
    stored.writeUInt32LE(payload.length, 4);
    stored[8] = payload === raw ? RAW : LZ4;
    stored.set(payload, FRAME_BYTES);
    stored.writeUInt32LE(crc32c(stored.subarray(4), position));
    this.sizeBytes = 0;
    this.#used = SIZE_BYTES;
    return stored;
  }
}

/** The length of the block that seems to begin here, unchecked. Undefined if none can. */
export function claimedLength(bytes: Buffer, at: number): number | undefined {
  if (at + FRAME_BYTES > bytes.length || bytes[at + 8]! > LZ4) return undefined;
  const length = FRAME_BYTES + bytes.readUInt32LE(at + 4);
  return length > FRAME_BYTES && length <= MAX_BLOCK_BYTES && at + length <= bytes.length
    ? length
    : undefined;
}

/** Throws MalformedError. The result shares no memory with `stored`. */
export function decodeBlock(stored: Buffer, position: number): Block {
  const sound =
    claimedLength(stored, 0) === stored.length &&
    stored.readUInt32LE() === crc32c(stored.subarray(4), position);
  if (!sound) throw new MalformedError('its checksum does not match');
  const payload = stored.subarray(FRAME_BYTES);
  return expand(stored[8] === LZ4 ? uncompress(payload) : payload);
}

function leadingSize(bytes: Buffer): number {
  const size = bytes.length < SIZE_BYTES ? 0 : bytes.readUInt32LE();
  if (size === 0 || size > MAX_BLOCK_BYTES) throw new MalformedError(`it claims to hold ${size} bytes`);
  return size;
}

function uncompress(payload: Buffer): Buffer {
  leadingSize(payload);
  try {
    return uncompressSync(payload);
  } catch {
    throw new MalformedError('it does not decompress');
  }
}

function expand(raw: Buffer): Block {
  const bytes = Buffer.allocUnsafeSlow(leadingSize(raw));
  const bounds = [0];
  let at = 0;
  let previousStart = 0;
  let previousKeyBytes = 0;
  for (const reader = new ByteReader(raw, SIZE_BYTES); reader.remaining > 0;) {
    const shared = reader.varint();
    const unshared = reader.varint();
    const valueBytes = reader.varint();
    checkLengths(shared + unshared, valueBytes);
    if (shared > previousKeyBytes || at + shared + unshared + valueBytes > bytes.length) {
      throw new MalformedError('an entry does not fit');
    }
    const from = reader.skip(unshared + valueBytes);
    const sharedEnd = copyBytes(bytes, previousStart, previousStart + shared, bytes, at);
    previousStart = at;
    previousKeyBytes = shared + unshared;
    at = copyBytes(raw, from, from + unshared + valueBytes, bytes, sharedEnd);
    bounds.push(at - valueBytes, at);
  }
  if (at !== bytes.length) throw new MalformedError('its entries do not fill it');
  return new Block(bytes, bounds);
}

// An entry is one blob in a log, with all that is needed to find it again without a table:
//
//   head: marker, record, exact expiry, checksum | blocks: up to 64 KiB and a checksum, each | note
//
// An entry does not contain its own position. So compaction copies it byte for byte, and a corrupt entry still fails
// its checksums afterwards.

import { crc32c } from '@node-rs/crc32';
import {
  type BlobRecord,
  dayOf,
  decodeRecord,
  encodeRecord,
  expiresDayOf,
  KEY_BYTES,
  NEVER,
  RECORD_BYTES,
} from '../table/blob-record.js';
import { shortCrc32c } from '../table/short-hashes.js';

/** Random for each hashstore, so that no blob's bytes can pass for an entry. */
export const MARKER_BYTES = 8;
export const BLOCK_BYTES = 65_536;
const CHECKSUM_BYTES = 4;
const EXPIRY_AT = MARKER_BYTES + RECORD_BYTES;
const CHECKSUM_AT = EXPIRY_AT + 8;
export const HEAD_BYTES = CHECKSUM_AT + CHECKSUM_BYTES;

export interface EntryMetadata {
  /** Infinity if it never expires. */
  expiresAtMs: number;
  note: Buffer;
}

/** Maps a blob offset to a position within its entry. The offset must be a block boundary or the blob's end. */
export function blockPosition(offset: number): number {
  return HEAD_BYTES + offset + Math.ceil(offset / BLOCK_BYTES) * CHECKSUM_BYTES;
}

export function entryBytes({ sizeBytes, noteBytes }: Pick<BlobRecord, 'sizeBytes' | 'noteBytes'>): number {
  return blockPosition(sizeBytes) + noteBytes;
}

/** A block's checksum depends on its key and its place, so that a misdirected read never passes. */
function blockSeed(keyChecksum: number, offset: number): number {
  return (keyChecksum + Math.floor(offset / BLOCK_BYTES)) >>> 0;
}

function metadataChecksum(head: Buffer, note: Buffer): number {
  return crc32c(note, shortCrc32c(head, 0, CHECKSUM_AT));
}

/** Takes a blob's bytes as they come, and copies none of them. */
export class EntryEncoder {
  sizeBytes = 0;
  readonly #key: Buffer;
  readonly #keyChecksum: number;
  #checksum = 0;

  constructor(key: Buffer) {
    this.#key = key;
    this.#keyChecksum = shortCrc32c(key, 0, KEY_BYTES);
  }

  /** Returns what to write next. */
  add(bytes: Uint8Array): Uint8Array[] {
    const parts = [];
    for (let at = 0; at < bytes.length;) {
      const filled = this.sizeBytes % BLOCK_BYTES;
      const part = bytes.subarray(at, (at += BLOCK_BYTES - filled));
      if (filled === 0) this.#checksum = blockSeed(this.#keyChecksum, this.sizeBytes);
      this.#checksum = crc32c(part, this.#checksum);
      this.sizeBytes += part.length;
      parts.push(part);
      if (this.sizeBytes % BLOCK_BYTES === 0) parts.push(this.#encodeChecksum());
    }
    return parts;
  }

  /** Returns the end of the last block, once all bytes are added. */
  finish(): Uint8Array[] {
    return this.sizeBytes % BLOCK_BYTES === 0 ? [] : [this.#encodeChecksum()];
  }

  /** Encodes the entry's head. The caller fills in the record's log and offset. */
  head(
    marker: Buffer,
    { expiresAtMs, note }: EntryMetadata,
    nowMs: number,
  ): { head: Buffer; record: BlobRecord } {
    const record = {
      key: this.#key,
      log: 0,
      offset: 0,
      sizeBytes: this.sizeBytes,
      noteBytes: note.length,
      createdDay: dayOf(nowMs),
      expiresDay: expiresDayOf(expiresAtMs),
      trashDay: NEVER,
    };
    const head = Buffer.allocUnsafe(HEAD_BYTES);
    head.set(marker);
    encodeRecord(record, head, MARKER_BYTES);
    head.writeDoubleLE(expiresAtMs, EXPIRY_AT);
    head.writeUInt32LE(metadataChecksum(head, note), CHECKSUM_AT);
    return { head, record };
  }

  #encodeChecksum(): Buffer {
    const bytes = Buffer.allocUnsafe(CHECKSUM_BYTES);
    bytes.writeUInt32LE(this.#checksum);
    return bytes;
  }
}

export function decodeHead(head: Buffer): BlobRecord | undefined {
  return head.length < HEAD_BYTES ? undefined : decodeRecord(head, MARKER_BYTES);
}

/** Undefined if either part is damaged. */
export function decodeMetadata(head: Buffer, note: Buffer): EntryMetadata | undefined {
  if (metadataChecksum(head, note) !== head.readUInt32LE(CHECKSUM_AT)) return undefined;
  return { expiresAtMs: head.readDoubleLE(EXPIRY_AT), note };
}

/** Verifies the checksums of whole stored blocks. `offset` is where the first of them begins in the blob. */
export function blocksAreIntact(key: Buffer, stored: Buffer, offset: number): boolean {
  const keyChecksum = shortCrc32c(key, 0, KEY_BYTES);
  for (let at = 0; at < stored.length; at += BLOCK_BYTES + CHECKSUM_BYTES, offset += BLOCK_BYTES) {
    const end = Math.min(at + BLOCK_BYTES, stored.length - CHECKSUM_BYTES);
    if (crc32c(stored.subarray(at, end), blockSeed(keyChecksum, offset)) !== stored.readUInt32LE(end)) {
      return false;
    }
  }
  return true;
}

/** Closes the gaps that the checksums leave, in place. The blob's bytes are then at the front. */
export function joinBlocks(stored: Buffer): void {
  const stride = BLOCK_BYTES + CHECKSUM_BYTES;
  for (let block = 1; block * stride < stored.length; block++) {
    stored.copyWithin(block * BLOCK_BYTES, block * stride, block * stride + BLOCK_BYTES);
  }
}

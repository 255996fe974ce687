// A record says where a blob is and how long it lives, in the 64 bytes of a table's slot. Times are whole days
// since the epoch. See docs/formats/hashstore.md.

import { DAY_MS } from '../../../common/async/clock.js';
import { shortCrc32c, wordAt } from './short-hashes.js';

export const KEY_BYTES = 32;
export const RECORD_BYTES = 64;
export const MAX_BLOB_BYTES = 2 ** 32 - 1;
export const MAX_NOTE_BYTES = 2 ** 16 - 1;
/** The `expiresDay` or `trashDay` that means never. It is above every real day, so zeroed bytes cannot mean it. */
export const NEVER = 2 ** 24 - 1;

const CHECKSUM_AT = 60;

export interface BlobRecord {
  key: Buffer;
  log: number;
  /** Where the entry begins in its log. */
  offset: number;
  sizeBytes: number;
  noteBytes: number;
  createdDay: number;
  /** The expiry, rounded up to a whole day. */
  expiresDay: number;
  trashDay: number;
}

/** Times outside the days that a record can hold count as the nearest of them. */
export function dayOf(timeMs: number): number {
  return Math.min(Math.max(Math.floor(timeMs / DAY_MS), 0), NEVER - 1);
}

export function expiresDayOf(expiresAtMs: number): number {
  return expiresAtMs === Infinity ? NEVER : dayOf(Math.ceil(expiresAtMs / DAY_MS) * DAY_MS);
}

export function isTrash({ trashDay }: BlobRecord): boolean {
  return trashDay !== NEVER;
}

/** For maps and sets. */
export function idOf(key: Buffer): string {
  return key.toString('latin1');
}

export function encodeRecord(record: BlobRecord, into: Buffer, at: number): void {
  into.set(record.key, at);
  into.writeUIntLE(record.log, at + 32, 6);
  into.writeUIntLE(record.offset, at + 38, 6);
  into.writeUInt32LE(record.sizeBytes, at + 44);
  into.writeUInt16LE(record.noteBytes, at + 48);
  into.writeUIntLE(record.createdDay, at + 50, 3);
  into.writeUIntLE(record.expiresDay, at + 53, 3);
  into.writeUInt32LE(record.trashDay, at + 56);
  into.writeUInt32LE(shortCrc32c(into, at, at + CHECKSUM_AT), at + CHECKSUM_AT);
}

/** Undefined if the checksum does not match. The key shares its memory with the bytes. */
export function decodeRecord(bytes: Buffer, at: number): BlobRecord | undefined {
  if (bytes.length < at + RECORD_BYTES) return undefined;
  if (shortCrc32c(bytes, at, at + CHECKSUM_AT) !== wordAt(bytes, at + CHECKSUM_AT) >>> 0) return undefined;
  return {
    key: bytes.subarray(at, at + KEY_BYTES),
    log: sixBytesAt(bytes, at + 32),
    offset: sixBytesAt(bytes, at + 38),
    sizeBytes: wordAt(bytes, at + 44) >>> 0,
    noteBytes: wordAt(bytes, at + 48) & 0xffff,
    createdDay: wordAt(bytes, at + 50) & 0xffffff,
    expiresDay: wordAt(bytes, at + 53) & 0xffffff,
    trashDay: wordAt(bytes, at + 56) & 0xffffff,
  };
}

function sixBytesAt(bytes: Buffer, at: number): number {
  return (wordAt(bytes, at) >>> 0) + (wordAt(bytes, at + 4) & 0xffff) * 2 ** 32;
}

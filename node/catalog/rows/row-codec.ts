// Rows as bytes. A record is a key and a value with their lengths in front: the write-ahead log holds records,
// and so, behind a version byte, does the note beside each blob. See docs/formats/catalog.md.

import { NewerFormatError } from '../../disk/errors.js';
import { ByteReader, copyBytes, MalformedError, writeVarint } from './bytes.js';
import { type Entry, idOf, keyOf, MAX_KEY_BYTES, MIN_KEY_BYTES } from './key.js';
import { type BlobReference, KEY_SPACES, type Row, type RowAddress, type StoredRow } from './row.js';

const NOTE_VERSION = 1;
/** Room for 10,000 parts, each with two blobs and a checksum. Feature level 1 has no row above half of this. */
const MAX_VALUE_BYTES = 2 << 20;
const HASH_BYTES = 32;
const VERSION_BYTES = 12;
const MAX_VARINT_BYTES = 8;
/** The flags, two times, a hash, two versions and five numbers. */
const FIXED_BYTES = 1 + 2 * 8 + HASH_BYTES + 2 * VERSION_BYTES + 5 * MAX_VARINT_BYTES;

const DELETED = 1;
const EXPIRES = 2;
const HASHED = 4;
const TRASHED = 8;
const HAS_PARENT = 16;
const REPEATS = 32;
const COPIED = 64;

function writeCount(to: Buffer, at: number, field: string, value: number): number {
  if (!Number.isSafeInteger(value) || value < 0) throw new RangeError(`a row's ${field} cannot be ${value}`);
  return writeVarint(to, at, value);
}

function writeTime(to: Buffer, at: number, field: string, value: number): number {
  if (!Number.isFinite(value)) throw new RangeError(`a row's ${field} cannot be ${value}`);
  return to.writeDoubleLE(value, at);
}

function writeHex(to: Buffer, at: number, field: string, hex: string, sizeBytes = HASH_BYTES): number {
  if (hex.length !== 2 * sizeBytes || to.write(hex, at, 'hex') !== sizeBytes) {
    throw new RangeError(`a row's ${field} must be ${2 * sizeBytes} hex digits`);
  }
  return at + sizeBytes;
}

function encodeValue(row: StoredRow): Buffer {
  if (!isTextMap(row.metadata)) throw new RangeError("a row's metadata must be a map of strings");
  const json = JSON.stringify(row.metadata);
  const metadata = json === '{}' ? '' : json;
  const blobsBytes = row.blobs.length * (HASH_BYTES + MAX_VARINT_BYTES);
  const value = Buffer.allocUnsafe(FIXED_BYTES + blobsBytes + Buffer.byteLength(metadata));
  value[0] =
    (row.deleted ? DELETED : 0) |
    (row.expiresAtMs === undefined ? 0 : EXPIRES) |
    (row.sha256 === '' ? 0 : HASHED) |
    (row.trashed ? TRASHED : 0) |
    (row.parent === undefined ? 0 : HAS_PARENT) |
    (row.original === undefined ? 0 : REPEATS) |
    (row.copied ? COPIED : 0);
  let at = writeCount(value, 1, 'tenure', row.tenure);
  if (row.trashed) {
    at = writeCount(value, at, 'trash day', row.trashed.day);
    at = writeCount(value, at, 'restore number', row.trashed.restore);
  }
  if (row.parent !== undefined) at = writeHex(value, at, 'parent', row.parent, VERSION_BYTES);
  if (row.original !== undefined) at = writeHex(value, at, 'original', row.original, VERSION_BYTES);
  at = writeTime(value, at, 'time', row.writtenAtMicros);
  if (row.expiresAtMs !== undefined) at = writeTime(value, at, 'expiry', row.expiresAtMs);
  at = writeCount(value, at, 'size', row.sizeBytes);
  if (row.sha256 !== '') at = writeHex(value, at, 'SHA-256', row.sha256);
  at = writeVarint(value, at, row.blobs.length);
  for (const blob of row.blobs) {
    at = writeCount(value, writeHex(value, at, 'blob key', blob.key), 'blob size', blob.sizeBytes);
  }
  if (metadata !== '') at += value.write(metadata, at);
  return value.subarray(0, at);
}

/** Throws RangeError for a row that would not read back as it is. */
export function encodeRecord(row: StoredRow): Buffer {
  if (!KEY_SPACES.includes(row.space)) throw new RangeError(`there is no space ${JSON.stringify(row.space)}`);
  if (/\p{Surrogate}/u.test(row.name)) throw new RangeError("a row's name must be valid Unicode");
  const key = keyOf(row);
  const value = encodeValue(row);
  if (key.length > MAX_KEY_BYTES) throw new RangeError(`a row's key is limited to ${MAX_KEY_BYTES} bytes`);
  if (value.length > MAX_VALUE_BYTES) throw new RangeError(`a row is limited to ${MAX_VALUE_BYTES} bytes`);
  const record = Buffer.allocUnsafe(2 * MAX_VARINT_BYTES + key.length + value.length);
  let at = writeVarint(record, writeVarint(record, 0, key.length), value.length);
  at = copyBytes(key, 0, key.length, record, at);
  return record.subarray(0, copyBytes(value, 0, value.length, record, at));
}

/** Finds the entries of records that lie end to end. */
export function splitRecords(bytes: Buffer): Entry[] {
  const entries = [];
  for (const reader = new ByteReader(bytes); reader.remaining > 0;) {
    const keyBytes = reader.varint();
    const valueBytes = reader.varint();
    checkLengths(keyBytes, valueBytes);
    const start = reader.skip(keyBytes + valueBytes);
    entries.push({ bytes, start, split: start + keyBytes, end: start + keyBytes + valueBytes });
  }
  return entries;
}

export function checkLengths(keyBytes: number, valueBytes: number): void {
  if (
    keyBytes < MIN_KEY_BYTES ||
    keyBytes > MAX_KEY_BYTES ||
    valueBytes < 1 ||
    valueBytes > MAX_VALUE_BYTES
  ) {
    throw new MalformedError(`no row has a key of ${keyBytes} bytes and a value of ${valueBytes}`);
  }
}

export function decodeEntry(entry: Entry): StoredRow {
  const { space, name, version } = idOf(entry);
  const reader = new ByteReader(entry.bytes, entry.split, entry.end);
  const flags = reader.byte();
  if (flags >= 2 * COPIED) throw new MalformedError('a row has unknown flags');
  const tenure = reader.varint();
  const trashed = flags & TRASHED ? { day: reader.varint(), restore: reader.varint() } : undefined;
  const parent = flags & HAS_PARENT ? reader.text(VERSION_BYTES, 'hex') : undefined;
  const original = flags & REPEATS ? reader.text(VERSION_BYTES, 'hex') : undefined;
  const writtenAtMicros = reader.double();
  const expiresAtMs = flags & EXPIRES ? reader.double() : undefined;
  const row: StoredRow = {
    space,
    name,
    version,
    writtenAtMicros,
    deleted: (flags & DELETED) !== 0,
    sizeBytes: reader.varint(),
    sha256: flags & HASHED ? reader.text(HASH_BYTES, 'hex') : '',
    blobs: readBlobs(reader),
    metadata: reader.remaining === 0 ? {} : parseMetadata(reader.text(reader.remaining, 'utf8')),
    tenure,
  };
  if (expiresAtMs !== undefined) row.expiresAtMs = expiresAtMs;
  if (parent !== undefined) row.parent = parent;
  if (original !== undefined) row.original = original;
  if (trashed) row.trashed = trashed;
  if (flags & COPIED) row.copied = true;
  return row;
}

export function isDecodable(entry: Entry): boolean {
  try {
    decodeEntry(entry);
    return true;
  } catch (error) {
    if (error instanceof MalformedError) return false;
    throw error;
  }
}

export function tenureOf({ bytes, split, end }: Entry): number {
  return new ByteReader(bytes, split + 1, end).varint();
}

function readBlobs(reader: ByteReader): BlobReference[] {
  const blobs = [];
  for (let count = reader.varint(); count > 0; count--) {
    blobs.push({ key: reader.text(HASH_BYTES, 'hex'), sizeBytes: reader.varint() });
  }
  return blobs;
}

function parseMetadata(json: string): Record<string, string> {
  let metadata: unknown;
  try {
    metadata = JSON.parse(json);
  } catch {
    throw new MalformedError("a row's metadata is not JSON");
  }
  if (!isTextMap(metadata)) throw new MalformedError("a row's metadata is not a map of strings");
  return metadata;
}

function isTextMap(value: unknown): value is Record<string, string> {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return Object.values(value).every((text) => typeof text === 'string');
}

/** Encodes a row without the fields that are local to this node. */
export function encodeRow(row: Row): Buffer {
  return Buffer.concat([
    Buffer.of(NOTE_VERSION),
    encodeRecord(Object.assign({}, row, { tenure: 0, trashed: undefined, copied: undefined })),
  ]);
}

/** A row that describes one blob of several, since a note has no room for them all. It is in no catalog. */
export function partialRowOf({ name }: RowAddress, blob: BlobReference): Row {
  const place = {
    space: 'upload',
    name,
    version: '0'.repeat(2 * VERSION_BYTES),
    writtenAtMicros: 0,
  } as const;
  return { ...place, deleted: false, sizeBytes: blob.sizeBytes, sha256: '', blobs: [blob], metadata: {} };
}

/** The note that one of the row's blobs carries. */
export function noteOf(row: Row, key: string): Buffer {
  const blob = row.blobs.length > 1 ? row.blobs.find((each) => each.key === key) : undefined;
  return encodeRow(blob ? partialRowOf(row, blob) : row);
}

/** Throws MalformedError or NewerFormatError. */
export function decodeRow(bytes: Buffer): Row {
  const version = bytes[0] ?? 0;
  if (version > NOTE_VERSION) throw new NewerFormatError('a row', version, NOTE_VERSION);
  const [entry, ...others] = version === NOTE_VERSION ? splitRecords(bytes.subarray(1)) : [];
  if (!entry || others.length > 0) throw new MalformedError('these bytes are not one row');
  const { tenure, trashed, ...row } = decodeEntry(entry);
  return row;
}

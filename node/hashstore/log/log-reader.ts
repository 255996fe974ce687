// A log is a header and then entries, end to end. This reads one from front to back.

import { DamageError } from '../../disk/errors.js';
import { encodeHeader, type FileFormat, hasHeader, HEADER_BYTES } from '../../disk/file-header.js';
import { type File, type FileSystem, hasCode, withFile } from '../../disk/file-system.js';
import type { BlobRecord } from '../table/blob-record.js';
import {
  BLOCK_BYTES,
  blockPosition,
  blocksAreIntact,
  decodeHead,
  decodeMetadata,
  entryBytes,
  HEAD_BYTES,
  MARKER_BYTES,
} from './entry.js';

export const LOG_FORMAT: FileFormat = { magic: 'psblobs\n', version: 1 };
export const LOG_HEADER_BYTES = HEADER_BYTES + MARKER_BYTES;
export const WINDOW_BYTES = 1 << 20;

export function encodeLogHeader(marker: Buffer): Buffer {
  return Buffer.concat([encodeHeader(LOG_FORMAT), marker]);
}

/** Undefined if the header is damaged. Throws NewerFormatError. */
export async function readMarker(fs: FileSystem, path: string): Promise<Buffer | undefined> {
  const header = Buffer.alloc(LOG_HEADER_BYTES);
  const length = await withFile(fs, path, 'read', (file) => file.read(header, 0));
  return length === header.length && hasHeader(path, header, LOG_FORMAT)
    ? header.subarray(HEADER_BYTES)
    : undefined;
}

/** Serves many small reads in rising order from few large ones. A large read gets no read-ahead. */
export class BufferedLogReader {
  readonly #file: File;
  readonly #path: string;
  readonly #buffer: Buffer;
  #start = 0;
  #length = 0;

  constructor(file: File, path: string, sizeBytes: number) {
    this.#file = file;
    this.#path = path;
    this.#buffer = Buffer.allocUnsafeSlow(Math.min(sizeBytes, WINDOW_BYTES));
  }

  /** A synchronous `read`. Undefined unless the bytes are already buffered. */
  held(position: number, length: number): Buffer | undefined {
    const at = position - this.#start;
    return at >= 0 && at + length <= this.#length ? this.#buffer.subarray(at, at + length) : undefined;
  }

  /** At most WINDOW_BYTES, valid until the next call. Throws DamageError if the log ends before they do. */
  async read(position: number, length: number): Promise<Buffer> {
    const held = this.held(position, length);
    if (held) return held;
    [this.#start, this.#length] = [position, 0];
    const wanted = length > BLOCK_BYTES * 2 ? this.#buffer.subarray(0, length) : this.#buffer;
    this.#length = await this.#file.read(wanted, position).catch((error: unknown) => {
      // The bad sector may lie in the read-ahead, so try again with only the requested bytes.
      if (!hasCode(error, 'EIO')) throw error;
      return this.#file.read(this.#buffer.subarray(0, length), position);
    });
    if (this.#length < length) {
      throw new DamageError(this.#path, `it ends before byte ${position + length}`);
    }
    return this.#buffer.subarray(0, length);
  }
}

export interface LogScanOptions {
  path: string;
  log: number;
  marker: Buffer;
  start: number;
  end: number;
  /** Other entries are passed over unread. */
  wanted?: (record: BlobRecord) => boolean;
}

/** Yields the entries that are whole and sound. After bad bytes it goes on at the next marker. */
export async function* scanLog(
  fs: FileSystem,
  { path, log, marker, start, end, wanted }: LogScanOptions,
): AsyncGenerator<{ record: BlobRecord; expiresAtMs: number }, void> {
  if (start + HEAD_BYTES > end) return;
  const file = await fs.open(path, 'read');
  try {
    const window = new BufferedLogReader(file, path, end - start);
    for (let offset = start; offset + HEAD_BYTES <= end;) {
      const head = Buffer.from(await window.read(offset, HEAD_BYTES));
      const copy = marker.equals(head.subarray(0, MARKER_BYTES)) ? decodeHead(head) : undefined;
      const record = copy && offset + entryBytes(copy) <= end ? { ...copy, log, offset } : undefined;
      const skipped = record !== undefined && wanted?.(record) === false;
      const expiresAtMs = record && !skipped ? await checkEntry(window, head, record) : undefined;
      if (record && expiresAtMs !== undefined) yield { record, expiresAtMs };
      if (record && (skipped || expiresAtMs !== undefined)) offset += entryBytes(record);
      else offset = await findMarker(window, marker, offset + 1, end);
    }
  } finally {
    await file.close();
  }
}

/** Returns the exact expiry, or undefined if any part is damaged. */
async function checkEntry(
  window: BufferedLogReader,
  head: Buffer,
  record: BlobRecord,
): Promise<number | undefined> {
  const { key, offset, sizeBytes, noteBytes } = record;
  for (let at = 0; at < sizeBytes; at += BLOCK_BYTES) {
    const length = blockPosition(Math.min(at + BLOCK_BYTES, sizeBytes)) - blockPosition(at);
    if (!blocksAreIntact(key, await window.read(offset + blockPosition(at), length), at)) return undefined;
  }
  return decodeMetadata(head, await window.read(offset + blockPosition(sizeBytes), noteBytes))?.expiresAtMs;
}

async function findMarker(
  window: BufferedLogReader,
  marker: Buffer,
  start: number,
  end: number,
): Promise<number> {
  for (let at = start; at + MARKER_BYTES <= end; at += BLOCK_BYTES - MARKER_BYTES + 1) {
    const found = (await window.read(at, Math.min(BLOCK_BYTES, end - at))).indexOf(marker);
    if (found >= 0) return at + found;
  }
  return end;
}

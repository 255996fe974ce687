// A write-ahead log is a sequence of frames, one for each group commit. A frame is written only after the one before it
// is synced, so a crash can tear only the last: bad bytes with a sound frame after them are damage. Empty frames open
// and close a log. See docs/formats/catalog.md.

import { dirname } from 'node:path';
import { crc32c } from '@node-rs/crc32';
import { DamageError } from '../../disk/errors.js';
import { encodeHeader, type FileFormat, hasHeader, HEADER_BYTES } from '../../disk/file-header.js';
import { type File, type FileSystem, withFile } from '../../disk/file-system.js';
import type { Host } from '../../disk/host.js';
import { MAX_FILE_BYTES, readDamagedFile } from '../../disk/read-damaged-file.js';
import { MalformedError } from '../rows/bytes.js';
import type { Entry } from '../rows/key.js';
import { splitRecords } from '../rows/row-codec.js';

const LOG_FORMAT: FileFormat = { magic: 'pswalog\n', version: 1 };

/** Random for each log, so that no name or metadata can pass for a frame. */
const MARKER_BYTES = 8;
const MARKER_AT = 4;
const LENGTH_AT = MARKER_AT + MARKER_BYTES;
/** A checksum, the marker and the payload's length. */
const FRAME_BYTES = LENGTH_AT + 4;
const OPENING_BYTES = HEADER_BYTES + FRAME_BYTES;
const MARKER_SEARCH_BYTES = 1 << 30;

function encodeFrame(marker: Buffer, records: readonly Buffer[], position: number): Buffer {
  const frame = Buffer.concat([Buffer.allocUnsafe(FRAME_BYTES), ...records]);
  frame.set(marker, MARKER_AT);
  frame.writeUInt32LE(frame.length - FRAME_BYTES, LENGTH_AT);
  frame.writeUInt32LE(crc32c(frame.subarray(MARKER_AT), position));
  return frame;
}

export class WalWriter {
  sizeBytes = OPENING_BYTES;
  /** Set after a failed sync. The file's contents are then unknown, so the caller must start a new log. */
  poisoned = false;
  readonly #file: File;
  readonly #marker: Buffer;

  private constructor(file: File, marker: Buffer) {
    this.#file = file;
    this.#marker = marker;
  }

  /** Durable on return. */
  static async create(host: Host, path: string): Promise<WalWriter> {
    const marker = Buffer.from(host.randomBytes(MARKER_BYTES));
    const file = await host.fs.open(path, 'create');
    try {
      await file.write([encodeHeader(LOG_FORMAT), encodeFrame(marker, [], HEADER_BYTES)], 0);
      await file.sync();
      await host.fs.syncDirectory(dirname(path));
    } catch (error) {
      await file.close();
      await host.fs.unlink(path).catch(() => undefined);
      throw error;
    }
    return new WalWriter(file, marker);
  }

  /** Commits the records as one, durably, and returns their entries. One call at a time. */
  async append(records: readonly Buffer[]): Promise<Entry[]> {
    const frame = encodeFrame(this.#marker, records, this.sizeBytes);
    this.poisoned = true;
    try {
      await this.#file.write([frame], this.sizeBytes);
    } catch (error) {
      // Truncate the torn frame and keep the log. Otherwise a full disk would cost a new log for each failed write.
      await this.#cutBack().catch(() => undefined);
      throw error;
    }
    await this.#file.sync();
    this.poisoned = false;
    this.sizeBytes += frame.length;
    return splitRecords(frame.subarray(FRAME_BYTES));
  }

  /** Appends an empty frame if it can, so that recovery does not take corruption in the last commit for a torn tail. */
  async close(): Promise<void> {
    if (!this.poisoned) await this.append([]).catch(() => undefined);
    await this.#file.close();
  }

  async #cutBack(): Promise<void> {
    await this.#file.truncate(this.sizeBytes);
    await this.#file.sync();
    this.poisoned = false;
  }
}

interface Frame {
  position: number;
  bytes: Buffer;
  /** None in the frames that open and close a log. */
  entries: Entry[];
}

export interface WalContents {
  /** The frames whose checksums match, including any past the damage. */
  frames: Frame[];
  sizeBytes: number;
  damage?: DamageError;
}

/** Throws NewerFormatError. Damage is reported, not thrown, since the rest of the log is still of use. */
export async function readLog(fs: FileSystem, path: string): Promise<WalContents> {
  const sizeBytes = await fs.size(path);
  if (sizeBytes === undefined || sizeBytes > MAX_FILE_BYTES) {
    const problem = sizeBytes === undefined ? 'it is missing' : `${sizeBytes} bytes is too long`;
    return { frames: [], sizeBytes: sizeBytes ?? 0, damage: new DamageError(path, problem) };
  }
  const bytes = Buffer.alloc(sizeBytes);
  await withFile(fs, path, 'read', (file) => file.read(bytes, 0));
  return parseLog(path, bytes);
}

/** Yields the commits that are still sound, also from a file with bad sectors. */
export async function* readIntactCommits(fs: FileSystem, path: string): AsyncGenerator<Entry[], void> {
  for (const { entries } of parseLog(path, await readDamagedFile(fs, path)).frames) yield entries;
}

export function parseLog(path: string, bytes: Buffer): WalContents {
  const log: WalContents = { frames: [], sizeBytes: bytes.length };
  const headed = hasHeader(path, bytes, LOG_FORMAT);
  // The header and the opening frame are synced before any commit. A crash can tear them only in a file this short.
  if (bytes.length <= OPENING_BYTES) return log;
  const opened = frameAt(bytes, HEADER_BYTES) !== undefined;
  if (!headed || !opened) log.damage = new DamageError(path, 'it does not begin as a write-ahead log does');
  const marker = opened
    ? bytes.subarray(HEADER_BYTES + MARKER_AT, HEADER_BYTES + LENGTH_AT)
    : findMarker(bytes);
  if (!marker) return log;

  let expected = OPENING_BYTES;
  for (let found = bytes.indexOf(marker, expected + MARKER_AT); found >= 0;) {
    const position = found - MARKER_AT;
    const frame = frameAt(bytes, position);
    if (frame) {
      if (position > expected) {
        log.damage ??= new DamageError(path, `bytes ${expected} to ${position} are unreadable`);
      }
      expected = position + frame.length;
      try {
        log.frames.push({ position, bytes: frame, entries: splitRecords(frame.subarray(FRAME_BYTES)) });
      } catch (error) {
        if (!(error instanceof MalformedError)) throw error;
        log.damage ??= new DamageError(path, `in the frame at byte ${position}, ${error.message}`);
      }
    }
    found = bytes.indexOf(marker, frame ? expected + MARKER_AT : found + 1);
  }
  return log;
}

/** For a log whose opening is damaged: the marker of the first sound frame. */
function findMarker(bytes: Buffer): Buffer | undefined {
  // Random bytes often look like a frame's length, and each false match costs a checksum, so the search is bounded.
  let budgetBytes = MARKER_SEARCH_BYTES;
  for (let at = HEADER_BYTES; at + FRAME_BYTES <= bytes.length && budgetBytes > 0; at++) {
    const length = bytes.readUInt32LE(at + LENGTH_AT);
    if (at + FRAME_BYTES + length > bytes.length || bytes.readUInt32LE(at + MARKER_AT) === 0) continue;
    if (frameAt(bytes, at)) return bytes.subarray(at + MARKER_AT, at + LENGTH_AT);
    budgetBytes -= FRAME_BYTES + length;
  }
  return undefined;
}

function frameAt(bytes: Buffer, position: number): Buffer | undefined {
  if (position + FRAME_BYTES > bytes.length) return undefined;
  const end = position + FRAME_BYTES + bytes.readUInt32LE(position + LENGTH_AT);
  if (end > bytes.length) return undefined;
  const sound = bytes.readUInt32LE(position) === crc32c(bytes.subarray(position + MARKER_AT, end), position);
  return sound ? bytes.subarray(position, end) : undefined;
}

/**
 * Makes a log's last commit durable before anything is built on it. Its writer may have died before the sync,
 * or seen the sync fail, after which only writing the bytes again gets them to the disk.
 */
export async function resyncLastCommit(fs: FileSystem, path: string, { frames }: WalContents): Promise<void> {
  const last = frames.at(-1);
  if (!last || last.entries.length === 0) return;
  await withFile(fs, path, 'write', async (file) => {
    await file.write([last.bytes], last.position);
    await file.sync();
  });
}

// Copies the surviving entries from one log into a new one, in their order and byte for byte.

import { DamageError } from '../../disk/errors.js';
import { type File, hasCode, withFile } from '../../disk/file-system.js';
import type { HashstoreContext } from '../hashstore-context.js';
import { entryBytes } from '../log/entry.js';
import { BlobLog } from '../log/log-pool.js';
import { BufferedLogReader, encodeLogHeader, LOG_HEADER_BYTES, WINDOW_BYTES } from '../log/log-reader.js';
import type { BlobRecord } from '../table/blob-record.js';

/** Sync after this many bytes. One large sync at the end would stall the commits that run beside it. */
const SYNC_BYTES = 16 << 20;

/** A surviving entry cannot be read. Its log stays as it is until that blob is replaced or dropped. */
export class UnreadableLogError extends Error {
  override readonly name = 'UnreadableLogError';
  readonly log: BlobLog;

  constructor(log: BlobLog, cause: unknown) {
    super(`${log.path} cannot be read`, { cause });
    this.log = log;
  }
}

export class LogRewriter {
  readonly #from: BlobLog;
  /** Entries do not overlap, so their starts and ends can be sorted apart. */
  readonly #starts: Float64Array;
  /** The entries' ends. `copy` reuses the array for each entry's offset in the new log. */
  readonly #ends: Float64Array;
  #count = 0;
  #to = 0;

  constructor(from: BlobLog, records: number) {
    this.#from = from;
    this.#starts = new Float64Array(records);
    this.#ends = new Float64Array(records);
  }

  keep(record: BlobRecord): void {
    this.#starts[this.#count] = record.offset;
    this.#ends[this.#count++] = record.offset + entryBytes(record);
  }

  /** The contents are durable on return. The caller must sync the directory. */
  async copy(
    { host, volume, marker }: HashstoreContext,
    number: number,
    pause: (bytes: number) => Promise<void>,
  ): Promise<BlobLog> {
    const from = this.#from;
    const [starts, ends] = [this.#starts.sort(), this.#ends.sort()];
    const to = new BlobLog(volume, (this.#to = number), from.expiresDay, 0);
    await withFile(host.fs, from.path, 'read', (input) =>
      withFile(host.fs, to.path, 'create', async (file) => {
        const window = new BufferedLogReader(input, from.path, from.sizeBytes);
        const output = new DoubleBufferedWriter(
          file,
          Math.min(WINDOW_BYTES, from.sizeBytes + LOG_HEADER_BYTES),
          pause,
        );
        const unreadable = (error: unknown): never => {
          throw error instanceof DamageError || hasCode(error, 'EIO')
            ? new UnreadableLogError(from, error)
            : error;
        };
        try {
          await output.add(encodeLogHeader(marker));
          for (const [index, start] of starts.entries()) {
            const end = ends[index] ?? start;
            ends[index] = output.sizeBytes;
            for (let at = start; at < end; at += WINDOW_BYTES) {
              const length = Math.min(end - at, WINDOW_BYTES);
              const bytes = window.held(at, length) ?? (await window.read(at, length).catch(unreadable));
              if (!output.addIfRoom(bytes)) await output.add(bytes);
            }
          }
          await output.finish();
        } finally {
          await output.settle();
        }
        to.writtenBytes = to.sizeBytes = output.sizeBytes;
      }),
    );
    return to;
  }

  /** The record of a kept entry, once it is copied. */
  moved(record: BlobRecord): BlobRecord {
    let [low, high] = [0, this.#count - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#starts[middle] ?? 0) < record.offset) low = middle + 1;
      else high = middle;
    }
    return { ...record, log: this.#to, offset: this.#ends[low] ?? 0 };
  }
}

/** Fills one buffer while the other is written, and has the disk work on what is written while more is read. */
class DoubleBufferedWriter {
  sizeBytes = 0;
  readonly #file: File;
  readonly #pause: (bytes: number) => Promise<void>;
  #buffers: [filling: Buffer, writing: Buffer];
  #filled = 0;
  #writing = Promise.resolve();
  #syncing = Promise.resolve();
  #syncedBytes = 0;

  constructor(file: File, bufferBytes: number, pause: (bytes: number) => Promise<void>) {
    this.#file = file;
    this.#pause = pause;
    this.#buffers = [Buffer.allocUnsafeSlow(bufferBytes), Buffer.allocUnsafeSlow(bufferBytes)];
  }

  /** A synchronous `add`, which saves most small entries a promise. False if the bytes do not fit the buffer. */
  addIfRoom(bytes: Buffer): boolean {
    if (this.#filled + bytes.length >= this.#buffers[0].length) return false;
    this.#buffers[0].set(bytes, this.#filled);
    this.#filled += bytes.length;
    this.sizeBytes += bytes.length;
    return true;
  }

  async add(bytes: Buffer): Promise<void> {
    for (let at = 0; at < bytes.length;) {
      const copied = bytes.copy(this.#buffers[0], this.#filled, at);
      at += copied;
      this.sizeBytes += copied;
      if ((this.#filled += copied) === this.#buffers[0].length) await this.#flush();
    }
  }

  async finish(): Promise<void> {
    await this.#flush();
    await Promise.all([this.#writing, this.#syncing]);
    await this.#file.sync();
  }

  async settle(): Promise<void> {
    await Promise.allSettled([this.#writing, this.#syncing]);
  }

  async #flush(): Promise<void> {
    await this.#writing;
    if (this.sizeBytes >= this.#syncedBytes + SYNC_BYTES) {
      await this.#syncing;
      this.#syncedBytes = this.sizeBytes;
      (this.#syncing = this.#file.sync()).catch(() => undefined);
    }
    const [[full, free], filled] = [this.#buffers, this.#filled];
    (this.#writing = this.#file.write([full.subarray(0, filled)], this.sizeBytes - filled)).catch(
      () => undefined,
    );
    [this.#buffers, this.#filled] = [[free, full], 0];
    await this.#pause(filled);
  }
}

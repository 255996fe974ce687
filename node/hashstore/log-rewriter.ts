// Copies the entries that stay from one log into a new one, in their order and byte for byte.

import { DamageError } from '../disk/errors.js';
import { hasCode, withFile } from '../disk/file-system.js';
import type { Context } from './context.js';
import { entryBytes } from './entry.js';
import { encodeLogHeader, LOG_HEADER_BYTES, LogWindow, WINDOW_BYTES } from './log-file.js';
import { Log } from './logs.js';
import type { BlobRecord } from './record.js';

/** An entry that is to stay cannot be read. Its log stays as it is until that blob is replaced or dropped. */
export class UnreadableLogError extends Error {
  override readonly name = 'UnreadableLogError';
  readonly log: Log;

  constructor(log: Log, cause: unknown) {
    super(`${log.path} cannot be read`, { cause });
    this.log = log;
  }
}

export class LogRewriter {
  readonly #from: Log;
  /** Entries do not overlap, so their starts and ends can be sorted apart. */
  readonly #starts: Float64Array;
  /** Once copied, each holds where its entry starts in the new log. */
  readonly #ends: Float64Array;
  #count = 0;
  #to = 0;

  constructor(from: Log, records: number) {
    this.#from = from;
    this.#starts = new Float64Array(records);
    this.#ends = new Float64Array(records);
  }

  keep(record: BlobRecord): void {
    this.#starts[this.#count] = record.offset;
    this.#ends[this.#count++] = record.offset + entryBytes(record);
  }

  /** Durable on return, but for its name. */
  async copy(
    { host, volume, marker }: Context,
    number: number,
    pause: (bytes: number) => Promise<void>,
  ): Promise<Log> {
    const from = this.#from;
    const [starts, ends] = [this.#starts.sort(), this.#ends.sort()];
    const to = new Log(volume, (this.#to = number), from.expiresDay, 0);
    const buffer = Buffer.allocUnsafeSlow(Math.min(WINDOW_BYTES, from.sizeBytes + LOG_HEADER_BYTES));
    let filled = encodeLogHeader(marker).copy(buffer);
    await withFile(host.fs, from.path, 'read', (input) =>
      withFile(host.fs, to.path, 'create', async (output) => {
        const window = new LogWindow(input, from.path, from.sizeBytes);
        const flush = async (): Promise<void> => {
          await output.write([buffer.subarray(0, filled)], to.sizeBytes);
          to.writtenBytes = to.sizeBytes += filled;
          await pause(filled);
          filled = 0;
        };
        for (const [index, start] of starts.entries()) {
          const end = ends[index] ?? start;
          ends[index] = to.sizeBytes + filled;
          for (let at = start; at < end;) {
            const bytes = await window
              .read(at, Math.min(end - at, buffer.length - filled))
              .catch((error: unknown) => {
                throw error instanceof DamageError || hasCode(error, 'EIO')
                  ? new UnreadableLogError(from, error)
                  : error;
              });
            at += bytes.length;
            filled += bytes.copy(buffer, filled);
            if (filled === buffer.length) await flush();
          }
        }
        await flush();
        await output.sync();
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

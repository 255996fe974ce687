// Freeing space needs space: for tombstones, for the next table, and for the live part of a log while the old one
// is still there. So blobs are refused before the disk is full, and logs are kept small against what is reserved.

import type { Host } from '../disk/host.js';
import { LOGS_PER_VOLUME, reserveBytes } from '../disk/reserve.js';

/** Free space is measured again after this long, since the catalog and the verifier also write to the volume. */
const FRESH_MS = 1000;

export class SpaceReserve {
  /** A log takes no more entries once it is this long. */
  logBytes: number;
  readonly #host: Host;
  readonly #volume: string;
  readonly #maxLogBytes: number;
  readonly #usage: () => { logBytes: number; tableBytes: number };
  #reserveBytes = 0;
  #freeBytes = 0;
  #spentBytes = 0;
  #measuredAtMs = -Infinity;
  #measuring: Promise<void> | undefined;

  constructor(
    host: Host,
    volume: string,
    maxLogBytes: number,
    usage: () => { logBytes: number; tableBytes: number },
  ) {
    this.#host = host;
    this.#volume = volume;
    this.logBytes = this.#maxLogBytes = maxLogBytes;
    this.#usage = usage;
  }

  /** Accounts for a blob's bytes before they are written. Throws ENOSPC if they would eat into the reserve. */
  async spend(bytes: number): Promise<void> {
    const spareBytes = (): number => this.#freeBytes - this.#reserveBytes - this.#spentBytes;
    const stale = this.#host.clock.monotonicMs() > this.#measuredAtMs + FRESH_MS;
    if (stale || this.#spentBytes + bytes > spareBytes()) await this.#measure();
    if (bytes > spareBytes()) {
      const message = `${this.#volume} is full: of ${this.#freeBytes} free bytes, ${this.#reserveBytes} are kept for deleting and compacting`;
      throw Object.assign(new Error(message), { code: 'ENOSPC' });
    }
    this.#spentBytes += bytes;
  }

  /**
   * How much one GC round may write: half of the free space above the reserve, or half of what is left of the reserve,
   * whichever is more. So tombstones always have room, and new blobs do unless the disk is nearly full.
   */
  async roundBytes(): Promise<number> {
    await this.#measure();
    const [free, reserve] = [this.#freeBytes, this.#reserveBytes];
    return Math.max(free - reserve, Math.min(free, reserve)) / 2;
  }

  #measure(): Promise<void> {
    return (this.#measuring ??= this.#host.fs
      .space(this.#volume)
      .then(({ freeBytes }) => {
        const usage = this.#usage();
        this.logBytes = Math.min(
          this.#maxLogBytes,
          Math.ceil((freeBytes + usage.logBytes) / LOGS_PER_VOLUME),
        );
        this.#reserveBytes = reserveBytes(freeBytes, usage);
        [this.#freeBytes, this.#spentBytes] = [freeBytes, 0];
        this.#measuredAtMs = this.#host.clock.monotonicMs();
      })
      .finally(() => (this.#measuring = undefined)));
  }
}

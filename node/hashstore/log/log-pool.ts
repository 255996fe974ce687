// The logs of one store. An appender borrows a log for its exclusive use. So an entry is contiguous however slowly it
// arrives, and a failed one is removed by truncating the log.

import { join } from 'node:path';
import type { File } from '../../disk/file-system.js';
import type { HashstoreContext } from '../hashstore-context.js';
import { DIRECTORY, pathOf, type StoreIndex } from '../manifest.js';
import { dayOf, NEVER } from '../table/blob-record.js';
import { encodeLogHeader, LOG_HEADER_BYTES } from './log-reader.js';

/** Blobs that expire later share the ordinary logs, which bounds the number of logs being filled. */
const MAX_EXPIRY_DAYS = 100;
/** Logs that stay open for writing while nobody has borrowed them. */
const IDLE_FILES = 8;

export class BlobLog {
  readonly number: number;
  /** The full path, including the volume's. */
  readonly path: string;
  /** All its blobs were written to expire by this day. The log can then be removed with nothing to copy. */
  readonly expiresDay: number;
  /** The committed length. Bytes below it are durable and never change. */
  sizeBytes: number;
  /** The length including what the borrower has written but not committed. */
  writtenBytes: number;
  state: 'idle' | 'borrowed' | 'compacting' = 'idle';
  /** Set if a sync failed or the file is shorter than the manifest says. Nothing more is appended to it. */
  poisoned = false;
  readers = 0;
  /** Called when its last reader leaves. */
  onUnread: (() => void) | undefined;
  file: File | undefined;

  constructor(volume: string, number: number, expiresDay: number, sizeBytes: number) {
    this.number = number;
    this.path = join(volume, pathOf('log', number));
    this.expiresDay = expiresDay;
    this.writtenBytes = this.sizeBytes = sizeBytes;
  }

  async close(): Promise<void> {
    const { file } = this;
    this.file = undefined;
    await file?.close().catch(() => undefined);
  }
}

/** One borrower's use of a log. It ends with `commit` or `cancel`. */
export class LogLease {
  readonly log: BlobLog;
  readonly #file: File;
  readonly #giveBack: () => Promise<void> | undefined;

  constructor(log: BlobLog, file: File, giveBack: () => Promise<void> | undefined) {
    this.log = log;
    this.#file = file;
    this.#giveBack = giveBack;
  }

  /** The position counts from where the lease began. */
  write(parts: readonly Uint8Array[], position: number): Promise<void> {
    const start = this.log.sizeBytes + position;
    const end = parts.reduce((end, part) => end + part.length, start);
    this.log.writtenBytes = Math.max(this.log.writtenBytes, end);
    return this.#file.write(parts, start);
  }

  /**
   * Syncs the log. `onDurable` gets the offset at which the lease began, and runs synchronously with the update of
   * `sizeBytes`, so a checkpoint never sees the new length without its records. After a failure, call `cancel`.
   */
  async commit(onDurable: (start: number) => void): Promise<void> {
    const { log } = this;
    log.poisoned = true;
    await this.#file.sync();
    log.poisoned = false;
    const start = log.sizeBytes;
    log.sizeBytes = log.writtenBytes;
    onDurable(start);
    await this.#giveBack();
  }

  /** Never throws. */
  async cancel(): Promise<void> {
    const { log } = this;
    try {
      await this.#file.truncate(log.sizeBytes);
    } catch {
      log.poisoned = true;
      log.sizeBytes = await this.#file.size().catch(() => log.sizeBytes);
    }
    log.writtenBytes = log.sizeBytes;
    await this.#giveBack();
  }
}

export class LogPool {
  readonly byNumber: Map<number, BlobLog>;
  readonly #context: HashstoreContext;
  readonly #store: StoreIndex;
  /** The most recently returned is last. */
  readonly #idleWithFile = new Set<BlobLog>();

  constructor(context: HashstoreContext, store: StoreIndex, logs: readonly BlobLog[]) {
    this.#context = context;
    this.#store = store;
    this.byNumber = new Map(logs.map((log) => [log.number, log]));
  }

  get all(): BlobLog[] {
    return [...this.byNumber.values()];
  }

  /** The `expiresDay` of the logs in which a blob belongs. */
  groupOf(expiresDay: number): number {
    const today = dayOf(this.#context.host.clock.nowMs());
    return expiresDay > today + MAX_EXPIRY_DAYS ? NEVER : Math.max(expiresDay, today);
  }

  async borrow(group: number): Promise<LogLease> {
    const { host, spaceReserve } = this.#context;
    const fits = ({ state, poisoned, expiresDay, sizeBytes }: BlobLog): boolean =>
      state === 'idle' && !poisoned && expiresDay === group && sizeBytes < spaceReserve.logBytes;
    const log = [...this.#idleWithFile].findLast(fits) ?? this.all.find(fits) ?? (await this.#create(group));
    log.state = 'borrowed';
    this.#idleWithFile.delete(log);
    try {
      log.file ??= await host.fs.open(log.path, 'write');
    } catch (error) {
      log.state = 'idle';
      throw error;
    }
    return new LogLease(log, log.file, () => this.#takeBack(log));
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((log) => log.close()));
  }

  #takeBack(log: BlobLog): Promise<void> | undefined {
    log.state = 'idle';
    const [oldest] = this.#idleWithFile.add(log);
    if (!oldest || this.#idleWithFile.size <= IDLE_FILES) return undefined;
    this.#idleWithFile.delete(oldest);
    return oldest.close();
  }

  /** The manifest names a log before it holds anything, so that one which goes missing is noticed. */
  async #create(expiresDay: number): Promise<BlobLog> {
    const { host, volume, installer, marker } = this.#context;
    const { number, path } = installer.draft('log');
    const log = new BlobLog(volume, number, expiresDay, LOG_HEADER_BYTES);
    log.state = 'borrowed';
    try {
      log.file = await host.fs.open(log.path, 'create');
      await log.file.write([encodeLogHeader(marker)], 0);
      await log.file.sync();
      await host.fs.syncDirectory(join(volume, DIRECTORY));
      const listing = { number, expiresDay, indexedBytes: LOG_HEADER_BYTES };
      await installer.update(this.#store, (state) => ({ ...state, logs: [...state.logs, listing] }), {
        onInstalled: () => this.byNumber.set(number, log),
      });
      return log;
    } catch (error) {
      await log.close();
      installer.abandon(undefined, [path]);
      await installer.runCleanups().catch(() => undefined);
      throw error;
    }
  }
}

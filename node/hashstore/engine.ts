// The hashstore: blobs under 32-byte keys, in two stores. New keys go to the active store, so that the passive one can
// be compacted without holding up writes. A key is in one store at most. See docs/hashstore.md.

import { BackgroundTask } from '../../common/async/background-task.js';
import { sleep } from '../../common/async/clock.js';
import { Mutex } from '../../common/async/mutex.js';
import { Throttle } from '../../common/async/throttle.js';
import { DamageError } from '../disk/errors.js';
import { FileCache } from '../disk/file-cache.js';
import type { BlobReader } from './blob-reader.js';
import { BlobWriter, type KeyLock, writeWhole } from './blob-writer.js';
import { GcBarrier } from './compaction/gc-barrier.js';
import { type CompactOptions, GcCompaction } from './compaction/gc-compaction.js';
import type { HashstoreContext } from './hashstore-context.js';
import { LogStore, SWAP_LOAD } from './log-store.js';
import { type EngineLocation, recover, type RecoveredHashstore } from './recovery/recover.js';
import { SpaceReserve } from './space-reserve.js';
import { type HashstoreStats, sizesOf, spaceOf, type SpaceUsage, statsOf } from './stats.js';
import { idOf, isTrash, KEY_BYTES } from './table/blob-record.js';
import { DEFAULT_TUNING, type HashstoreTuning } from './tuning.js';

export type { HashstoreTuning } from './tuning.js';

/** A store that has been idle for this long checkpoints, however few records are pending. */
const IDLE_MS = 60_000;

export interface HashstoreEngineOptions extends EngineLocation {
  throttle?: Throttle;
  tuning?: Partial<HashstoreTuning>;
  /** Reads the tables through before it opens, and rebuilds them if they are damaged. */
  checkTables?: boolean;
}

export class HashstoreEngine {
  readonly #context: HashstoreContext;
  readonly #stores: readonly [LogStore, LogStore];
  readonly #strayBytes: number;
  readonly #closing = new AbortController();
  readonly #jobs = new Mutex();
  /** One lock for each key that is being written, by `idOf(key)`. */
  readonly #keyLocks = new Map<string, { keyLock: Promise<KeyLock>; holders: number }>();
  readonly #writers = new Set<BlobWriter>();
  readonly #tasks: BackgroundTask[] = [];
  #active: LogStore;
  #barrier: GcBarrier | undefined;
  #warming: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #onAllUnlocked: (() => void) | undefined;

  /** The caller holds the writer's lock on the volume. Throws DamageError if a log or the manifest is lost. */
  static async open(options: HashstoreEngineOptions): Promise<HashstoreEngine> {
    const db = new HashstoreEngine(options, await recover(options));
    try {
      for (const store of db.#stores) {
        store.table.suspect ||= options.checkTables ?? false;
        if (store.table.suspect) await store.maintain();
      }
    } catch (error) {
      await db.close();
      throw error;
    }
    db.#startWorkers();
    return db;
  }

  private constructor(
    options: HashstoreEngineOptions,
    { installer, stores, strayBytes }: RecoveredHashstore,
  ) {
    const { host, volume, ledger, throttle = new Throttle(host.clock) } = options;
    const tuning = { ...DEFAULT_TUNING, ...options.tuning };
    const context = (this.#context = {
      host,
      volume,
      ledger,
      throttle,
      tuning,
      installer,
      marker: Buffer.from(installer.manifest.marker, 'hex'),
      spaceReserve: new SpaceReserve(host, volume, tuning.logBytes, () => sizesOf(this.#stores)),
      files: new FileCache(host.fs, tuning.openFiles),
      closing: this.#closing.signal,
    });
    const [first, second] = (this.#stores = [
      new LogStore(context, 0, stores[0]),
      new LogStore(context, 1, stores[1]),
    ]);
    this.#active = second.load < first.load ? second : first;
    this.#strayBytes = strayBytes;
  }

  /** Durable on return. Putting the same bytes again keeps the later expiry. Other bytes throw CollisionError. */
  async put(
    key: Buffer,
    bytes: Uint8Array,
    options: { expiresAtMs?: number; note?: Buffer } = {},
  ): Promise<void> {
    const expiresAtMs = checkExpiry(options.expiresAtMs);
    const { keyLock, release } = this.#hold(key);
    try {
      await writeWhole(this.#context, await keyLock, bytes, { expiresAtMs, note: options.note });
    } finally {
      release();
    }
  }

  /** For a blob that comes in parts. The caller commits or cancels it. */
  async create(key: Buffer, options: { expiresAtMs?: number } = {}): Promise<BlobWriter> {
    const expiresAtMs = checkExpiry(options.expiresAtMs);
    const { keyLock, release } = this.#hold(key);
    let writer: BlobWriter;
    try {
      writer = await BlobWriter.open(this.#context, await keyLock, expiresAtMs);
    } catch (error) {
      release();
      throw error;
    }
    this.#writers.add(writer);
    writer.onEnd = () => {
      this.#writers.delete(writer);
      release();
    };
    if (this.#closed) await writer.cancel();
    return writer;
  }

  /** The caller releases the reader. With `revive`, a blob that is in trash leaves it. */
  async read(key: Buffer, { revive }: { revive: boolean }): Promise<BlobReader | undefined> {
    this.#check(key);
    const found = await this.#find(key);
    if (revive && found?.reader.trash) {
      this.#barrier?.add(key);
      found.store.revive(key);
    }
    return found?.reader;
  }

  /** Whether the blob is here. If so it leaves the trash, and no job that is running drops it. */
  async retain(key: Buffer): Promise<boolean> {
    this.#check(key);
    const barrier = this.#barrier;
    barrier?.add(key);
    await barrier?.installing;
    const found = await this.#find(key);
    found?.reader.release();
    if (barrier !== this.#barrier) return this.retain(key);
    if (found && (barrier || found.reader.trash)) found.store.revive(key);
    return found !== undefined;
  }

  /** Runs a GC job on both stores. Throws RejectedError, PreemptedError or the signal's reason. */
  compact(options: CompactOptions): Promise<void> {
    return this.#jobs.run(async () => {
      this.#closing.signal.throwIfAborted();
      const barrier = (this.#barrier = new GcBarrier(this.#stores.flatMap(({ logs }) => logs.all)));
      try {
        await new GcCompaction(this.#context, options, barrier).run(
          [this.#passive, this.#active],
          (store) => {
            if (this.#active === store) this.#active = this.#passive;
          },
        );
      } finally {
        this.#barrier = undefined;
      }
    });
  }

  /** The note of every blob that has a sound one. For salvage, while nothing else uses the hashstore. */
  async *notes(): AsyncGenerator<{ note: Buffer; trashDay?: number }, void> {
    for (const store of this.#stores) {
      await store.maintain({ checkpoint: true });
      for await (const { slots } of store.table.file.scan()) {
        for (const { record } of slots) {
          const reader = await store.read(record.key);
          const metadata = await reader?.metadata().catch((error: unknown) => {
            if (!(error instanceof DamageError)) throw error;
          });
          reader?.release();
          if (metadata) {
            yield { note: metadata.note, trashDay: isTrash(record) ? record.trashDay : undefined };
          }
        }
      }
    }
  }

  stats(): HashstoreStats {
    return statsOf(this.#stores, this.#active);
  }

  space(): SpaceUsage {
    return spaceOf(this.#stores, this.#context.installer.manifestBytes + this.#strayBytes);
  }

  /** Waits for the puts under way, cancels unfinished writers and a running job, and makes a checkpoint. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  get #passive(): LogStore {
    return this.#stores[this.#active.index === 0 ? 1 : 0];
  }

  #check(key: Buffer): void {
    if (this.#closed) throw new Error('the hashstore is closed');
    if (key.length !== KEY_BYTES) {
      throw new RangeError(`a key has ${KEY_BYTES} bytes, and this has ${key.length}`);
    }
  }

  async #find(key: Buffer): Promise<{ store: LogStore; reader: BlobReader } | undefined> {
    const id = idOf(key);
    for (const store of this.#stores) {
      const reader = store.lacks(key, id) ? undefined : await store.read(key, id);
      if (reader) return { store, reader };
    }
    return undefined;
  }

  #hold(key: Buffer): { keyLock: Promise<KeyLock>; release: () => void } {
    this.#check(key);
    const id = idOf(key);
    const shared = this.#keyLocks.get(id) ?? { keyLock: this.#createKeyLock(Buffer.from(key)), holders: 0 };
    this.#keyLocks.set(id, shared);
    shared.holders++;
    const release = (): void => {
      if (--shared.holders === 0) this.#keyLocks.delete(id);
      if (this.#keyLocks.size === 0) this.#onAllUnlocked?.();
    };
    return { keyLock: shared.keyLock, release };
  }

  /** Binds the key to the store that already has it, or else to the active one. Waits while that store is full. */
  async #createKeyLock(key: Buffer): Promise<KeyLock> {
    const found = await this.#find(key);
    found?.reader.release();
    for (;;) {
      const passive = this.#passive;
      if (this.#active.load >= SWAP_LOAD && passive.load < SWAP_LOAD && !passive.progress) {
        this.#active = passive;
      }
      const store = found?.store ?? this.#active;
      if (!store.full) return { key, store, commits: new Mutex(), fresh: !found };
      await store.makeRoom();
    }
  }

  #startWorkers(): void {
    const { host } = this.#context;
    for (const store of this.#stores) {
      let woken = true;
      const task = new BackgroundTask('hashstore upkeep', host, async () => {
        const checkpoint = !woken;
        woken = false;
        await store.maintain({ checkpoint });
        return IDLE_MS;
      });
      store.onWork = () => {
        woken = true;
        task.wake();
      };
      this.#tasks.push(task);
    }
    this.#warming = this.#warm();
  }

  /** Reads the tables through once, so that lookups get cheap and damage is found before anyone meets it. */
  async #warm(): Promise<void> {
    for (const store of this.#stores) {
      const { table } = store;
      try {
        const spans = table.warm();
        while (!(await spans.next()).done) await sleep(this.#context.host.clock, 0, this.#closing.signal);
      } catch {
        // The table was replaced or closed, or else it is now suspect.
      }
      if (table.suspect) store.onWork();
    }
  }

  async #close(): Promise<void> {
    await Promise.all([...this.#writers].map((writer) => writer.cancel()));
    if (this.#keyLocks.size > 0) await new Promise<void>((resolve) => (this.#onAllUnlocked = resolve));
    this.#closing.abort(new Error('the hashstore is closed'));
    await Promise.all([
      this.#jobs.run(() => Promise.resolve()),
      this.#warming,
      ...this.#tasks.map((each) => each.stop()),
    ]);
    for (const store of this.#stores) await store.close();
    await this.#context.files.close();
  }
}

function checkExpiry(expiresAtMs = Infinity): number {
  if (Number.isNaN(expiresAtMs)) throw new RangeError('the expiry is not a time');
  return expiresAtMs;
}

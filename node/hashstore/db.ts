// The hashstore: blobs under 32-byte keys, in two stores. New keys go to the active store, so that the passive one
// can be compacted in peace. A key is in one store at most. See docs/hashstore.md.

import { sleep } from '../../common/clock.js';
import { Mutex } from '../../common/mutex.js';
import { Throttle } from '../../common/throttle.js';
import { Worker } from '../../common/worker.js';
import { DamageError } from '../disk/errors.js';
import { OpenFiles } from '../disk/open-files.js';
import { Collection, type CompactOptions } from './collection.js';
import type { Context } from './context.js';
import { Headroom } from './headroom.js';
import type { Reader } from './reader.js';
import { idOf, isTrash, KEY_BYTES } from './record.js';
import { type Place, recover, type Recovered } from './recovery.js';
import { Spared } from './spared.js';
import { type HashstoreStats, sizesOf, type Space, spaceOf, statsOf } from './stats.js';
import { Store, SWAP_LOAD } from './store.js';
import { DEFAULT_TUNING, type HashstoreTuning } from './tuning.js';
import { type Claim, Writer, writeWhole } from './writer.js';

export type { HashstoreTuning } from './tuning.js';

/** A store that nothing has woken for this long makes a checkpoint all the same. */
const IDLE_MS = 60_000;

export interface DBOptions extends Place {
  throttle?: Throttle;
  tuning?: Partial<HashstoreTuning>;
  /** Reads the tables through before it opens, and rebuilds them if they are damaged. */
  checkTables?: boolean;
}

export class DB {
  readonly #context: Context;
  readonly #stores: readonly [Store, Store];
  readonly #strayBytes: number;
  readonly #closing = new AbortController();
  readonly #jobs = new Mutex();
  /** By the id of the key. */
  readonly #claims = new Map<string, { claim: Promise<Claim>; holders: number }>();
  readonly #writers = new Set<Writer>();
  readonly #workers: Worker[] = [];
  #active: Store;
  #spared: Spared | undefined;
  #warming: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #onUnclaimed: (() => void) | undefined;

  /** The caller holds the writer's lock on the volume. Throws DamageError if a log or the manifest is lost. */
  static async open(options: DBOptions): Promise<DB> {
    const db = new DB(options, await recover(options));
    try {
      for (const store of db.#stores) {
        store.table.suspect ||= options.checkTables ?? false;
        if (store.table.suspect) await store.tend();
      }
    } catch (error) {
      await db.close();
      throw error;
    }
    db.#startWorkers();
    return db;
  }

  private constructor(options: DBOptions, { installer, stores, strayBytes }: Recovered) {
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
      headroom: new Headroom(host, volume, tuning.logBytes, () => sizesOf(this.#stores)),
      files: new OpenFiles(host.fs, tuning.openFiles),
      closing: this.#closing.signal,
    });
    const [first, second] = (this.#stores = [
      new Store(context, 0, stores[0]),
      new Store(context, 1, stores[1]),
    ]);
    this.#active = second.load < first.load ? second : first;
    this.#strayBytes = strayBytes;
  }

  /** Durable on return. The same bytes again keep the longer life; others throw CollisionError. */
  async put(
    key: Buffer,
    bytes: Uint8Array,
    options: { expiresAtMs?: number; note?: Buffer } = {},
  ): Promise<void> {
    const expiresAtMs = checkExpiry(options.expiresAtMs);
    const { claim, release } = this.#hold(key);
    try {
      await writeWhole(this.#context, await claim, bytes, { expiresAtMs, note: options.note });
    } finally {
      release();
    }
  }

  /** For a blob that comes in parts. The caller commits or cancels it. */
  async create(key: Buffer, options: { expiresAtMs?: number } = {}): Promise<Writer> {
    const expiresAtMs = checkExpiry(options.expiresAtMs);
    const { claim, release } = this.#hold(key);
    let writer: Writer;
    try {
      writer = await Writer.open(this.#context, await claim, expiresAtMs);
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
  async read(key: Buffer, { revive }: { revive: boolean }): Promise<Reader | undefined> {
    this.#check(key);
    const found = await this.#find(key);
    if (revive && found?.reader.trash) {
      this.#spared?.add(key);
      found.store.revive(key);
    }
    return found?.reader;
  }

  /** Whether the blob is here. If so it leaves the trash, and no job that is running drops it. */
  async retain(key: Buffer): Promise<boolean> {
    this.#check(key);
    const spared = this.#spared;
    spared?.add(key);
    await spared?.installing;
    const found = await this.#find(key);
    found?.reader.release();
    if (spared !== this.#spared) return this.retain(key);
    if (found && (spared || found.reader.trash)) found.store.revive(key);
    return found !== undefined;
  }

  /** Runs a GC job on both stores. Throws RejectedError, PreemptedError or the signal's reason. */
  compact(options: CompactOptions): Promise<void> {
    return this.#jobs.run(async () => {
      this.#closing.signal.throwIfAborted();
      const spared = (this.#spared = new Spared(this.#stores.flatMap(({ logs }) => logs.all)));
      try {
        await new Collection(this.#context, options, spared).run([this.#passive, this.#active], (store) => {
          if (this.#active === store) this.#active = this.#passive;
        });
      } finally {
        this.#spared = undefined;
      }
    });
  }

  /** The note of every blob that has a sound one. For salvage, while nothing else uses the hashstore. */
  async *notes(): AsyncGenerator<{ note: Buffer; trashDay?: number }, void> {
    for (const store of this.#stores) {
      await store.tend({ checkpoint: true });
      for await (const { slots } of store.table.file.scan()) {
        for (const { record } of slots) {
          const reader = await store.read(record.key);
          const label = await reader?.label().catch((error: unknown) => {
            if (!(error instanceof DamageError)) throw error;
          });
          reader?.release();
          if (label) yield { note: label.note, trashDay: isTrash(record) ? record.trashDay : undefined };
        }
      }
    }
  }

  stats(): HashstoreStats {
    return statsOf(this.#stores, this.#active);
  }

  space(): Space {
    return spaceOf(this.#stores, this.#context.installer.manifestBytes + this.#strayBytes);
  }

  /** Waits for the puts under way, cancels unfinished writers and a running job, and makes a checkpoint. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  get #passive(): Store {
    return this.#stores[this.#active.index === 0 ? 1 : 0];
  }

  #check(key: Buffer): void {
    if (this.#closed) throw new Error('the hashstore is closed');
    if (key.length !== KEY_BYTES) {
      throw new RangeError(`a key has ${KEY_BYTES} bytes, and this has ${key.length}`);
    }
  }

  async #find(key: Buffer): Promise<{ store: Store; reader: Reader } | undefined> {
    const id = idOf(key);
    for (const store of this.#stores) {
      const reader = store.lacks(key, id) ? undefined : await store.read(key, id);
      if (reader) return { store, reader };
    }
    return undefined;
  }

  #hold(key: Buffer): { claim: Promise<Claim>; release: () => void } {
    this.#check(key);
    const id = idOf(key);
    const shared = this.#claims.get(id) ?? { claim: this.#claim(Buffer.from(key)), holders: 0 };
    this.#claims.set(id, shared);
    shared.holders++;
    const release = (): void => {
      if (--shared.holders === 0) this.#claims.delete(id);
      if (this.#claims.size === 0) this.#onUnclaimed?.();
    };
    return { claim: shared.claim, release };
  }

  /** On the store that has the key, or else the active one, once it has room. */
  async #claim(key: Buffer): Promise<Claim> {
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
      const worker = new Worker('hashstore upkeep', host, async () => {
        const checkpoint = !woken;
        woken = false;
        await store.tend({ checkpoint });
        return IDLE_MS;
      });
      store.onWork = () => {
        woken = true;
        worker.wake();
      };
      this.#workers.push(worker);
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
    if (this.#claims.size > 0) await new Promise<void>((resolve) => (this.#onUnclaimed = resolve));
    this.#closing.abort(new Error('the hashstore is closed'));
    await Promise.all([
      this.#jobs.run(() => Promise.resolve()),
      this.#warming,
      ...this.#workers.map((each) => each.stop()),
    ]);
    for (const store of this.#stores) await store.close();
    await this.#context.files.close();
  }
}

function checkExpiry(expiresAtMs = Infinity): number {
  if (Number.isNaN(expiresAtMs)) throw new RangeError('the expiry is not a time');
  return expiresAtMs;
}

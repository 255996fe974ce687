// Writes one blob: whole, by a group commit, or as a stream into a log that it borrows. A key that is already there
// gets a new entry all the same, which is how a copy that is damaged or in trash is replaced.

import { DAY_MS } from '../../common/async/clock.js';
import { Mutex } from '../../common/async/mutex.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import { BlobReader } from './blob-reader.js';
import type { HashstoreContext } from './hashstore-context.js';
import type { LogStore } from './log-store.js';
import { BLOCK_BYTES, entryBytes, EntryEncoder, HEAD_BYTES } from './log/entry.js';
import type { LogLease } from './log/log-pool.js';
import { expiresDayOf, MAX_BLOB_BYTES, MAX_NOTE_BYTES, NEVER } from './table/blob-record.js';

const NO_NOTE = Buffer.alloc(0);

/** The key already holds other bytes. They are unchanged. */
export class CollisionError extends Error {
  override readonly name = 'CollisionError';
}

/** Shared by the concurrent writers of one key, so that they use the same store and commit one at a time. */
export interface KeyLock {
  key: Buffer;
  store: LogStore;
  commits: Mutex;
  /** The key was absent when the lock was created, and nobody has begun to commit it since. */
  fresh: boolean;
}

export async function writeWhole(
  context: HashstoreContext,
  keyLock: KeyLock,
  bytes: Uint8Array,
  { expiresAtMs, note = NO_NOTE }: { expiresAtMs: number; note?: Buffer },
): Promise<void> {
  const { host, spaceReserve, marker } = context;
  checkLimits(bytes.length, note);
  await spaceReserve.spend(entryBytes({ sizeBytes: bytes.length, noteBytes: note.length }));
  await keyLock.commits.run(async () => {
    const read = (offset: number, length: number): Uint8Array => bytes.subarray(offset, offset + length);
    const metadata = {
      note,
      expiresAtMs: await checkCollision(context, keyLock, { sizeBytes: bytes.length, read }, expiresAtMs),
    };
    const encoder = new EntryEncoder(keyLock.key);
    const blocks = encoder.add(bytes);
    const { head, record } = encoder.head(marker, metadata, host.clock.nowMs());
    await keyLock.store.groupCommit.append(record, [head, ...blocks, ...encoder.finish(), note]);
  });
}

export class BlobWriter {
  readonly #context: HashstoreContext;
  readonly #keyLock: KeyLock;
  readonly #expiresAtMs: number;
  readonly #encoder: EntryEncoder;
  readonly #calls = new Mutex();
  /** Undefined once it has ended. */
  #lease: LogLease | undefined;
  /** The head is written last, when the size is known. */
  #position = HEAD_BYTES;

  /** Called once, when it is committed or cancelled. */
  onEnd: () => void = () => undefined;

  static async open(context: HashstoreContext, keyLock: KeyLock, expiresAtMs: number): Promise<BlobWriter> {
    const { logs } = keyLock.store;
    await context.spaceReserve.spend(HEAD_BYTES);
    return new BlobWriter(
      context,
      keyLock,
      expiresAtMs,
      await logs.borrow(logs.groupOf(expiresDayOf(expiresAtMs))),
    );
  }

  private constructor(context: HashstoreContext, keyLock: KeyLock, expiresAtMs: number, lease: LogLease) {
    this.#context = context;
    this.#keyLock = keyLock;
    this.#expiresAtMs = expiresAtMs;
    this.#encoder = new EntryEncoder(keyLock.key);
    this.#lease = lease;
  }

  get sizeBytes(): number {
    return this.#encoder.sizeBytes;
  }

  /** A failure cancels the blob. */
  write(bytes: Uint8Array): Promise<void> {
    return this.#step(async (lease) => {
      checkLimits(this.sizeBytes + bytes.length, NO_NOTE);
      await this.#context.spaceReserve.spend(bytes.length);
      await this.#append(lease, this.#encoder.add(bytes));
    });
  }

  /** Durable on return. */
  commit(note: Buffer = NO_NOTE): Promise<void> {
    const [context, keyLock] = [this.#context, this.#keyLock];
    return this.#step(async (lease) => {
      checkLimits(this.sizeBytes, note);
      await this.#append(lease, [...this.#encoder.finish(), note]);
      await keyLock.commits.run(async () => {
        const place = { log: lease.log.number, offset: lease.log.sizeBytes };
        const encode = (expiresAtMs: number): ReturnType<EntryEncoder['head']> =>
          this.#encoder.head(context.marker, { expiresAtMs, note }, context.host.clock.nowMs());
        const written = new BlobReader(context.files, lease.log, { ...encode(Infinity).record, ...place });
        const expiresAtMs = await checkCollision(context, keyLock, written, this.#expiresAtMs).finally(() =>
          written.release(),
        );
        const { head, record } = encode(expiresAtMs);
        await lease.write([head], 0);
        await lease.commit(() => keyLock.store.add({ ...record, ...place }));
      });
      this.#lease = undefined;
      this.onEnd();
    });
  }

  /** Leaves nothing of the blob, unless it is committed. It never throws, and may be called again. */
  cancel(): Promise<void> {
    return this.#calls.run(() => this.#cancel());
  }

  #step(task: (lease: LogLease) => Promise<void>): Promise<void> {
    return this.#calls.run(async () => {
      if (!this.#lease) throw new Error('the blob is already committed or cancelled');
      try {
        await task(this.#lease);
      } catch (error) {
        await this.#cancel();
        throw error;
      }
    });
  }

  async #append(lease: LogLease, parts: Uint8Array[]): Promise<void> {
    await lease.write(parts, this.#position);
    for (const { length } of parts) this.#position += length;
  }

  async #cancel(): Promise<void> {
    const lease = this.#lease;
    if (!lease) return;
    this.#lease = undefined;
    await lease.cancel();
    this.onEnd();
  }
}

function checkLimits(sizeBytes: number, note: Buffer): void {
  if (sizeBytes > MAX_BLOB_BYTES) throw new RangeError(`a blob may have at most ${MAX_BLOB_BYTES} bytes`);
  if (note.length > MAX_NOTE_BYTES) throw new RangeError(`a note may have at most ${MAX_NOTE_BYTES} bytes`);
}

interface ByteSource {
  sizeBytes: number;
  read(offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

/** Compares new bytes with those stored under the key. Returns the later expiry, or throws CollisionError. */
async function checkCollision(
  { host }: HashstoreContext,
  keyLock: KeyLock,
  bytes: ByteSource,
  expiresAtMs: number,
): Promise<number> {
  const { key, store, fresh } = keyLock;
  keyLock.fresh = false;
  const old = fresh ? undefined : await store.read(key);
  if (!old) return expiresAtMs;
  try {
    const { expiresDay } = old.record;
    const roundedMs = expiresDay === NEVER ? Infinity : expiresDay * DAY_MS;
    const oldExpiresAtMs = (await old.metadata().catch(ifDamaged))?.expiresAtMs ?? roundedMs;
    if (oldExpiresAtMs <= host.clock.nowMs()) return Math.max(expiresAtMs, oldExpiresAtMs);
    let same = old.sizeBytes === bytes.sizeBytes;
    for (let offset = 0; same && offset < old.sizeBytes; offset += BLOCK_BYTES) {
      const length = Math.min(BLOCK_BYTES, old.sizeBytes - offset);
      const block = await old.read(offset, length).catch(ifDamaged);
      same = block?.equals(await bytes.read(offset, length)) ?? true;
    }
    if (!same) throw new CollisionError(`the key ${key.toString('hex')} already holds other bytes`);
    return Math.max(expiresAtMs, oldExpiresAtMs);
  } finally {
    old.release();
  }
}

function ifDamaged(error: unknown): undefined {
  if (error instanceof DamageError || hasCode(error, 'EIO')) return undefined;
  throw error;
}

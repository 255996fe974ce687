// Writes one blob: whole, by a group commit, or as a stream into a log that it borrows. A key that is already there
// gets a new entry all the same, which is how a copy that is damaged or in trash is replaced.

import { DAY_MS } from '../../common/clock.js';
import { Mutex } from '../../common/mutex.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Context } from './context.js';
import { BLOCK_BYTES, entryBytes, EntryEncoder, HEAD_BYTES } from './entry.js';
import type { Loan } from './logs.js';
import { Reader } from './reader.js';
import { expiresDayOf, MAX_BLOB_BYTES, MAX_NOTE_BYTES, NEVER } from './record.js';
import type { Store } from './store.js';

const NO_NOTE = Buffer.alloc(0);

/** The key already holds other bytes. They are unchanged. */
export class CollisionError extends Error {
  override readonly name = 'CollisionError';
}

/** Shared by all who are writing one key: they use the same store, and commit in turn. */
export interface Claim {
  key: Buffer;
  store: Store;
  commits: Mutex;
  /** The key was absent when it was claimed, and nobody has begun to commit it since. */
  fresh: boolean;
}

export async function writeWhole(
  context: Context,
  claim: Claim,
  bytes: Uint8Array,
  { expiresAtMs, note = NO_NOTE }: { expiresAtMs: number; note?: Buffer },
): Promise<void> {
  const { host, headroom, marker } = context;
  checkLimits(bytes.length, note);
  await headroom.spend(entryBytes({ sizeBytes: bytes.length, noteBytes: note.length }));
  await claim.commits.run(async () => {
    const read = (offset: number, length: number): Uint8Array => bytes.subarray(offset, offset + length);
    const label = {
      note,
      expiresAtMs: await agree(context, claim, { sizeBytes: bytes.length, read }, expiresAtMs),
    };
    const encoder = new EntryEncoder(claim.key);
    const blocks = encoder.add(bytes);
    const { head, record } = encoder.head(marker, label, host.clock.nowMs());
    await claim.store.groupCommit.append(record, [head, ...blocks, ...encoder.finish(), note]);
  });
}

export class Writer {
  readonly #context: Context;
  readonly #claim: Claim;
  readonly #expiresAtMs: number;
  readonly #encoder: EntryEncoder;
  readonly #calls = new Mutex();
  /** Undefined once it has ended. */
  #loan: Loan | undefined;
  /** The head is written last, when the size is known. */
  #position = HEAD_BYTES;

  /** Called once, when it is committed or cancelled. */
  onEnd: () => void = () => undefined;

  static async open(context: Context, claim: Claim, expiresAtMs: number): Promise<Writer> {
    const { logs } = claim.store;
    await context.headroom.spend(HEAD_BYTES);
    return new Writer(
      context,
      claim,
      expiresAtMs,
      await logs.borrow(logs.groupOf(expiresDayOf(expiresAtMs))),
    );
  }

  private constructor(context: Context, claim: Claim, expiresAtMs: number, loan: Loan) {
    this.#context = context;
    this.#claim = claim;
    this.#expiresAtMs = expiresAtMs;
    this.#encoder = new EntryEncoder(claim.key);
    this.#loan = loan;
  }

  get sizeBytes(): number {
    return this.#encoder.sizeBytes;
  }

  /** A failure cancels the blob. */
  write(bytes: Uint8Array): Promise<void> {
    return this.#step(async (loan) => {
      checkLimits(this.sizeBytes + bytes.length, NO_NOTE);
      await this.#context.headroom.spend(bytes.length);
      await this.#append(loan, this.#encoder.add(bytes));
    });
  }

  /** Durable on return. */
  commit(note: Buffer = NO_NOTE): Promise<void> {
    const [context, claim] = [this.#context, this.#claim];
    return this.#step(async (loan) => {
      checkLimits(this.sizeBytes, note);
      await this.#append(loan, [...this.#encoder.finish(), note]);
      await claim.commits.run(async () => {
        const place = { log: loan.log.number, offset: loan.log.sizeBytes };
        const encode = (expiresAtMs: number): ReturnType<EntryEncoder['head']> =>
          this.#encoder.head(context.marker, { expiresAtMs, note }, context.host.clock.nowMs());
        const written = new Reader(context.files, loan.log, { ...encode(Infinity).record, ...place });
        const expiresAtMs = await agree(context, claim, written, this.#expiresAtMs).finally(() =>
          written.release(),
        );
        const { head, record } = encode(expiresAtMs);
        await loan.write([head], 0);
        await loan.commit(() => claim.store.add({ ...record, ...place }));
      });
      this.#loan = undefined;
      this.onEnd();
    });
  }

  /** Leaves nothing of the blob, unless it is committed. It never throws, and may be called again. */
  cancel(): Promise<void> {
    return this.#calls.run(() => this.#cancel());
  }

  #step(task: (loan: Loan) => Promise<void>): Promise<void> {
    return this.#calls.run(async () => {
      if (!this.#loan) throw new Error('the blob is already committed or cancelled');
      try {
        await task(this.#loan);
      } catch (error) {
        await this.#cancel();
        throw error;
      }
    });
  }

  async #append(loan: Loan, parts: Uint8Array[]): Promise<void> {
    await loan.write(parts, this.#position);
    for (const { length } of parts) this.#position += length;
  }

  async #cancel(): Promise<void> {
    const loan = this.#loan;
    if (!loan) return;
    this.#loan = undefined;
    await loan.cancel();
    this.onEnd();
  }
}

function checkLimits(sizeBytes: number, note: Buffer): void {
  if (sizeBytes > MAX_BLOB_BYTES) throw new RangeError(`a blob may have at most ${MAX_BLOB_BYTES} bytes`);
  if (note.length > MAX_NOTE_BYTES) throw new RangeError(`a note may have at most ${MAX_NOTE_BYTES} bytes`);
}

interface Bytes {
  sizeBytes: number;
  read(offset: number, length: number): Uint8Array | Promise<Uint8Array>;
}

/** Holds new bytes against those that the key has. Returns the longer life, or throws CollisionError. */
async function agree({ host }: Context, claim: Claim, bytes: Bytes, expiresAtMs: number): Promise<number> {
  const { key, store, fresh } = claim;
  claim.fresh = false;
  const old = fresh ? undefined : await store.read(key);
  if (!old) return expiresAtMs;
  try {
    const { expiresDay } = old.record;
    const roundedMs = expiresDay === NEVER ? Infinity : expiresDay * DAY_MS;
    const oldExpiresAtMs = (await old.label().catch(ifDamaged))?.expiresAtMs ?? roundedMs;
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

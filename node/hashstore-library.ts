// The hashstore as a library, `piecestore/hashstore`: the engine with two hooks in place of a catalog, and its
// verifier. See docs/hashstore.md.

import { join, resolve } from 'node:path';
import { Readable } from 'node:stream';
import { z } from 'zod';
import { DAY_MS, MAX_CLOCK_SKEW_MS } from '../common/async/clock.js';
import type { Host } from './disk/host.js';
import { systemHost } from './disk/system-host.js';
import type { BlobReader } from './hashstore/blob-reader.js';
import { HashstoreEngine } from './hashstore/engine.js';
import { repairHashstore } from './hashstore/recovery/inspect.js';
import type { HashstoreStats } from './hashstore/stats.js';
import type { BlobRecord } from './hashstore/table/blob-record.js';
import { openLedger } from './receipts/ledger.js';
import { PreemptedError, RejectedError } from './receipts/receipt.js';
import type { BlobRetention } from './verifier/check-context.js';
import { checkHashstore, hashstoreFilesInUse } from './verifier/hashstore/check-receipt.js';
import { ReceiptLoop } from './verifier/receipt-loop.js';

export { DamageError } from './disk/errors.js';
export type { HashstoreStats } from './hashstore/stats.js';
export { CollisionError } from './hashstore/blob-writer.js';
export { RejectedError } from './receipts/receipt.js';

/** A compaction that gives way to reads or writes is tried this many times. */
const COMPACTION_TRIES = 10;

export interface Retention {
  /**
   * Called for every piece in every compaction. True trashes it, and anything else keeps it or takes it out of trash.
   */
  shouldTrash?(key: Buffer, created: Date): boolean | null | undefined | Promise<boolean | null | undefined>;
  /** The time of the latest restore, if any. The next compaction takes everything out of trash and dates it anew. */
  lastRestore?(): Date | null | undefined | Promise<Date | null | undefined>;
  /** Trash is dropped after this many whole days, or with 0 at once. The default is 7. */
  trashDays?: number;
}

export interface HashstoreOptions extends Retention {
  /** False if `runVerifier` runs elsewhere. Without any, `compact` waits and no space comes back. */
  verifier?: boolean;
  /** Gives up logs that are missing, and makes a lost manifest anew. Either is otherwise refused. */
  repair?: boolean;
}

export interface Piece {
  readonly sizeBytes: number;
  /** It was in trash, and this read has revived it. */
  readonly trash: boolean;
  /** Throws DamageError rather than return bytes that fail their checksum. */
  read(offset?: number, length?: number): Promise<Buffer>;
  stream(offset?: number, length?: number): Readable;
  /** Must be called. Until then the piece can be read, whatever a compaction does. */
  release(): void;
}

export class Hashstore {
  readonly #host: Host;
  readonly #db: HashstoreEngine;
  readonly #retention: Retention;
  readonly #closers: (() => Promise<void>)[];

  /** Makes the folder if need be. Only one process may have it open. */
  static async open(directory: string, options: HashstoreOptions = {}): Promise<Hashstore> {
    const [host, volume] = [systemHost(), resolve(directory)];
    trashDaysOf(options);
    await host.fs.makeDirectory(volume);
    const unlock = await host.fs.lock(join(volume, 'writer.lock'));
    if (!unlock) throw new Error(`${volume} is in use by another writer`);
    const closers = [unlock];
    try {
      const ledger = await openLedger(host, volume);
      closers.unshift(() => ledger.close());
      if (options.repair) await repairHashstore({ host, volume, ledger });
      const db = await HashstoreEngine.open({ host, volume, ledger });
      const verifier =
        options.verifier === false ? undefined : await runVerifier(volume, options).catch(closing(db));
      closers.unshift(
        () => db.close(),
        async () => verifier?.close(),
      );
      return new Hashstore(host, db, options, closers);
    } catch (error) {
      for (const close of closers) await close();
      throw error;
    }
  }

  private constructor(
    host: Host,
    db: HashstoreEngine,
    retention: Retention,
    closers: (() => Promise<void>)[],
  ) {
    this.#host = host;
    this.#db = db;
    this.#retention = retention;
    this.#closers = closers;
  }

  /** Durable on return. Putting the same bytes again keeps the later expiry. Other bytes throw CollisionError. */
  async put(
    key: Uint8Array,
    content: Uint8Array | AsyncIterable<Uint8Array>,
    { expires, signal }: { expires?: Date; signal?: AbortSignal } = {},
  ): Promise<void> {
    const options = { expiresAtMs: expires?.getTime() };
    signal?.throwIfAborted();
    if (content instanceof Uint8Array) return this.#db.put(keyOf(key), content, options);
    const writer = await this.#db.create(keyOf(key), options);
    try {
      for await (const chunk of content) {
        signal?.throwIfAborted();
        if (!(chunk instanceof Uint8Array)) throw new TypeError('the content must be bytes');
        await writer.write(chunk);
      }
      signal?.throwIfAborted();
      await writer.commit();
    } finally {
      await writer.cancel();
    }
  }

  /** Undefined if it is unknown, gone or expired. A piece in trash is revived. */
  async read(key: Uint8Array): Promise<Piece | undefined> {
    const reader = await this.#db.read(keyOf(key), { revive: true });
    if (!reader) return undefined;
    const nowMs = this.#host.clock.nowMs();
    // The record has the expiry rounded up to a day. The exact time is read from the log only once it may have passed.
    if (nowMs <= (reader.record.expiresDay - 1) * DAY_MS) return pieceOf(reader);
    const { expiresAtMs } = await reader.metadata().catch(closing({ close: () => reader.release() }));
    return nowMs < expiresAtMs ? pieceOf(reader) : void reader.release();
  }

  /** The whole of a piece, as `read` finds it. */
  async get(key: Uint8Array): Promise<Buffer | undefined> {
    const piece = await this.read(key);
    try {
      return await piece?.read();
    } finally {
      piece?.release();
    }
  }

  /** Trashes, drops and rewrites in both stores, as far as the verifier accepts. Throws RejectedError if not. */
  async compact(
    options: {
      /** Rewrite every log with dead bytes, and not only those that are worth it. */
      thorough?: boolean;
      signal?: AbortSignal;
      onProgress?: (fraction: number, remainingSeconds: number | undefined) => void;
    } = {},
  ): Promise<void> {
    const { thorough = false, signal = new AbortController().signal, onProgress } = options;
    for (let attempt = 1; ; attempt++) {
      const { classify, ...rules } = await blobRetentionOf(this.#retention, this.#host.clock.nowMs());
      const marks = { classify, basis: { timeMs: rules.timeMs } };
      try {
        return await this.#db.compact({
          ...rules,
          // Rounded up, so that a "created before" filter keeps the piece even if its cut-off is earlier today.
          restoredCreatedDay: Math.ceil(rules.timeMs / DAY_MS),
          thorough,
          signal,
          onProgress,
          mark: () => Promise.resolve(marks),
        });
      } catch (error) {
        if (!(error instanceof PreemptedError) || attempt === COMPACTION_TRIES) throw error;
      }
    }
  }

  stats(): HashstoreStats {
    return this.#db.stats();
  }

  /** The process stays alive until this is called. */
  async close(): Promise<void> {
    for (const close of this.#closers.splice(0)) await close();
  }
}

/** Checks a hashstore's compactions by its own retention, and unlinks what they replace, until it is closed. */
export async function runVerifier(
  directory: string,
  retention: Retention = {},
): Promise<{ close(): Promise<void> }> {
  const host = systemHost();
  trashDaysOf(retention);
  const loop = await ReceiptLoop.open({
    host,
    volume: resolve(directory),
    engines: { hashstore: { check: checkHashstore, filesInUse: hashstoreFilesInUse } },
    async blobRetention(basis) {
      const { timeMs } = z.object({ timeMs: z.number() }).parse(basis);
      if (timeMs > host.clock.nowMs() + MAX_CLOCK_SKEW_MS) {
        throw new RejectedError('its time is in the future');
      }
      return { ...(await blobRetentionOf(retention, timeMs)), restoreRedates: true };
    },
  });
  return { close: () => loop.drain().finally(() => loop.close()) };
}

async function blobRetentionOf(retention: Retention, timeMs: number): Promise<BlobRetention> {
  const livenessOf = (trash: boolean | null | undefined): 'unreferenced' | 'live' =>
    trash === true ? 'unreferenced' : 'live';
  const lastRestoreMs = (await retention.lastRestore?.())?.getTime() ?? 0;
  if (Number.isNaN(lastRestoreMs)) throw new RangeError('lastRestore is not a time');
  return {
    timeMs,
    trashDays: trashDaysOf(retention),
    lastRestoreMs,
    classify(key: Buffer, { createdDay, expiresDay }: BlobRecord) {
      if (timeMs >= expiresDay * DAY_MS) return 'unreferenced';
      const trash = retention.shouldTrash?.(Buffer.from(key), new Date(createdDay * DAY_MS));
      return trash && typeof trash === 'object' ? trash.then(livenessOf) : livenessOf(trash);
    },
  };
}

function trashDaysOf({ trashDays = 7 }: Retention): number {
  if (Number.isInteger(trashDays) && trashDays >= 0) return trashDays;
  throw new RangeError(`trashDays must be a whole number of at least 0, and is ${trashDays}`);
}

function keyOf(key: Uint8Array): Buffer {
  if (!(key instanceof Uint8Array)) throw new TypeError('a key must be 32 bytes in a Uint8Array');
  return Buffer.isBuffer(key) ? key : Buffer.from(key);
}

function pieceOf(reader: BlobReader): Piece {
  const { sizeBytes, trash } = reader;
  return {
    sizeBytes,
    trash,
    read: (offset = 0, length = sizeBytes - offset) => reader.read(offset, length),
    stream: (offset = 0, length = sizeBytes - offset) =>
      Readable.from(reader.chunks(offset, offset + length), { objectMode: false }),
    release: () => reader.release(),
  };
}

/** For a `catch` that closes something and throws again. */
function closing(part: { close(): unknown }): (error: unknown) => Promise<never> {
  return async (error) => {
    await part.close();
    throw error;
  };
}

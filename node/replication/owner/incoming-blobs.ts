// The owner's end of large uploads. Chunks arrive in order; the last commits the blob, which then stays in
// flight until its row is written. An upload whose sender has fallen silent is cancelled.

import { noteOf } from '../../catalog/rows/row-codec.js';
import type { BlobWriter } from '../../hashstore/blob-writer.js';
import { RpcError, type RpcRequest } from '../cluster/rpc-schema.js';
import { MAX_UPLOADS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';

/** A slow client may take this long over one chunk. */
const IDLE_MS = 600_000;
/** Any node may send its uploads here. */
const MAX_INCOMING = 4 * MAX_UPLOADS;

interface Incoming {
  writer: Promise<BlobWriter>;
  /** Where the next chunk belongs; undefined while one is being written, and after the last. */
  offset: number | undefined;
  /** The blobs of the same upload that were committed before this one. */
  earlier: string[];
  stopTimer?: () => void;
}

export class IncomingBlobs {
  readonly #context: ReplicaContext;
  readonly #incoming = new Map<string, Incoming>();

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  keys(): string[] {
    return [...this.#incoming].flatMap(([key, { earlier }]) => [key, ...earlier]);
  }

  async append({ key, offset, expiresAtMs, follows, row, payload }: RpcRequest<'append'>): Promise<void> {
    const incoming =
      this.#incoming.get(key) ?? (offset === 0 ? this.#begin(key, expiresAtMs, follows) : undefined);
    if (incoming?.offset !== offset) throw new RpcError('failed', 'it missed a part of the upload');
    incoming.offset = undefined;
    incoming.stopTimer?.();
    incoming.stopTimer = this.#context.host.clock.after(IDLE_MS, () => void this.end(key));
    try {
      const writer = await incoming.writer;
      await writer.write(payload);
      if (row) await writer.commit(noteOf(row, key));
      else incoming.offset = offset + payload.length;
    } catch (error) {
      await this.end(key);
      throw error;
    }
  }

  /** Cancels the upload, unless it is committed. */
  async end(key: string): Promise<void> {
    const incoming = this.#incoming.get(key);
    if (!incoming) return;
    this.#incoming.delete(key);
    incoming.stopTimer?.();
    await incoming.writer.then((writer) => writer.cancel()).catch(() => undefined);
  }

  async close(): Promise<void> {
    await Promise.all(this.keys().map((key) => this.end(key)));
  }

  #begin(key: string, expiresAtMs: number | undefined, follows = ''): Incoming {
    if (this.#incoming.size >= MAX_INCOMING) {
      throw new RpcError('failed', 'it has too many uploads under way');
    }
    const previous = this.#incoming.get(follows);
    const incoming = {
      earlier: previous ? [...previous.earlier, follows] : [],
      writer: this.#context.blobs.create(Buffer.from(key, 'hex'), { expiresAtMs }),
      offset: 0,
    };
    this.#incoming.set(key, incoming);
    void this.end(follows);
    return incoming;
  }
}

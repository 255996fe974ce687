// The body of one put, on its way to the owners. One that fits a chunk travels with its row. A larger one is
// streamed ahead, all but its last chunk, which commits the blob once the row is decided. A body that is too large for
// one blob fills several, and the owners keep the earlier ones from GC while the later ones arrive.

import { partitionOf } from '../../../common/layout.js';
import type { BlobReference, Row, RowAddress } from '../../catalog/rows/row.js';
import { partialRowOf } from '../../catalog/rows/row-codec.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import { CHUNK_BYTES } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import type { RowDraft } from './change.js';
import { OutgoingBlob } from './outgoing-blob.js';
import type { BlobSource } from './paxos-rounds.js';
import { UploadChunker } from './upload-chunker.js';

export class Upload {
  readonly #context: ReplicaContext;
  readonly #address: RowAddress;
  readonly #content: UploadChunker;
  readonly #maxBytes: number;
  readonly #isMemoryTight: () => boolean;
  /** The blobs before the last, which are committed. */
  readonly #full: BlobReference[] = [];
  #fullBytes = 0;
  #key: string;
  #chunk: Buffer | undefined;
  /** One for each blob. None if the body travels with its row. */
  readonly #outgoing: OutgoingBlob[] = [];
  #committed: Promise<void> | undefined;

  constructor(
    context: ReplicaContext,
    address: RowAddress,
    body: AsyncIterable<Buffer>,
    maxBytes: number,
    isMemoryTight: () => boolean,
  ) {
    this.#context = context;
    this.#address = address;
    this.#content = new UploadChunker(body, maxBytes);
    this.#maxBytes = maxBytes;
    this.#isMemoryTight = isMemoryTight;
    this.#key = context.host.randomBytes(32).toString('hex');
  }

  get ended(): boolean {
    return this.#content.ended;
  }

  /** Known once the body has ended. */
  get sha256(): string {
    return this.#content.sha256 ?? '';
  }

  get sizeBytes(): number {
    return this.#content.sizeBytes;
  }

  /** Reads the first chunk, after which a small body has ended. */
  begin(): Promise<void> {
    return this.#readChunk();
  }

  async stream(expiresAtMs: number | undefined): Promise<void> {
    const { host, maxBlobBytes } = this.#context;
    const fillsSeveral = this.#maxBytes > MAX_BLOB_BYTES;
    let outgoing = this.#open(expiresAtMs);
    for (; !this.ended; await this.#readChunk()) {
      const chunk = this.#chunk!;
      const blob = { key: this.#key, sizeBytes: outgoing.sentBytes + chunk.length };
      if (!fillsSeveral || blob.sizeBytes + CHUNK_BYTES <= maxBlobBytes) {
        await outgoing.append(chunk);
        continue;
      }
      await outgoing.commit(chunk, partialRowOf(this.#address, blob));
      this.#full.push(blob);
      this.#fullBytes += blob.sizeBytes;
      this.#key = host.randomBytes(32).toString('hex');
      outgoing = this.#open(expiresAtMs);
    }
  }

  /** Reads the rest only for its hash. */
  async discard(): Promise<void> {
    while (!this.ended) await this.#readChunk();
  }

  draft(expiresAtMs: number | undefined, metadata: Row['metadata']): RowDraft {
    const { space, name } = this.#address;
    const { sizeBytes } = this;
    const last = { key: this.#key, sizeBytes: sizeBytes - this.#fullBytes };
    const blobs = last.sizeBytes > 0 ? this.#full.concat(last) : this.#full;
    // Content is known by its blob's key, and an empty body gets no blob. Links must still tell two puts apart.
    if (sizeBytes === 0) metadata = { contentId: this.#key, ...metadata };
    return { space, name, deleted: false, expiresAtMs, sizeBytes, sha256: this.sha256, blobs, metadata };
  }

  /** Called for each row that is offered. A streamed blob is committed once, with the first as its note. */
  async commit(row: Row): Promise<BlobSource> {
    const outgoing = this.#outgoing.at(-1);
    if (!outgoing) return { payload: this.#chunk };
    if (this.sizeBytes > this.#fullBytes) await (this.#committed ??= outgoing.commit(this.#chunk!, row));
    return { holders: outgoing.holders };
  }

  end(): void {
    for (const outgoing of this.#outgoing) outgoing.end();
  }

  #open(expiresAtMs: number | undefined): OutgoingBlob {
    const blob = { key: this.#key, expiresAtMs, follows: this.#full.at(-1)?.key };
    const outgoing = new OutgoingBlob(this.#context, partitionOf(this.#address.name), blob);
    this.#outgoing.push(outgoing);
    return outgoing;
  }

  async #readChunk(): Promise<void> {
    this.#chunk = await this.#content.nextChunk(this.#isMemoryTight());
  }
}

// The body of one put, on its way to the owners. One that fits a chunk travels with its row. A larger one is
// streamed ahead, all but its last chunk, which commits the blob once the row is decided.

import { partitionOf } from '../../../common/layout.js';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import type { ReplicaContext } from '../replica-context.js';
import type { RowDraft } from './change.js';
import { OutgoingBlob } from './outgoing-blob.js';
import type { BlobSource } from './paxos-rounds.js';
import { UploadChunker } from './upload-chunker.js';

export class Upload {
  readonly #context: ReplicaContext;
  readonly #address: RowAddress;
  readonly #content: UploadChunker;
  readonly #isMemoryTight: () => boolean;
  readonly #key: string;
  #chunk: Buffer | undefined;
  #outgoing: OutgoingBlob | undefined;
  #committed: Promise<void> | undefined;

  constructor(
    context: ReplicaContext,
    address: RowAddress,
    body: AsyncIterable<Buffer>,
    isMemoryTight: () => boolean,
  ) {
    this.#context = context;
    this.#address = address;
    this.#content = new UploadChunker(body);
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

  /** Reads the first chunk, after which a small body has ended. */
  begin(): Promise<void> {
    return this.#readChunk();
  }

  async stream(expiresAtMs: number | undefined): Promise<void> {
    this.#outgoing = new OutgoingBlob(this.#context, partitionOf(this.#address.name), this.#key, expiresAtMs);
    for (; !this.ended; await this.#readChunk()) await this.#outgoing.append(this.#chunk!);
  }

  /** Reads the rest only for its hash. */
  async discard(): Promise<void> {
    while (!this.ended) await this.#readChunk();
  }

  draft(expiresAtMs: number | undefined, metadata: Row['metadata']): RowDraft {
    const { space, name } = this.#address;
    const { sizeBytes } = this.#content;
    const blobs = sizeBytes > 0 ? [{ key: this.#key, sizeBytes }] : [];
    // Content is known by its blob's key, and an empty body gets no blob. Links must still tell two puts apart.
    if (sizeBytes === 0) metadata = { contentId: this.#key, ...metadata };
    return { space, name, deleted: false, expiresAtMs, sizeBytes, sha256: this.sha256, blobs, metadata };
  }

  /** Called for each row that is offered. A streamed blob is committed once, with the first as its note. */
  async commit(row: Row): Promise<BlobSource> {
    if (!this.#outgoing) return { payload: this.#chunk };
    await (this.#committed ??= this.#outgoing.commit(this.#chunk!, row));
    return { holders: this.#outgoing.holders };
  }

  end(): void {
    this.#outgoing?.end();
  }

  async #readChunk(): Promise<void> {
    this.#chunk = await this.#content.nextChunk(this.#isMemoryTight());
  }
}

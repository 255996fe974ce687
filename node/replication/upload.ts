// The body of one put, on its way to the owners. One that fits a chunk travels with its row. A larger one is
// streamed ahead, all but its last chunk, which commits the blob once the row is decided.

import { partitionOf } from '../../common/layout.js';
import type { Address, Row } from '../catalog/row.js';
import type { Draft } from './change.js';
import { Content } from './content.js';
import { OutgoingBlob } from './outgoing-blob.js';
import type { Parts } from './parts.js';
import type { Bytes } from './rounds.js';

export class Upload {
  readonly #parts: Parts;
  readonly #address: Address;
  readonly #content: Content;
  readonly #isMemoryTight: () => boolean;
  readonly #key: string;
  #chunk: Buffer | undefined;
  #outgoing: OutgoingBlob | undefined;
  #committed: Promise<void> | undefined;

  constructor(parts: Parts, address: Address, body: AsyncIterable<Buffer>, isMemoryTight: () => boolean) {
    this.#parts = parts;
    this.#address = address;
    this.#content = new Content(body);
    this.#isMemoryTight = isMemoryTight;
    this.#key = parts.host.randomBytes(32).toString('hex');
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
    this.#outgoing = new OutgoingBlob(this.#parts, partitionOf(this.#address.name), this.#key, expiresAtMs);
    for (; !this.ended; await this.#readChunk()) await this.#outgoing.append(this.#chunk!);
  }

  /** Reads the rest only for its hash. */
  async discard(): Promise<void> {
    while (!this.ended) await this.#readChunk();
  }

  draft(expiresAtMs: number | undefined, metadata: Row['metadata']): Draft {
    const { space, name } = this.#address;
    const { sizeBytes } = this.#content;
    const blobs = sizeBytes > 0 ? [{ key: this.#key, sizeBytes }] : [];
    // Content is known by its blob's key, and an empty body gets no blob. Links must still tell two puts apart.
    if (sizeBytes === 0) metadata = { contentId: this.#key, ...metadata };
    return { space, name, deleted: false, expiresAtMs, sizeBytes, sha256: this.sha256, blobs, metadata };
  }

  /** Called for each row that is offered. A streamed blob is committed once, with the first as its note. */
  async commit(row: Row): Promise<Bytes> {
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

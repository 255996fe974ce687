import { createHash, type Hash, hash } from 'node:crypto';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES, SMALL_CHUNK_BYTES } from '../limits.js';

/** A request's body, cut into whole chunks, counted and hashed as it is read. */
export class UploadChunker {
  sizeBytes = 0;
  /** Known once the last chunk has been returned. */
  sha256: string | undefined;
  readonly #source: AsyncIterator<Buffer>;
  readonly #maxBytes: number;
  /** A body of one chunk needs none, and hashing it in one call is cheaper. */
  #hash: Hash | undefined;
  #excess: Buffer | undefined;

  constructor(body: AsyncIterable<Buffer>, maxBytes: number) {
    this.#maxBytes = maxBytes;
    this.#source = body[Symbol.asyncIterator]();
  }

  get ended(): boolean {
    return this.sha256 !== undefined;
  }

  /**
   * A full chunk, unless it is the last. It reads ahead so that a body of exactly one chunk ends with it. When
   * memory is tight and the body is known to be longer, a large part is passed on as it came, without a copy.
   */
  async nextChunk(underPressure: boolean): Promise<Buffer> {
    const chunk = new ChunkBuilder(underPressure ? SMALL_CHUNK_BYTES : CHUNK_BYTES);
    const enoughBytes = underPressure && this.#hash ? SMALL_CHUNK_BYTES / 8 : Infinity;
    for (;;) {
      const part = this.#excess ?? (await this.#read());
      if (!part) break;
      this.#excess = chunk.add(part);
      if (!this.#excess && chunk.bytes.length < enoughBytes) continue;
      (this.#hash ??= createHash('sha256')).update(chunk.bytes);
      return chunk.bytes;
    }
    this.sha256 = this.#hash?.update(chunk.bytes).digest('hex') ?? hash('sha256', chunk.bytes);
    return chunk.bytes;
  }

  async #read(): Promise<Buffer | undefined> {
    const next = await this.#source.next();
    if (next.done) return undefined;
    this.sizeBytes += next.value.length;
    if (this.sizeBytes > this.#maxBytes) {
      throw new RequestError('tooLarge', `The limit is ${this.#maxBytes} bytes. Split the content.`);
    }
    return next.value;
  }
}

/** Copies parts as they come, so that a client who sends single bytes holds no more than one chunk of memory. */
class ChunkBuilder {
  #buffer: Buffer = Buffer.alloc(0);
  #length = 0;
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get bytes(): Buffer {
    return this.#buffer.subarray(0, this.#length);
  }

  /** Returns what did not fit. */
  add(part: Buffer): Buffer | undefined {
    const fitting = part.subarray(0, this.#limit - this.#length);
    if (this.#length === 0) {
      this.#buffer = fitting;
    } else if (fitting.length > 0) {
      if (this.#buffer.length < this.#limit) {
        const first = this.#buffer;
        first.copy((this.#buffer = Buffer.allocUnsafeSlow(this.#limit)));
      }
      fitting.copy(this.#buffer, this.#length);
    }
    this.#length += fitting.length;
    return fitting.length < part.length ? part.subarray(fitting.length) : undefined;
  }
}

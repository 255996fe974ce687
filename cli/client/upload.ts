// The bytes of an upload, for each attempt to send it. A node stores only a request that is whole, so whatever
// is wrong with the source is thrown before the last byte goes out.

import { createHash } from 'node:crypto';
import { ReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { failIfChanged } from './changing-file.js';
import { PiecestoreError } from './errors.js';
import type { Body } from './types.js';

type Chunks = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array>;

/** What one attempt has read of the source. */
class UploadProgress {
  sizeBytes = 0;
  ended = false;
  readonly #hash = createHash('sha256');

  add(bytes: Uint8Array): void {
    this.sizeBytes += bytes.length;
    this.#hash.update(bytes);
  }

  /** The SHA-256 of the bytes so far, followed by `more`. */
  sha256(more: Uint8Array = new Uint8Array()): string {
    return this.#hash.copy().update(more).digest('hex');
  }
}

export class UploadSource {
  readonly size: number | undefined;
  /** A stream can be read only once. */
  readonly isStream: boolean;
  readonly #source: Exclude<Body, string>;
  /** The attempt that has read the most. */
  #furthest = new UploadProgress();

  constructor(body: Body, size: number | undefined) {
    const source = (this.#source = typeof body === 'string' ? Buffer.from(body) : body);
    this.size = source instanceof Uint8Array ? source.length : size;
    this.isStream = Symbol.asyncIterator in source;
    holdErrors(source);
  }

  /** Undefined until an attempt has read the whole source. */
  get sha256(): string | undefined {
    return this.#furthest.ended ? this.#furthest.sha256() : undefined;
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    const { size } = this;
    // A retry must read the same bytes. The source function may return a used stream, or open a file that has
    // changed.
    const earlier = { sizeBytes: this.#furthest.sizeBytes, sha256: this.#furthest.sha256() };
    const read = new UploadProgress();
    // Hold back the last chunk until the source has ended without error. Once it is sent, the node stores the upload.
    let last: Uint8Array | undefined;
    for await (const item of this.#open()) {
      const chunk = typeof item === 'string' ? Buffer.from(item) : item;
      const repeatedBytes = earlier.sizeBytes - read.sizeBytes;
      const catchesUp = repeatedBytes > 0 && repeatedBytes <= chunk.length;
      if (catchesUp && read.sha256(chunk.subarray(0, repeatedBytes)) !== earlier.sha256) throw otherBytes();
      read.add(chunk);
      if (read.sizeBytes > this.#furthest.sizeBytes) this.#furthest = read;
      if (size !== undefined && read.sizeBytes > size) break;
      if (read.sizeBytes !== size) yield chunk;
      else last ??= chunk;
    }
    if (read.sizeBytes < earlier.sizeBytes) throw otherBytes();
    if (size !== undefined && read.sizeBytes !== size) {
      throw new PiecestoreError(`the stream does not hold the ${size} bytes that were announced`);
    }
    read.ended = true;
    this.#furthest = read;
    if (last) yield last;
  }

  #open(): Chunks {
    const source = typeof this.#source === 'function' ? this.#source() : this.#source;
    if (source instanceof Uint8Array) return [source];
    holdErrors(source);
    if (source instanceof Readable && source.readableEnded && source.readableDidRead) {
      throw new PiecestoreError('the stream has already been read to its end: open a new one');
    }
    if (!(source instanceof ReadStream) || source.path === undefined) return source;
    const mayGrow = 'end' in source && Number.isFinite(source.end);
    return failIfChanged<Uint8Array | string>(String(source.path), source, { mayGrow });
  }
}

/** A stream that fails before it is read would end the process. Its error is thrown when it is read. */
function holdErrors(source: object): void {
  if (source instanceof Readable) source.on('error', () => undefined);
}

function otherBytes(): PiecestoreError {
  return new PiecestoreError('the body gave other bytes when it was read again for a retry');
}

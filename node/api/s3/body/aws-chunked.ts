// Takes the aws-chunked framing off a body:
//
//   SIZE-IN-HEX[;chunk-signature=HEX] CRLF BYTES CRLF    for each chunk
//   0[;chunk-signature=HEX] CRLF TRAILERS CRLF           at the end
//
// A chunk's bytes are passed on before its signature is checked, so no chunk is held in memory. That is safe because
// nothing is committed until the whole body has been read without an error.

import { createHash, type Hash } from 'node:crypto';
import type { SignatureChain } from '../auth/signature-chain.js';
import { S3Error } from '../errors.js';
import { MAX_CHUNK_HEADER_BYTES, MAX_TRAILER_BYTES } from '../limits.js';

const LINE_FEED = 0x0a;
const CHUNK_HEADER = /^([0-9a-f]{1,12})(?:;chunk-signature=([0-9a-f]{64}))?\r\n$/i;
const TRAILER_SIGNATURE = 'x-amz-trailer-signature';

export class ChunkDecoder {
  /** Undefined if the chunks are not signed. */
  readonly #chain: SignatureChain | undefined;
  #state: 'header' | 'bytes' | 'separator' | 'trailers' = 'header';
  /** The line that is being read, or all of the trailers. */
  #text = '';
  #remainingBytes = 0;
  #signature = '';
  #hash: Hash | undefined;

  constructor(chain?: SignatureChain) {
    this.#chain = chain;
  }

  /** Adds the content that is in `input` to `output`, without copying it. */
  decode(input: Buffer, output: Buffer[]): void {
    for (let offset = 0; offset < input.length;) {
      if (this.#state === 'bytes') {
        const bytes = input.subarray(offset, offset + this.#remainingBytes);
        offset += bytes.length;
        output.push(bytes);
        this.#hash?.update(bytes);
        this.#remainingBytes -= bytes.length;
        if (this.#remainingBytes === 0) this.#endChunk('separator');
      } else {
        offset = this.#readText(input, offset);
      }
    }
  }

  /** Returns the trailers, by their names in lower case. */
  end(): Record<string, string> {
    if (this.#state !== 'trailers') throw broken('it ends before its last, empty chunk');
    // Clients differ in how they end these lines, and some put empty ones between them.
    const trailers = new Map<string, string>();
    for (const line of this.#text.split(/\r?\n/).filter(Boolean)) {
      const name = /^([\w-]+):/.exec(line)?.[1]?.toLowerCase();
      if (name === undefined || trailers.has(name)) {
        throw new S3Error('MalformedTrailerError', 'Each trailer must be NAME:VALUE, and come once.');
      }
      trailers.set(name, line.slice(name.length + 1).trim());
    }
    const signature = trailers.get(TRAILER_SIGNATURE) ?? '';
    trailers.delete(TRAILER_SIGNATURE);
    if (trailers.size > 0) {
      this.#chain?.checkTrailers(
        [...trailers].map(([name, value]) => `${name}:${value}\n`).join(''),
        signature,
      );
    }
    return Object.fromEntries(trailers);
  }

  #readText(input: Buffer, offset: number): number {
    const inTrailers = this.#state === 'trailers';
    const lineEnd = inTrailers ? 0 : input.indexOf(LINE_FEED, offset) + 1;
    const end = lineEnd || input.length;
    const limit = inTrailers ? MAX_TRAILER_BYTES : MAX_CHUNK_HEADER_BYTES;
    if (this.#text.length + end - offset > limit) {
      throw broken(`${inTrailers ? 'its trailers' : 'the line before a chunk'} may have ${limit} bytes`);
    }
    this.#text += input.toString('latin1', offset, end);
    if (lineEnd === 0) return end;
    const line = this.#text;
    this.#text = '';
    if (this.#state === 'header') this.#beginChunk(line);
    else if (line === '\r\n') this.#state = 'header';
    else throw broken('a chunk is not as long as it says');
    return end;
  }

  #beginChunk(header: string): void {
    const [, size, signature] = CHUNK_HEADER.exec(header) ?? [];
    if (size === undefined) throw broken('a chunk does not begin with its size');
    if (this.#chain) this.#hash = createHash('sha256');
    this.#signature = signature ?? '';
    this.#remainingBytes = parseInt(size, 16);
    this.#state = 'bytes';
    if (this.#remainingBytes === 0) this.#endChunk('trailers');
  }

  #endChunk(next: 'separator' | 'trailers'): void {
    this.#chain?.checkChunk(this.#hash!.digest('hex'), this.#signature);
    this.#state = next;
  }
}

function broken(fault: string): S3Error {
  return new S3Error(
    'IncompleteBody',
    `The body is not in aws-chunked framing: ${fault}. Nothing was stored.`,
  );
}

// The content of a request: out of its framing, counted, and checked against all that the client said of it. A fault
// throws before the content ends, so nothing is stored. The SHA-256 is the exception: the coordinator works that out
// anyway, so it is checked in `digests`, which runs before the commit.

import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { Hasher } from '../../http/checksums.js';
import { quote } from '../../http/problem.js';
import { wholeNumberOf } from '../address.js';
import type { SignatureChain } from '../auth/signature-chain.js';
import { UNSIGNED_PAYLOAD } from '../auth/signature-v4.js';
import { S3Error } from '../errors.js';
import { ChunkDecoder } from './aws-chunked.js';
import { type Algorithm, type Checksum, checksumIn, hasherOf, headerOf } from './checksum.js';

export interface PayloadOptions {
  /** What the client says of the content. */
  headers: IncomingHttpHeaders;
  chain?: SignatureChain;
  minBytes?: number;
  maxBytes: number;
  /** A checksum to work out even if the client sends none. */
  algorithm?: Algorithm;
  /** Runs after the last byte, and may still refuse the content. */
  beforeEnd?(): Promise<void>;
}

export interface Digests {
  /** In hex. */
  md5: string;
  checksum: Checksum | undefined;
}

export class Payload implements AsyncIterableIterator<Buffer> {
  /** The size of the content, if the client has said it. */
  readonly declaredBytes: number | undefined;
  readonly #source: AsyncIterator<Buffer>;
  readonly #options: PayloadOptions;
  readonly #decoder: ChunkDecoder | undefined;
  readonly #decoded: Buffer[] = [];
  readonly #md5 = createHash('md5');
  readonly #algorithm: Algorithm | undefined;
  readonly #hasher: Hasher | undefined;
  readonly #expectedMd5: string | undefined;
  readonly #expectedSha256: string | undefined;
  /** The algorithm of the checksum that will follow the content. */
  readonly #announced: Algorithm | undefined;
  #expected: Checksum | undefined;
  #sizeBytes = 0;
  #digests: Digests | undefined;

  /** Throws if the headers alone show a fault, before any of the body is asked for. */
  constructor(source: AsyncIterable<Buffer>, options: PayloadOptions) {
    const { headers, chain } = options;
    this.#source = source[Symbol.asyncIterator]();
    this.#options = options;
    const mode = String(headers['x-amz-content-sha256'] ?? UNSIGNED_PAYLOAD);
    if (/^[0-9a-f]{64}$/i.test(mode)) this.#expectedSha256 = mode.toLowerCase();
    else if (mode !== UNSIGNED_PAYLOAD) this.#decoder = decoderFor(mode, chain);
    this.declaredBytes = declaredBytesOf(headers, this.#decoder !== undefined);
    this.#checkSize(this.declaredBytes ?? 0);
    this.#expectedMd5 = md5In(headers);
    this.#expected = checksumIn(headers);
    const trailer = headers['x-amz-trailer'];
    this.#announced = trailer ? checksumIn({ [String(trailer).toLowerCase()]: '' })?.algorithm : undefined;
    const algorithms = new Set(
      [this.#expected?.algorithm, this.#announced, options.algorithm].filter(Boolean),
    );
    if (algorithms.size > 1 || (this.#expected && this.#announced)) {
      throw new S3Error(
        'InvalidRequest',
        `The content takes one checksum, of ${[...algorithms].join(' or ')}.`,
      );
    }
    [this.#algorithm] = algorithms;
    if (this.#algorithm && this.#algorithm !== 'SHA256') this.#hasher = hasherOf(this.#algorithm);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<Buffer>> {
    while (this.#decoded.length === 0) {
      const part = await this.#source.next();
      if (part.done) {
        this.#digests ??= this.#end();
        await this.#options.beforeEnd?.();
        return part;
      }
      if (this.#decoder) this.#decoder.decode(part.value, this.#decoded);
      else this.#decoded.push(part.value);
    }
    const value = this.#decoded.shift()!;
    this.#checkSize((this.#sizeBytes += value.length));
    this.#md5.update(value);
    this.#hasher?.update(value);
    return { done: false, value };
  }

  /** Call it after the end and before anything is stored, with the content's SHA-256 in hex. */
  digests(sha256: string): Digests {
    if (this.#expectedSha256 !== undefined && this.#expectedSha256 !== sha256) {
      throw new S3Error(
        'XAmzContentSHA256Mismatch',
        'The body does not match x-amz-content-sha256. Nothing was stored.',
      );
    }
    if (this.#algorithm !== 'SHA256') return this.#digests!;
    return { md5: this.#digests!.md5, checksum: this.#checked(Buffer.from(sha256, 'hex')) };
  }

  #checkSize(sizeBytes: number): void {
    const { maxBytes } = this.#options;
    if (sizeBytes > maxBytes) {
      throw new S3Error('EntityTooLarge', `The content may have at most ${maxBytes} bytes.`);
    }
    if (sizeBytes > (this.declaredBytes ?? Infinity)) throw this.#wrongLength();
  }

  #end(): Digests {
    const trailer = checksumIn(this.#decoder?.end() ?? {});
    if (trailer?.algorithm !== this.#announced) {
      throw new S3Error('MalformedTrailerError', 'The trailers are not those that x-amz-trailer announced.');
    }
    this.#expected ??= trailer;
    if (this.#sizeBytes < (this.declaredBytes ?? 0)) throw this.#wrongLength();
    const { minBytes = 0 } = this.#options;
    if (this.#sizeBytes < minBytes) {
      throw new S3Error('EntityTooSmall', `The content needs at least ${minBytes} bytes.`);
    }
    const md5 = this.#md5.digest('hex');
    if (this.#expectedMd5 !== undefined && this.#expectedMd5 !== md5) throw badDigest('Content-MD5');
    return { md5, checksum: this.#hasher && this.#checked(this.#hasher.digest()) };
  }

  #checked(digest: Buffer): Checksum {
    const checksum = { algorithm: this.#algorithm!, value: digest.toString('base64') };
    if (this.#expected && this.#expected.value !== checksum.value) {
      throw badDigest(headerOf(checksum.algorithm));
    }
    return checksum;
  }

  #wrongLength(): S3Error {
    return new S3Error(
      'IncompleteBody',
      `The content does not have the ${this.declaredBytes} bytes that were announced.`,
    );
  }
}

/** The framing goes by this header alone, since some clients send no Content-Encoding. */
function decoderFor(mode: string, chain: SignatureChain | undefined): ChunkDecoder {
  if (mode === 'STREAMING-UNSIGNED-PAYLOAD-TRAILER') return new ChunkDecoder();
  if (chain && /^STREAMING-AWS4-HMAC-SHA256-PAYLOAD(-TRAILER)?$/.test(mode)) return new ChunkDecoder(chain);
  throw new S3Error('InvalidArgument', `x-amz-content-sha256 cannot be ${quote(mode)} here.`);
}

function declaredBytesOf(headers: IncomingHttpHeaders, isChunked: boolean): number | undefined {
  // Node decodes only the chunked transfer coding. Any other would be stored as if it were content.
  if ((headers['transfer-encoding']?.toLowerCase() ?? 'chunked') !== 'chunked') {
    throw new S3Error('NotImplemented', 'The only Transfer-Encoding is chunked.');
  }
  const text = headers['x-amz-decoded-content-length'] ?? (isChunked ? undefined : headers['content-length']);
  return text === undefined ? undefined : wholeNumberOf(String(text), 'A length', 0, Number.MAX_SAFE_INTEGER);
}

function md5In({ 'content-md5': value }: IncomingHttpHeaders): string | undefined {
  if (value === undefined) return undefined;
  if (/^[A-Za-z0-9+/]{22}==$/.test(String(value))) {
    return Buffer.from(String(value), 'base64').toString('hex');
  }
  throw new S3Error('InvalidDigest', 'Content-MD5 must be 16 bytes in base64.');
}

function badDigest(header: string): S3Error {
  return new S3Error('BadDigest', `The content does not match its ${header}. Nothing was stored.`);
}

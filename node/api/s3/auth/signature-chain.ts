// The signatures of a body's chunks. Each covers the one before it, back to the request's own, so no chunk can be
// changed, left out or moved.

import { hash } from 'node:crypto';
import { isSameSignature, type SecretKey, wrongSignature } from './secret-key.js';

export const EMPTY_SHA256 = hash('sha256', '');

export class SignatureChain {
  readonly #secret: SecretKey;
  readonly #time: string;
  readonly #scope: string;
  #previous: string;

  constructor(
    secret: SecretKey,
    { time, scope, signature }: { time: string; scope: string; signature: string },
  ) {
    this.#secret = secret;
    this.#time = time;
    this.#scope = scope;
    this.#previous = signature;
  }

  checkChunk(sha256: string, signature: string): void {
    this.#check('PAYLOAD', `${EMPTY_SHA256}\n${sha256}`, signature);
  }

  checkTrailers(text: string, signature: string): void {
    this.#check('TRAILER', hash('sha256', Buffer.from(text, 'latin1')), signature);
  }

  #check(kind: 'PAYLOAD' | 'TRAILER', hashes: string, signature: string): void {
    const text = `AWS4-HMAC-SHA256-${kind}\n${this.#time}\n${this.#scope}\n${this.#previous}\n${hashes}`;
    if (!isSameSignature(this.#secret.signV4(this.#scope, text), signature)) {
      throw wrongSignature(kind === 'PAYLOAD' ? 'a chunk' : 'the trailers');
    }
    this.#previous = signature;
  }
}

// The secret of an access key, and the signatures that it makes.

import { createHmac, timingSafeEqual } from 'node:crypto';
import { S3Error } from '../errors.js';

/** A client uses one region, and two dates around midnight or more with presigned URLs. */
const MAX_SIGNING_KEYS = 16;

export class SecretKey {
  readonly #secret: string;
  /** By scope. Deriving one takes four HMACs. */
  readonly #signingKeys = new Map<string, Buffer>();

  constructor(secret: string) {
    this.#secret = secret;
  }

  /** The scope is `DATE/REGION/s3/aws4_request`. */
  signV4(scope: string, text: string): string {
    let key = this.#signingKeys.get(scope);
    if (!key) {
      key = Buffer.from(`AWS4${this.#secret}`);
      for (const step of scope.split('/')) key = createHmac('sha256', key).update(step).digest();
      if (this.#signingKeys.size === MAX_SIGNING_KEYS) this.#signingKeys.clear();
      this.#signingKeys.set(scope, key);
    }
    return createHmac('sha256', key).update(text).digest('hex');
  }

  signV2(bytes: Buffer | string): string {
    return createHmac('sha1', this.#secret).update(bytes).digest('base64');
  }
}

/** In constant time. */
export function isSameSignature(expected: string, given: string): boolean {
  const [a, b] = [Buffer.from(expected), Buffer.from(given)];
  return a.length === b.length && timingSafeEqual(a, b);
}

export function wrongSignature(of: string): S3Error {
  return new S3Error(
    'SignatureDoesNotMatch',
    `The signature of ${of} does not match. Check the secret key, and that no proxy changes the request or its Host.`,
  );
}

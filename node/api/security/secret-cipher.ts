// Encrypts the secrets of S3 keys, so that a volume or a backup of one does not give them away. A signature can only be
// checked with the secret itself, so a hash would not do. The file may hold several keys, one to a line: the first
// encrypts, and all decrypt.

import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';

export const ENCRYPTION_KEY_FILE = 's3-encryption-key';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const MIN_KEY_LENGTH = 16;
const MAX_KEYS = 8;

export class SecretCipher {
  /** Rises whenever the keys change, for those who cache what they decrypted. */
  generation = 0;
  #keys: Buffer[] = [];

  replace(text: string): void {
    const lines = text.split('\n').flatMap((line) => line.trim() || []);
    if (
      lines.length === 0 ||
      lines.length > MAX_KEYS ||
      lines.some(({ length }) => length < MIN_KEY_LENGTH)
    ) {
      throw new Error(
        `${ENCRYPTION_KEY_FILE} must have 1 to ${MAX_KEYS} keys of at least ${MIN_KEY_LENGTH} characters, one to a line`,
      );
    }
    this.#keys = lines.map((line) => Buffer.from(hkdfSync('sha256', line, '', 'piecestore s3 secret', 32)));
    this.generation++;
  }

  /** Nonce, ciphertext and tag, in base64. It decrypts only for the same access key id. */
  encrypt(secret: string, accessKeyId: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#keys[0]!, nonce).setAAD(Buffer.from(accessKeyId));
    return Buffer.concat([nonce, cipher.update(secret), cipher.final(), cipher.getAuthTag()]).toString(
      'base64',
    );
  }

  /** Undefined if none of the keys encrypted it. */
  decrypt(encrypted: string, accessKeyId: string): string | undefined {
    const bytes = Buffer.from(encrypted, 'base64');
    for (const key of this.#keys) {
      try {
        const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), {
          authTagLength: TAG_BYTES,
        })
          .setAAD(Buffer.from(accessKeyId))
          .setAuthTag(bytes.subarray(-TAG_BYTES));
        return Buffer.concat([
          decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)),
          decipher.final(),
        ]).toString();
      } catch {
        continue;
      }
    }
    return undefined;
  }
}

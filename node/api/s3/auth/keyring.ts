// Finds the access key that a signature names, and checks that its secret made the signature.

import { LRUCache } from 'lru-cache';
import type { AccessKey } from '../../../replication/buckets/access-keys.js';
import type { Coordinator } from '../../../replication/coordinator/coordinator.js';
import { ENCRYPTION_KEY_FILE, type SecretCipher } from '../../security/secret-cipher.js';
import { S3Error } from '../errors.js';
import { SecretKey } from './secret-key.js';
import type { SignatureChain } from './signature-chain.js';
import type { Claim } from './signature.js';

const MAX_SECRETS = 4096;

export interface Caller {
  key: AccessKey;
  chain: SignatureChain | undefined;
}

export class Keyring {
  readonly #cipher: SecretCipher | undefined;
  /** By access key id, which changes whenever the secret does. Whether a key still exists is not kept here. */
  readonly #secrets = new LRUCache<string, SecretKey>({ max: MAX_SECRETS });
  #generation = 0;

  constructor(cipher: SecretCipher | undefined) {
    this.#cipher = cipher;
  }

  async authenticate({ accessKeys }: Coordinator, claim: Claim): Promise<Caller> {
    const key = await accessKeys.get(claim.accessKeyId);
    if (!key) throw noSuchAccessKey();
    return { key, chain: claim.verify(this.#secretOf(key)) };
  }

  #secretOf({ id, sealedSecret }: AccessKey): SecretKey {
    const generation = this.#cipher?.generation ?? 0;
    if (generation !== this.#generation) this.#secrets.clear();
    this.#generation = generation;
    let secret = this.#secrets.get(id);
    if (secret) return secret;
    const text = this.#cipher?.decrypt(sealedSecret, id);
    if (text === undefined) {
      throw new S3Error(
        'InvalidAccessKeyId',
        `This node lacks the ${ENCRYPTION_KEY_FILE} under which the key was made. Put that back, or make the key anew.`,
      );
    }
    this.#secrets.set(id, (secret = new SecretKey(text)));
    return secret;
  }
}

export function noSuchAccessKey(): S3Error {
  return new S3Error(
    'InvalidAccessKeyId',
    'There is no such access key. Make one with piecestore key create.',
  );
}

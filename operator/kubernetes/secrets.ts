// A cluster's Secrets. Those that the operator makes are made once and have no owner: like the volumes they
// outlive the resource, so clients' tokens still work when it is applied again. Those of users are only checked.

import { createPrivateKey, randomBytes, X509Certificate } from 'node:crypto';
import type { V1Secret, V1StatefulSet } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { ADMIN_KEYS } from '../platform.js';
import type { KubernetesApi } from './api/client.js';
import { collectionPath, objectPath } from './api/paths.js';
import {
  MANAGED_BY_LABEL,
  namesOf,
  namespaceOf,
  OPERATOR_NAME,
  outliving,
} from './objects/names-and-labels.js';
import { ownRedisUrl } from './objects/redis.js';

const TOKEN_KEYS = ['read-token', 'write-token', 'cluster-token'];

export interface RedisAddress {
  url: string;
  password?: string;
  ca?: string;
}

export type SecretData = Partial<Record<string, string>>;

export class ClusterSecrets {
  readonly #api: KubernetesApi;
  readonly #resource: StoreCluster;
  readonly #set: V1StatefulSet | undefined;

  /** `set` is the live StatefulSet, which shows what the pods use already. */
  constructor(api: KubernetesApi, resource: StoreCluster, set?: V1StatefulSet) {
    this.#api = api;
    this.#resource = resource;
    this.#set = set;
  }

  async ensureTokens(): Promise<void> {
    const { auth } = namesOf(this.#resource);
    if (this.#resource.spec.auth?.secretName) await this.read(auth, TOKEN_KEYS);
    else await this.#ensure(auth, TOKEN_KEYS, 'every client then needs a new token');
  }

  async ensureAdmin(): Promise<void> {
    await this.#ensure(namesOf(this.#resource).admin, ADMIN_KEYS, 'every S3 key must then be made anew');
  }

  async ensureRedisAddress(): Promise<RedisAddress> {
    const theirs = this.#resource.spec.redis?.urlSecretRef;
    if (theirs) {
      const data = await this.read(theirs.name, [theirs.key]);
      return { url: data[theirs.key] ?? '', ca: data['ca.crt'] };
    }
    const cost = 'then delete the pod of Redis, and those of the nodes one at a time';
    const { password } = await this.#ensure(namesOf(this.#resource).redis, ['password'], cost);
    return { url: ownRedisUrl(this.#resource), password };
  }

  /** When the certificate ends. Throws InputError if the nodes could not serve with it. */
  async checkCertificate(name: string): Promise<string> {
    const { 'tls.crt': cert = '', 'tls.key': key = '' } = await this.read(name, ['tls.crt', 'tls.key']);
    const attempt = <T>(fault: string, read: () => T | false): T => {
      let result: T | false = false;
      try {
        result = read();
      } catch {
        // OpenSSL's own message names neither the key nor the remedy.
      }
      if (result === false) throw new InputError(`in the Secret ${name}, ${fault}: replace it`);
      return result;
    };
    const certificate = attempt('tls.crt is not a PEM certificate', () => new X509Certificate(cert));
    attempt('tls.key is not the unencrypted PEM key of tls.crt', () =>
      certificate.checkPrivateKey(createPrivateKey(key)),
    );
    return formatTimestamp(Date.parse(certificate.validTo));
  }

  /** Throws InputError unless the Secret has all these keys. */
  async read(name: string, keys: string[]): Promise<SecretData> {
    const secret = await this.#get(name);
    if (secret) return dataOf(secret, keys);
    throw new InputError(`the Secret ${name} does not exist: create it with the keys ${keys.join(', ')}`);
  }

  /** Makes the Secret with random values, unless the cluster already runs with one that has been deleted. */
  async #ensure(name: string, keys: string[], cost: string): Promise<SecretData> {
    const namespace = namespaceOf(this.#resource);
    const found = await this.#get(name);
    if (found) return dataOf(found, keys);
    if (this.#resource.status?.layout && this.#isUsed(name)) {
      const values = keys.map((key) => `--from-literal=${key}=$(openssl rand -hex 32)`).join(' ');
      throw new InputError(
        `the Secret ${name} has been deleted. Running pods keep its values, and no new pod can start. Restore it, or make new values with \`kubectl create secret generic ${name} -n ${namespace} ${values}\`; ${cost}`,
      );
    }
    const { labels, annotations } = outliving(this.#resource);
    const made = await this.#api.write<V1Secret>('POST', collectionPath('Secret', namespace), {
      metadata: { name, annotations, labels: { ...labels, [MANAGED_BY_LABEL]: OPERATOR_NAME } },
      stringData: Object.fromEntries(keys.map((key) => [key, randomBytes(32).toString('hex')])),
    });
    return dataOf(made, keys);
  }

  #isUsed(name: string): boolean {
    const { volumes = [], containers = [] } = this.#set?.spec?.template.spec ?? {};
    return (
      volumes.some(({ secret }) => secret?.secretName === name) ||
      containers.some(({ env }) => env?.some(({ valueFrom }) => valueFrom?.secretKeyRef?.name === name))
    );
  }

  #get(name: string): Promise<V1Secret | undefined> {
    return this.#api.get<V1Secret>(objectPath('Secret', namespaceOf(this.#resource), name));
  }
}

/** The Secret's values as text. Throws InputError if one of the required keys is missing or empty. */
export function dataOf({ metadata, data = {} }: V1Secret, required: string[] = []): SecretData {
  const missing = required.find((key) => !data[key]);
  if (missing) throw new InputError(`the Secret ${metadata?.name} has no ${missing}`);
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, 'base64').toString()]),
  );
}

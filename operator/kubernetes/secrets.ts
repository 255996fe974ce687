// A cluster's Secrets. Those that the operator makes are made once and have no owner: like the volumes they
// outlive the resource, so clients' tokens still work when it is applied again. Those of users are only checked.

import { randomBytes } from 'node:crypto';
import type { V1Secret } from '@kubernetes/client-node';
import { InputError } from '../../common/input-error.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import type { KubernetesApi } from './api/client.js';
import { collectionPath, objectPath } from './api/paths.js';
import { type Component, labelsOf, namesOf, namespaceOf } from './objects/names-and-labels.js';
import { ownRedisUrl } from './objects/redis.js';

export interface RedisAddress {
  url: string;
  password?: string;
}

export async function ensureTokens(api: KubernetesApi, resource: StoreCluster): Promise<void> {
  const keys = ['read-token', 'write-token', 'cluster-token'];
  await readSecret(
    api,
    resource,
    namesOf(resource).auth,
    keys,
    resource.spec.auth?.secretName ? undefined : 'node',
  );
}

export async function checkCertificate(api: KubernetesApi, resource: StoreCluster): Promise<void> {
  const name = resource.spec.tls?.secretName;
  if (name) await readSecret(api, resource, name, ['tls.crt', 'tls.key', 'ca.crt']);
}

export async function ensureRedisAddress(api: KubernetesApi, resource: StoreCluster): Promise<RedisAddress> {
  const theirs = resource.spec.redis?.urlSecretRef;
  if (theirs) {
    const [url = ''] = await readSecret(api, resource, theirs.name, [theirs.key]);
    return { url };
  }
  const [password] = await readSecret(api, resource, namesOf(resource).redis, ['password'], 'redis');
  return { url: ownRedisUrl(resource), password };
}

/** The values of the keys. Given `makeFor`, a missing Secret is made with random ones. */
async function readSecret(
  api: KubernetesApi,
  resource: StoreCluster,
  name: string,
  keys: string[],
  makeFor?: Component,
): Promise<string[]> {
  const namespace = namespaceOf(resource);
  let secret = await api.get<V1Secret>(objectPath('Secret', namespace, name));
  if (!secret && makeFor) {
    secret = await api.write<V1Secret>('POST', collectionPath('Secret', namespace), {
      metadata: { name, labels: labelsOf(resource, makeFor) },
      stringData: Object.fromEntries(keys.map((key) => [key, randomBytes(32).toString('hex')])),
    });
  }
  if (!secret) {
    throw new InputError(`the Secret ${name} does not exist: create it with the keys ${keys.join(', ')}`);
  }
  const { data = {} } = secret;
  return keys.map((key) => {
    if (!data[key]) throw new InputError(`the Secret ${name} has no ${key}`);
    return Buffer.from(data[key], 'base64').toString();
  });
}

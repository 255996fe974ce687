// StoreBuckets, and S3 as the holder of one's Secret uses it.

import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { expect } from 'vitest';
import { conditionOf } from '../../../common/resource/resource-client.js';
import { eventually } from '../../support/eventually.js';
import { api, apply, DEADLINE_MS, get } from './tools.js';

Object.assign(process.env, {
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_EC2_METADATA_DISABLED: 'true',
});

export function storeBucket(namespace: string, name: string, spec: object) {
  return { apiVersion: 'piecestore.dev/v1alpha1', kind: 'StoreBucket', metadata: { namespace, name }, spec };
}

/** Waits until the reason of Ready is this, and returns the resource. */
export function bucketIs(namespace: string, name: string, reason: string) {
  return eventually(async () => {
    const bucket = await api.get(
      `/apis/piecestore.dev/v1alpha1/namespaces/${namespace}/storebuckets/${name}`,
    );
    expect(bucket.status.observedGeneration).toBe(bucket.metadata.generation);
    expect(conditionOf(bucket.status, 'Ready')).toMatchObject({ reason });
    return bucket;
  }, DEADLINE_MS);
}

export async function secretOf(namespace: string, name: string): Promise<Record<string, string>> {
  const { data } = await get('Secret', namespace, name);
  return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, atob(value)]));
}

/** Applies a StoreBucket, and returns its Secret's values. */
export async function makeBucket(namespace: string, name: string, spec: object) {
  await apply(storeBucket(namespace, name, spec));
  await bucketIs(namespace, name, 'Ready');
  return secretOf(namespace, name);
}

/** The tests do not use the cluster's DNS, so the Service that the Secret names is looked up in the API. */
export async function s3With(secret: Record<string, string>) {
  const endpoint = new URL(secret.AWS_ENDPOINT_URL);
  const [service, namespace] = endpoint.hostname.split('.');
  endpoint.hostname = (await get('Service', namespace, service)).spec.clusterIP;
  const client = new S3Client({
    endpoint: endpoint.href,
    region: secret.AWS_REGION,
    credentials: { accessKeyId: secret.AWS_ACCESS_KEY_ID, secretAccessKey: secret.AWS_SECRET_ACCESS_KEY },
    forcePathStyle: true,
    maxAttempts: 1,
  });
  const Bucket = secret.BUCKET_NAME;
  return {
    put: (Key: string, Body: string) => client.send(new PutObjectCommand({ Bucket, Key, Body })),
    get: async (Key: string) =>
      (await client.send(new GetObjectCommand({ Bucket, Key }))).Body.transformToString(),
  };
}

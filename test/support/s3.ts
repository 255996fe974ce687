// S3 on a test's local cluster: keys and buckets by the built command, and the JavaScript SDK.

import { readFileSync } from 'node:fs';
import type { S3ClientConfig } from '@aws-sdk/client-s3';
import { clientOf, type Credentials } from '../node/api/s3/s3-node.js';
import type { LocalCluster } from './local-cluster.js';

/** Runs `piecestore key ...` or `piecestore bucket ...`, and returns what it printed. */
export async function administer(cluster: LocalCluster, ...words: string[]) {
  const { code, stdout, stderr } = await cluster.run(words);
  if (code !== 0) throw new Error(`piecestore ${words.join(' ')} failed: ${stderr}`);
  return stdout;
}

export async function createKey(
  cluster: LocalCluster,
  name: string,
  ...flags: string[]
): Promise<Credentials> {
  return JSON.parse(await administer(cluster, 'key', 'create', name, ...flags, '-o', 'json'));
}

/** It talks to that one node, and never retries. */
export function sdkOf(cluster: LocalCluster, ordinal: number, key: Credentials, config: S3ClientConfig = {}) {
  const tls = cluster.caFile && { requestHandler: { httpsAgent: { ca: readFileSync(cluster.caFile) } } };
  return clientOf(cluster.s3Url(ordinal), key, { ...tls, ...config });
}

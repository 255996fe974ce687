// A test node with S3 keys, and clients for it: the JavaScript SDK, and plain requests that the SDK's signer signs.

import { createHash, createHmac } from 'node:crypto';
import { type IncomingHttpHeaders, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { S3, type S3ClientConfig } from '@aws-sdk/client-s3';
import { SignatureV4 } from '@smithy/signature-v4';
import { beforeAll, expect } from 'vitest';
import { AccessControl } from '../../../../node/api/security/access-control.js';
import { SecretCipher } from '../../../../node/api/security/secret-cipher.js';
import { sharedNode } from '../test-node.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_CONFIG_FILE = process.env.AWS_SHARED_CREDENTIALS_FILE = '/dev/null';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

interface Sending {
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: string | Buffer;
}

export function testCipher() {
  const cipher = new SecretCipher();
  cipher.replace('a key that is only for tests');
  return cipher;
}

class Sha256 {
  readonly #hash;
  constructor(secret?: string | ArrayBuffer | ArrayBufferView) {
    this.#hash = secret ? createHmac('sha256', secret as string) : createHash('sha256');
  }
  update(data: Uint8Array) {
    this.#hash.update(data);
  }
  async digest() {
    return this.#hash.digest();
  }
}

export function signerOf(credentials: Credentials, region = 'us-east-1') {
  return new SignatureV4({ credentials, region, service: 's3', sha256: Sha256, uriEscapePath: false });
}

export function clientOf(endpoint: string, credentials: Credentials, config: S3ClientConfig = {}) {
  const { accessKeyId, secretAccessKey } = credentials;
  return new S3({
    endpoint,
    credentials: { accessKeyId, secretAccessKey },
    region: 'us-east-1',
    forcePathStyle: true,
    maxAttempts: 1,
    ...config,
  });
}

/** Sends the target as it is, where a URL would be normalised. */
export function send(url: string, method: string, target: string, { headers, body }: Sending = {}) {
  const { hostname, port } = new URL(url);
  return new Promise<{ status: number; headers: IncomingHttpHeaders; text: string; code?: string }>(
    (resolve, reject) => {
      httpRequest({ hostname, port, method, path: target, headers, agent: false }, async (response) => {
        const answer = await text(response);
        const code = /<Code>(\w+)/.exec(answer)?.[1];
        resolve({ status: response.statusCode!, headers: response.headers, text: answer, code });
      })
        .on('error', reject)
        .end(body);
    },
  );
}

/** The error's code, or its status where the answer has no body. */
export function failureOf(call: Promise<unknown>) {
  return call.then(
    () => 'it succeeded',
    (error) => error.Code ?? error.$metadata?.httpStatusCode ?? error,
  );
}

export function sharedS3() {
  const node = sharedNode({ security: new AccessControl(undefined, undefined, testCipher()) });
  let count = 0;
  const shared = {
    node,
    credentials: undefined as unknown as Credentials,
    s3: undefined as unknown as S3,
    admin(method: string, path: string, body?: object) {
      return send(node.url, method, path, { body: body && JSON.stringify(body) });
    },
    async key(grants: object, name = `key-${++count}`): Promise<Credentials> {
      const answer = await shared.admin('PUT', `/v1/keys/${name}`, grants);
      expect(answer.status, answer.text).toBe(201);
      return JSON.parse(answer.text);
    },
    async client(grants: object, name?: string) {
      return clientOf(node.s3Url, await shared.key(grants, name));
    },
    async bucket(options: object = {}) {
      const Bucket = `bucket-${++count}`;
      await shared.s3.createBucket({ Bucket, ...options });
      return Bucket;
    },
    async read(Bucket: string, Key: string, options: object = {}) {
      return (await shared.s3.getObject({ Bucket, Key, ...options })).Body!.transformToString();
    },
    async sign(method: string, path: string, { query = {}, headers, body }: Sending = {}) {
      const { host, hostname } = new URL(node.s3Url);
      const request = {
        method,
        protocol: 'http:',
        hostname,
        path,
        query,
        headers: { host, ...headers },
        body,
      };
      return (await signerOf(shared.credentials).sign(request)).headers;
    },
    async signed(method: string, path: string, sending: Sending = {}) {
      const query = new URLSearchParams(sending.query).toString();
      const headers = await shared.sign(method, path, sending);
      return send(node.s3Url, method, query ? `${path}?${query}` : path, { headers, body: sending.body });
    },
  };
  beforeAll(async () => {
    shared.credentials = await shared.key({ createBuckets: '' }, 'main');
    shared.s3 = clientOf(node.s3Url, shared.credentials);
  });
  return shared;
}

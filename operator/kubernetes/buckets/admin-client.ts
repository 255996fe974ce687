// The routes by which the operator manages a cluster's buckets and keys, with the admin token.

import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { ConnectionOptions } from 'node:tls';
import type { StoreCluster } from '../../../common/resource/store-cluster.js';
import { trustOf } from '../../../common/tls-trust.js';
import type { Tagged } from '../../plan/buckets.js';
import { ApiError, hasStatus, type KubernetesApi } from '../api/client.js';
import type { Credentials } from '../objects/bucket-secret.js';
import { namesOf, namespaceOf, PORTS, schemeOf } from '../objects/names-and-labels.js';
import { ClusterSecrets } from '../secrets.js';

/** A change of a bucket or key is acknowledged only once no node can still act on the old value. */
const REQUEST_TIMEOUT_MS = 20_000;
const PAGE_ITEMS = 1000;
const MAX_PAGES = 100;

export interface BucketSettings {
  versioning?: boolean;
  objectLock?: boolean;
  quotaBytes: number | null;
  managedBy: string;
  adopt?: boolean;
}

export interface ListedKey extends Tagged {
  accessKeyId: string;
}

/** Each method throws ApiError if the node refuses. */
export class AdminClient {
  readonly #url: string;
  readonly #token: string;
  readonly #tls: ConnectionOptions;

  /** Through the cluster's Service. */
  static async of(api: KubernetesApi, cluster: StoreCluster): Promise<AdminClient> {
    const secrets = new ClusterSecrets(api, cluster);
    const { 'admin-token': tokens = '' } = await secrets.read(namesOf(cluster).admin, ['admin-token']);
    const tlsName = cluster.spec.tls?.secretName;
    const { 'tls.crt': cert, 'ca.crt': ca } = tlsName ? await secrets.read(tlsName, ['tls.crt']) : {};
    const url = `${schemeOf(cluster)}://${cluster.metadata.name}.${namespaceOf(cluster)}.svc:${PORTS.http}`;
    return new AdminClient(url, tokens.trim().split(/\s+/)[0] ?? '', cert ? trustOf(cert, ca) : {});
  }

  constructor(url: string, token: string, tls: ConnectionOptions = {}) {
    this.#url = url;
    this.#token = token;
    this.#tls = tls;
  }

  buckets(): Promise<Tagged[]> {
    return this.#list('/v1/buckets');
  }

  keys(): Promise<ListedKey[]> {
    return this.#list('/v1/keys');
  }

  async putBucket(name: string, settings: BucketSettings): Promise<void> {
    await this.#send('PUT', `/v1/buckets/${encodeURIComponent(name)}`, settings);
  }

  /** Replaces a key of that name and tag, whose secret then stops working. */
  async putKey(name: string, bucket: string, managedBy: string): Promise<Credentials> {
    const body = { buckets: [bucket], managedBy };
    return JSON.parse(await this.#send('PUT', `/v1/keys/${encodeURIComponent(name)}`, body)) as Credentials;
  }

  async deleteKey({ name, managedBy = '' }: Tagged): Promise<void> {
    try {
      await this.#send(
        'DELETE',
        `/v1/keys/${encodeURIComponent(name)}?managedBy=${encodeURIComponent(managedBy)}`,
      );
    } catch (error) {
      if (!hasStatus(error, 404)) throw error;
    }
  }

  async #list<T>(path: string): Promise<T[]> {
    const items: T[] = [];
    for (let pages = 0, after = ''; pages < MAX_PAGES; pages++) {
      const answer = await this.#send('GET', `${path}?limit=${PAGE_ITEMS}${after}`);
      const page = JSON.parse(answer) as { items: T[]; next?: string | null };
      items.push(...page.items);
      if (!page.next) return items;
      after = `&after=${encodeURIComponent(page.next)}`;
    }
    throw new Error(`${path} lists more than ${MAX_PAGES * PAGE_ITEMS} entries`);
  }

  async #send(method: string, path: string, body?: object): Promise<string> {
    const headers = {
      authorization: `Bearer ${this.#token}`,
      ...(body && { 'content-type': 'application/json' }),
    };
    // No pool: one that clusters shared would hand out connections that were checked against another's certificate.
    const options = {
      ...this.#tls,
      method,
      headers,
      agent: false,
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (this.#url.startsWith('https:') ? https : http)
        .request(this.#url + path, options, resolve)
        .on('error', (cause) => reject(new Error(`cannot reach ${this.#url}: ${cause.message}`, { cause })))
        .end(body && JSON.stringify(body));
    });
    const [status = 0, answer] = [response.statusCode, await text(response)];
    if (status >= 300) throw new ApiError(status, detailOf(answer) ?? `${this.#url} answered ${status}`);
    return answer;
  }
}

function detailOf(answer: string): string | undefined {
  try {
    return (JSON.parse(answer) as { detail?: string }).detail;
  } catch {
    return undefined;
  }
}

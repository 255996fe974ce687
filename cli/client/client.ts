// The public entry point `piecestore/client`: a method for each route of the HTTP API.

import { compareNames } from '../../node/catalog/rows/row.js';
import { checkObject, checkOptions, checkText } from './arguments.js';
import type { Condition, Query } from './calls.js';
import {
  encode,
  linkAt,
  metadataHeader,
  objectPath,
  piecePath,
  post,
  query,
  timeOf,
  withCondition,
} from './calls.js';
import { describe, download, storedHeadersOf } from './download.js';
import { PiecestoreError } from './errors.js';
import type { Call } from './failover-transport.js';
import { FailoverTransport } from './failover-transport.js';
import { put } from './put.js';
import type * as Types from './types.js';

export { PiecestoreError };
export type * from './types.js';

/** A preview reads the whole catalog before it answers. */
const PREVIEW_TIMEOUT_MS = 3_600_000;
const PAGE_SIZE = 1000;
const MAX_EXAMPLES = 10;

type Versioned = { version?: string };
type Metadata = Pick<Types.PutOptions, 'metadata'>;
type NameFilter = { prefix?: string; reverse?: boolean; delimiter?: string };
type PastFilter = {
  asOf?: Date;
  /** Called once if `asOf` is before `keptSince`, so that GC may have dropped part of the answer. */
  onIncomplete?: (keptSince: string) => void;
};
type RetentionOptions = {
  /** Policies for folders. A prefix ends in `/`, and the longest wins. */
  rules?: { prefix: string; policy: string }[];
  /** Unset: as in force. */
  trashDays?: number;
};
type Page<T> = { items: T[]; prefixes?: string[]; next?: string; keptSince?: string };

/** Every failure of a call is a PiecestoreError, but for the reason of its signal and errors of its own stream. */
export class Client {
  readonly #transport: FailoverTransport;

  constructor(options: Types.ClientOptions) {
    checkObject('options', options);
    this.#transport = new FailoverTransport(options);
  }

  /** The key is 64 hex digits. `created` is false if the key already held these bytes; other bytes give 409. */
  async putPiece(
    key: string,
    body: Types.Body,
    options: Types.PutOptions = {},
  ): Promise<{ created: boolean }> {
    const { status } = await put(this.#transport, piecePath(key), body, options);
    return { created: status === 201 };
  }

  /** With `asOf` it also reads bytes that were deleted, even if the key has others now. */
  getPiece(key: string, options: Types.GetOptions & { asOf?: Date }): Promise<Types.Download>;
  getPiece(key: string, options?: Types.GetOptions): Promise<Types.Download>;
  async getPiece(key: string, options: Types.GetOptions & { asOf?: Date } = {}): Promise<Types.Download> {
    checkOptions(options);
    const path = piecePath(key) + query({ asOf: timeOf(options.asOf) });
    return await download(this.#transport, () => path, options);
  }

  async describePiece(key: string, { signal }: Types.CallOptions = {}): Promise<Types.Description> {
    return await this.#describe(piecePath(key), signal);
  }

  async deletePiece(key: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'DELETE', path: piecePath(key), signal });
  }

  async undeletePiece(key: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'POST', path: `${piecePath(key)}/restore`, signal });
  }

  listPieces(options: Types.ListOptions = {}): AsyncIterable<Types.PieceEntry> {
    return this.#list('/v1/pieces', {}, options);
  }

  /** Writes a new version. If the connection is lost after the last byte it is not repeated, which could write two. */
  async putObject(
    name: string,
    body: Types.Body,
    options: Types.PutOptions = {},
  ): Promise<Types.ObjectVersion> {
    return (await put(this.#transport, objectPath(name), body, options, 'delivered'))
      .answer as Types.ObjectVersion;
  }

  /** With `asOf` it also reads a version that is in trash. */
  getObject(name: string, options: Types.GetOptions & Versioned & { asOf?: Date }): Promise<Types.Download>;
  getObject(name: string, options?: Types.GetOptions & Versioned): Promise<Types.Download>;
  async getObject(
    name: string,
    options: Types.GetOptions & Versioned & { asOf?: Date } = {},
  ): Promise<Types.Download> {
    checkOptions(options);
    const asOf = timeOf(options.asOf);
    // A version in trash cannot be asked for by its number, so a download of the past resumes by its time.
    const pathOf = (resumed?: string): string =>
      objectPath(name) + query({ version: options.version ?? (asOf ? undefined : resumed), asOf });
    return await download(this.#transport, pathOf, options);
  }

  describeObject(
    name: string,
    options: Types.CallOptions & Versioned & { asOf?: Date },
  ): Promise<Types.Description>;
  describeObject(name: string, options?: Types.CallOptions & Versioned): Promise<Types.Description>;
  async describeObject(
    name: string,
    options: Types.CallOptions & Versioned & { asOf?: Date } = {},
  ): Promise<Types.Description> {
    checkOptions(options);
    const { version, asOf, signal } = options;
    return await this.#describe(objectPath(name) + query({ version, asOf: timeOf(asOf) }), signal);
  }

  /** Only if the object's content has this SHA-256, or else 412. */
  deleteObject(name: string, options: Types.CallOptions & { ifMatch: string | undefined }): Promise<void>;
  // @ts-expect-error This is the signature as it was released, which TypeScript takes only in declaration files.
  deleteObject(name: string, { signal }?: Types.CallOptions): Promise<void>;
  async deleteObject(name: string, options: Types.CallOptions & Condition = {}): Promise<void> {
    checkOptions(options);
    const call: Call = { method: 'DELETE', path: objectPath(name), signal: options.signal };
    await this.#command(withCondition(call, options));
  }

  async undeleteObject(name: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'POST', path: `${objectPath(name)}?restore`, signal });
  }

  /** Reads an object and stores it under another name, with its headers, metadata and expiry. */
  async copyObject(
    from: string,
    to: string,
    options: Types.CallOptions & Versioned = {},
  ): Promise<Types.ObjectVersion & { sha256: string }> {
    checkText('from', from);
    checkText('to', to);
    checkOptions(options);
    const { signal } = options;
    const head: Call = {
      method: 'HEAD',
      path: objectPath(from) + query({ version: options.version }),
      signal,
    };
    const { version, size, sha256, expires, headers } = await this.#transport.send(head, (response) => ({
      ...describe(response.resume()),
      headers: storedHeadersOf(response),
    }));
    const open = (): Promise<Types.Download> => this.getObject(from, { version, signal });
    async function* body(): AsyncGenerator<Uint8Array> {
      yield* (await open()).body;
    }
    const kept = { size, signal, expires: expires === undefined ? undefined : new Date(expires) };
    const { answer } = await put(this.#transport, objectPath(to), body, kept, 'delivered', headers);
    return { ...(answer as Types.ObjectVersion), sha256 };
  }

  /** Writes a new version with the content of an older one, also one in trash. `metadata` is merged into its own. */
  revertObject(
    name: string,
    version: string,
    options: Types.CallOptions & Metadata,
  ): Promise<Types.ObjectVersion>;
  revertObject(name: string, version: string, options?: Types.CallOptions): Promise<Types.ObjectVersion>;
  async revertObject(
    name: string,
    version: string,
    options: Types.CallOptions & Metadata = {},
  ): Promise<Types.ObjectVersion> {
    checkText('version', version);
    checkOptions(options);
    const path = objectPath(name) + query({ revert: version });
    return await this.#transport.json({
      method: 'POST',
      path,
      headers: metadataHeader(options),
      signal: options.signal,
      finalFrom: 'delivered',
    });
  }

  /** In UTF-8 byte order. With a delimiter, names that hold it after the prefix are folded into prefix entries. */
  listObjects(
    options: Types.ListOptions & NameFilter & PastFilter & { delimiter?: undefined },
  ): AsyncIterable<Types.ObjectEntry>;
  listObjects(
    options: Types.ListOptions & NameFilter & PastFilter,
  ): AsyncIterable<Types.ObjectEntry | Types.PrefixEntry>;
  listObjects(
    options?: Types.ListOptions & { prefix?: string; reverse?: boolean; delimiter?: undefined },
  ): AsyncIterable<Types.ObjectEntry>;
  listObjects(
    options: Types.ListOptions & { prefix?: string; reverse?: boolean; delimiter?: string },
  ): AsyncIterable<Types.ObjectEntry | Types.PrefixEntry>;
  async *listObjects(
    options: Types.ListOptions & NameFilter & PastFilter = {},
  ): AsyncIterable<Types.ObjectEntry | Types.PrefixEntry> {
    checkOptions(options);
    yield* this.#listNames({ asOf: timeOf(options.asOf) }, options);
  }

  /** The objects that `undeleteObject` can bring back, in the manner of `listObjects`. */
  listDeleted(
    options?: Types.ListOptions & NameFilter & { delimiter?: undefined },
  ): AsyncIterable<Types.DeletedEntry>;
  listDeleted(options: Types.ListOptions & NameFilter): AsyncIterable<Types.DeletedEntry | Types.PrefixEntry>;
  listDeleted(
    options: Types.ListOptions & NameFilter = {},
  ): AsyncIterable<Types.DeletedEntry | Types.PrefixEntry> {
    return this.#listNames<Types.DeletedEntry>({ deleted: true }, options);
  }

  /** Newest first, deletes included. Versions in trash are left out unless `trash` is set. */
  listVersions(
    name: string,
    options: Types.ListOptions & { trash?: boolean } = {},
  ): AsyncIterable<Types.VersionEntry> {
    return this.#list(objectPath(name), { versions: true, trash: options.trash }, options);
  }

  /** Without a `ttl` the link is permanent. `length` is that of its id, from 6 to 32. */
  createLink(target: Types.LinkTarget, options: Types.LinkOptions): Promise<Types.Link>;
  createLink(
    target: Types.LinkTarget,
    // @ts-expect-error This is the signature as it was released, which TypeScript takes only in declaration files.
    { ttl, length, signal }?: Types.CallOptions & { ttl?: string; length?: number },
  ): Promise<Types.Link>;
  async createLink(target: Types.LinkTarget, options: Types.LinkOptions = {}): Promise<Types.Link> {
    checkObject('target', target);
    checkOptions(options);
    const { ttl, length, filename, signal } = options;
    const call = { ...post('/v1/links', { ...target, ttl, length, filename }), signal };
    return this.#transport.send(call, async (response, node) =>
      linkAt(node, await this.#transport.readJson<Types.Link>(response)),
    );
  }

  /** The links that are neither revoked nor expired. It takes the write token. */
  async *listLinks(options: Types.ListOptions = {}): AsyncIterable<Types.LinkEntry> {
    for await (const { items, node } of this.#pages<Types.LinkEntry>('/v1/links', {}, options)) {
      yield* items.map((link) => linkAt(node, link));
    }
  }

  async revokeLink(id: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'DELETE', path: `/v1/links/${encode('id', id)}`, signal });
  }

  /** What the policy would trash now. It changes nothing. */
  previewPolicy(policy: string, options: Types.CallOptions & RetentionOptions): Promise<Types.PolicyPreview>;
  // @ts-expect-error This is the signature as it was released, which TypeScript takes only in declaration files.
  previewPolicy(policy: string, { signal }?: Types.CallOptions): Promise<Types.PolicyPreview>;
  previewPolicy(
    policy: string,
    options: Types.CallOptions & RetentionOptions = {},
  ): Promise<Types.PolicyPreview> {
    checkOptions(options);
    const { rules, trashDays, signal } = options;
    return this.#transport.json({
      ...post('/v1/policy/preview', { policy, rules, trashDays }),
      signal,
      timeoutMs: PREVIEW_TIMEOUT_MS,
    });
  }

  /** What `piecestore restore` with these flags would do to objects now. `prefix` ends in `/`. It changes nothing. */
  async previewRestore(
    options: Types.CallOptions & { prefix?: string; since?: Date; to?: Date; exact?: boolean } = {},
  ): Promise<Types.RestorePreview> {
    checkOptions(options);
    const { prefix, exact, signal } = options;
    const request = { prefix, exact, since: timeOf(options.since), to: timeOf(options.to) };
    const total: Types.RestorePreview = { reverted: 0, revertedBytes: 0, deleted: 0, examples: [] };
    let after: string | undefined;
    do {
      const page = await this.#transport.json<Types.RestorePreview & { next?: string }>({
        ...post('/v1/restore/preview', { ...request, after }),
        signal,
      });
      for (const count of ['reverted', 'revertedBytes', 'deleted'] as const) total[count] += page[count];
      total.examples = [...total.examples, ...page.examples].slice(0, MAX_EXAMPLES);
      if (page.keptSince) total.keptSince = page.keptSince;
      after = page.next;
    } while (after !== undefined);
    return total;
  }

  /** Closes the connections. Idle ones never keep a process alive, so a program that ends need not call it. */
  close(): void {
    this.#transport.close();
  }

  #command(call: Call): Promise<string> {
    return this.#transport.send(call, (response) => this.#transport.readText(response));
  }

  #describe(path: string, signal?: AbortSignal): Promise<Types.Description> {
    return this.#transport.send({ method: 'HEAD', path, signal }, (response) => describe(response.resume()));
  }

  async *#list<T>(path: string, filter: Query, options: Types.ListOptions): AsyncIterable<T> {
    for await (const page of this.#pages<T>(path, filter, options)) yield* page.items;
  }

  async *#listNames<T extends Types.ObjectEntry>(
    which: Query,
    options: Types.ListOptions & NameFilter & PastFilter,
  ): AsyncIterable<T | Types.PrefixEntry> {
    const { prefix, delimiter, reverse } = options;
    let { onIncomplete } = options;
    const nameOf = (entry: T | Types.PrefixEntry): string => ('prefix' in entry ? entry.prefix : entry.name);
    const filter = { prefix: prefix || undefined, delimiter, reverse, ...which };
    for await (const page of this.#pages<T>('/v1/objects', filter, options)) {
      if (page.keptSince) {
        onIncomplete?.(page.keptSince);
        onIncomplete = undefined;
      }
      const entries = [...page.items, ...(page.prefixes ?? []).map((prefix) => ({ prefix }))];
      yield* entries.sort((a, b) => compareNames(nameOf(a), nameOf(b)) * (reverse ? -1 : 1));
    }
  }

  async *#pages<T>(
    path: string,
    filter: Query,
    options: Types.ListOptions,
  ): AsyncIterable<Page<T> & { node: URL }> {
    checkOptions(options);
    const { pageSize = PAGE_SIZE, signal } = options;
    let { after } = options;
    do {
      const page = await this.#transport.send(
        { method: 'GET', path: path + query({ ...filter, after, limit: pageSize }), signal },
        async (response, node) => ({ ...(await this.#transport.readJson<Page<T>>(response)), node }),
      );
      yield page;
      after = page.next;
    } while (after !== undefined);
  }
}

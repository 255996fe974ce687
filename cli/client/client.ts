// The public entry point `piecestore/client`: a method for each route of the HTTP API.

import { compareNames } from '../../node/catalog/rows/row.js';
import { describe, download, sha256Of } from './download.js';
import { PiecestoreError } from './errors.js';
import type { Call } from './failover-transport.js';
import { FailoverTransport } from './failover-transport.js';
import type * as Types from './types.js';
import { UploadSource } from './upload.js';

export { PiecestoreError };
export type * from './types.js';

/** A preview reads the whole catalog before it answers. */
const PREVIEW_TIMEOUT_MS = 3_600_000;
const PAGE_SIZE = 1000;
const MAX_EXAMPLES = 10;

type Query = Record<string, string | number | boolean | undefined>;
type Condition = Pick<Types.PutOptions, 'ifMatch' | 'ifAbsent'>;
type Versioned = { version?: string };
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
    this.#transport = new FailoverTransport(options);
  }

  /** The key is 64 hex digits. `created` is false if the key already held these bytes; other bytes give 409. */
  async putPiece(
    key: string,
    body: Types.Body,
    options: Types.PutOptions = {},
  ): Promise<{ created: boolean }> {
    const { status } = await this.#put(piecePath(key), body, options);
    return { created: status === 201 };
  }

  /** With `asOf` it also reads bytes that were deleted, even if the key has others now. */
  getPiece(key: string, options: Types.GetOptions & { asOf?: Date }): Promise<Types.Download>;
  getPiece(key: string, options?: Types.GetOptions): Promise<Types.Download>;
  async getPiece(key: string, options: Types.GetOptions & { asOf?: Date } = {}): Promise<Types.Download> {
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
    return (await this.#put(objectPath(name), body, options, 'delivered')).answer as Types.ObjectVersion;
  }

  /** With `asOf` it also reads a version that is in trash. */
  getObject(name: string, options: Types.GetOptions & Versioned & { asOf?: Date }): Promise<Types.Download>;
  getObject(name: string, options?: Types.GetOptions & Versioned): Promise<Types.Download>;
  async getObject(
    name: string,
    options: Types.GetOptions & Versioned & { asOf?: Date } = {},
  ): Promise<Types.Download> {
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
    { version, asOf, signal }: Types.CallOptions & Versioned & { asOf?: Date } = {},
  ): Promise<Types.Description> {
    return await this.#describe(objectPath(name) + query({ version, asOf: timeOf(asOf) }), signal);
  }

  /** Only if the object's content has this SHA-256, or else 412. */
  deleteObject(name: string, options: Types.CallOptions & { ifMatch: string | undefined }): Promise<void>;
  // @ts-expect-error This is the signature as it was released, which TypeScript takes only in declaration files.
  deleteObject(name: string, { signal }?: Types.CallOptions): Promise<void>;
  async deleteObject(name: string, options: Types.CallOptions & Condition = {}): Promise<void> {
    const call: Call = { method: 'DELETE', path: objectPath(name), signal: options.signal };
    await this.#command(withCondition(call, options));
  }

  async undeleteObject(name: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'POST', path: `${objectPath(name)}?restore`, signal });
  }

  /** Writes a new version with the content of an older one, also one in trash. */
  async revertObject(
    name: string,
    version: string,
    options: Types.CallOptions = {},
  ): Promise<Types.ObjectVersion> {
    const path = objectPath(name) + query({ revert: version });
    return await this.#transport.json({
      method: 'POST',
      path,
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
  createLink(
    target: Types.LinkTarget,
    { ttl, length, signal }: Types.CallOptions & { ttl?: string; length?: number } = {},
  ): Promise<Types.Link> {
    return this.#transport.json({ ...post('/v1/links', { ...target, ttl, length }), signal });
  }

  async revokeLink(id: string, { signal }: Types.CallOptions = {}): Promise<void> {
    await this.#command({ method: 'DELETE', path: `/v1/links/${encode(id)}`, signal });
  }

  /** What the policy would trash now. It changes nothing. */
  previewPolicy(policy: string, options: Types.CallOptions & RetentionOptions): Promise<Types.PolicyPreview>;
  // @ts-expect-error This is the signature as it was released, which TypeScript takes only in declaration files.
  previewPolicy(policy: string, { signal }?: Types.CallOptions): Promise<Types.PolicyPreview>;
  previewPolicy(
    policy: string,
    options: Types.CallOptions & RetentionOptions = {},
  ): Promise<Types.PolicyPreview> {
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

  #put(
    path: string,
    body: Types.Body,
    options: Types.PutOptions,
    finalFrom?: Call['finalFrom'],
  ): Promise<{ status?: number; answer: unknown }> {
    const upload = new UploadSource(body, options.size);
    const { size, isStream } = upload;
    const call: Call = {
      method: 'PUT',
      path: path + query({ ttl: options.ttl, expires: options.expires?.toISOString() }),
      // Send an empty body chunked. With a length of 0 the headers alone would be a complete request, even if the
      // source then fails.
      headers: {
        ...(size ? { 'content-length': size } : { 'transfer-encoding': 'chunked' }),
        ...(options.contentType && { 'content-type': options.contentType }),
        ...(options.contentEncoding && { 'content-encoding': options.contentEncoding }),
      },
      body: () => upload.chunks(),
      signal: options.signal,
      finalFrom: isStream ? 'sending' : finalFrom,
    };
    return this.#transport.send(withCondition(call, options), async (response) => {
      const read = finalFrom ? this.#transport.readJson(response) : this.#transport.readText(response);
      const answer = await read;
      if (sha256Of(response) !== upload.sha256) {
        throw new PiecestoreError('the server did not confirm the SHA-256 of the bytes that were sent');
      }
      return { status: response.statusCode, answer };
    });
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
    { after, pageSize = PAGE_SIZE, signal }: Types.ListOptions,
  ): AsyncIterable<Page<T>> {
    do {
      const page = await this.#transport.json<Page<T>>({
        method: 'GET',
        path: path + query({ ...filter, after, limit: pageSize }),
        signal,
      });
      yield page;
      after = page.next;
    } while (after !== undefined);
  }
}

/** A conditional write takes effect at most once. A second attempt could get 412 because the first had won. */
function withCondition(call: Call, { ifMatch, ifAbsent }: Condition): Call {
  if (ifMatch === undefined && !ifAbsent) return call;
  if (ifMatch !== undefined && !/^[0-9a-f]{64}$/i.test(ifMatch)) {
    throw new PiecestoreError("ifMatch is the content's SHA-256, in 64 hex digits", { status: 400 });
  }
  const headers = {
    ...call.headers,
    ...(ifMatch && { 'if-match': `"${ifMatch.toLowerCase()}"` }),
    ...(ifAbsent && { 'if-none-match': '*' }),
  };
  return { ...call, headers, finalFrom: call.finalFrom ?? 'delivered', atMostOnce: true };
}

function encode(text: string): string {
  if (text === '') throw new PiecestoreError('a name, key or id may not be empty', { status: 400 });
  if (/\p{Surrogate}/u.test(text)) throw new PiecestoreError('a name must be valid Unicode', { status: 400 });
  return encodeURIComponent(text);
}

function timeOf(date: Date | undefined): string | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date.toISOString();
  throw new PiecestoreError('a time must be a valid Date', { status: 400 });
}

function piecePath(key: string): string {
  return `/v1/pieces/${encode(key)}`;
}

function objectPath(name: string): string {
  return `/v1/objects/${encode(name)}`;
}

function query(parameters: Query): string {
  const pairs = Object.entries(parameters)
    .filter(([, value]) => value !== undefined && value !== false)
    .map(([name, value]) => (value === true ? name : `${name}=${encodeURIComponent(String(value))}`));
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}

function post(path: string, value: object): Call {
  const bytes = Buffer.from(JSON.stringify(value));
  const headers = { 'content-type': 'application/json', 'content-length': bytes.length };
  return { method: 'POST', path, headers, body: () => [bytes] };
}

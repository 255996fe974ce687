import type { Readable } from 'node:stream';

export interface ClientOptions {
  /** One node or several. Any node takes any request; the client moves to the next when one fails. */
  url: string | readonly string[];
  token?: string;
  /** The certificates to trust instead of the system's, in PEM. */
  ca?: string;
  /** How long a node may stay silent while we wait for it. It does not limit a transfer that moves. Default 30,000. */
  timeoutMs?: number;
  /** How many more times each URL is tried after a failure that is safe to retry. Default 3. */
  retries?: number;
}

export interface CallOptions {
  /** Ends the call, its retries and its stream. `AbortSignal.timeout` makes it a deadline. */
  signal?: AbortSignal;
}

/** A stream can be sent only once. A function that opens one lets the upload be retried. */
export type Body = string | Uint8Array | AsyncIterable<Uint8Array> | (() => AsyncIterable<Uint8Array>);

export interface PutOptions extends CallOptions {
  /** A duration, such as `90s`, `1h30m` or `7d`. */
  ttl?: string;
  expires?: Date;
  contentType?: string;
  /** How the body is already encoded, such as `gzip`. It is stored as it is. */
  contentEncoding?: string;
  /** The length of a stream, if known, so that one too large is refused before it is sent. */
  size?: number;
  /** Only if the object's content has this SHA-256, or else 412. A piece takes no condition. */
  ifMatch?: string;
  /** Only if there is no such object, or else 412. */
  ifAbsent?: boolean;
  /** An object's user metadata, which S3 serves as `x-amz-meta-*`. Names become lower case. At most 2 KiB. */
  metadata?: Record<string, string>;
}

export interface GetOptions extends CallOptions {
  /** Both ends are included. Without `end`, up to the last byte. */
  range?: { start: number; end?: number };
}

export interface ListOptions extends CallOptions {
  /** Start after this key, name or version. */
  after?: string;
  /** Entries for each request, at most 1,000. */
  pageSize?: number;
}

export interface RestorePreview {
  reverted: number;
  revertedBytes: number;
  deleted: number;
  examples: { name: string; action: 'revert' | 'delete' }[];
  /** RFC 3339. Present if `to` is before it, so that the restore may be incomplete. */
  keptSince?: string;
}

export interface Description {
  /** Of the whole content, also when a range was asked for. */
  size: number;
  sha256: string;
  contentType?: string;
  /** As it was put. The client never decodes: `size`, `sha256` and the body are those of the stored bytes. */
  contentEncoding?: string;
  /** Only objects have one. */
  version?: string;
  /** RFC 3339, in whole seconds. */
  modified?: string;
  /** RFC 3339. */
  expires?: string;
  metadata?: Record<string, string>;
  /** RFC 3339. Present if `asOf` is before it: GC may have dropped the version that was current then. */
  keptSince?: string;
}

export interface Download extends Description {
  /** Read it to its end or destroy it. Whole content that does not match `sha256` ends in an error. */
  body: Readable;
}

interface Listed {
  size: number;
  /** Empty for an object that came by an S3 multipart upload, until it is first described or fetched. */
  sha256: string;
  /** RFC 3339. */
  modified: string;
  /** RFC 3339. */
  expires?: string;
}

export interface PieceEntry extends Listed {
  key: string;
}

export interface ObjectEntry extends Listed {
  name: string;
  version: string;
  metadata?: Record<string, string>;
}

/** Describes the version that would come back. */
export interface DeletedEntry extends ObjectEntry {
  /** RFC 3339. */
  deletedAt: string;
  /** RFC 3339. It can come back at least until then, unless `trashDays` is shortened. */
  keptUntil: string;
  /** No client deleted it: the policy trashed its current version, on the day of `deletedAt`. */
  byPolicy: boolean;
}

/** Stands for all the names that begin with it. */
export interface PrefixEntry {
  prefix: string;
}

export interface VersionEntry extends Listed {
  version: string;
  deleted: boolean;
  trashed: boolean;
}

export interface ObjectVersion {
  name: string;
  version: string;
  size: number;
}

export type LinkTarget = { piece: string } | { object: string; version?: string } | { url: string };

export interface Link {
  id: string;
  url: string;
  /** RFC 3339. A permanent link has none. */
  expires?: string | null;
}

export interface LinkOptions extends CallOptions {
  ttl?: string;
  length?: number;
  /** The name under which a browser saves it. Default: the last part of an object's name. */
  filename?: string;
}

export interface LinkEntry extends Link {
  /** RFC 3339. */
  created: string;
  target: LinkTarget;
  filename?: string;
}

export interface PolicyPreview {
  versions: number;
  bytes: number;
  currentVersions: number;
  /** Versions in trash that fewer `trashDays` would drop sooner, and their size. */
  trashVersions: number;
  trashBytes: number;
  examples: { name: string; version: string; size: number; current: boolean }[];
}

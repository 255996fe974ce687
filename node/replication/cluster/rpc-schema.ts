// The calls between nodes. Each is safe to repeat. Arguments are checked on arrival, since they end up on disk.

import { z } from 'zod';
import { layoutSchema } from '../../../common/layout.js';
import { KEY_SPACES, type Row, type StoredRow } from '../../catalog/rows/row.js';
import { hasCode } from '../../disk/file-system.js';
import type { PreviewPage } from '../../gc/policy-preview.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import { CHUNK_BYTES, HISTORY_DEPTH, PAGE_ROWS } from '../limits.js';
import { type PackedPartitionVersions, packedVersionsSchema, type PartitionMarks } from './partition-set.js';

const count = z.int().min(0);
const key = z.string().regex(/^[0-9a-f]{64}$/);
const version = z.string().regex(/^[0-9a-f]{24}$/);
const lease = z.string().max(64);
const payload = z.custom<Buffer>((value) => Buffer.isBuffer(value));
const address = z.object({ space: z.enum(KEY_SPACES), name: z.string() });
const limit = z.int().min(1).max(PAGE_ROWS);
export const rowIdSchema = address.extend({ version });

const row = rowIdSchema.extend({
  writtenAtMicros: count,
  deleted: z.boolean(),
  expiresAtMs: z.number().optional(),
  sizeBytes: count,
  sha256: z.union([key, z.literal('')]),
  blobs: z.array(z.object({ key, sizeBytes: count.max(MAX_BLOB_BYTES) })),
  metadata: z.record(z.string(), z.string()),
  parent: version.optional(),
  original: version.optional(),
}) satisfies z.ZodType<Row>;

/** The rows of some partitions, each above a version of its own, and up to one version for all. */
const span = z.object({ above: packedVersionsSchema, throughMicros: count });

export const RPC_REQUESTS = {
  /** The newest row of a name, or the given version. */
  find: address.extend({ version: version.optional() }),
  /**
   * Asks for a promise to accept no row of the name below the ballot, and for its newest row. For `priorityMs`, or until
   * that row arrives, the owner refuses prepares of lower priority.
   */
  prepare: address.extend({ ballot: version, priorityMs: count.max(1000).optional() }),
  history: address.extend({ below: version.optional(), limit }),
  heads: z.object({
    space: z.enum(KEY_SPACES),
    prefix: z.string(),
    delimiter: z.string(),
    reverse: z.boolean(),
    after: z.object({ name: z.string(), wholeGroup: z.boolean() }).optional(),
    limit,
    /** Up to so many rows of each name, newest first, and not the newest alone. */
    depth: limit.max(HISTORY_DEPTH).optional(),
  }),
  preview: z.object({
    policy: z.string(),
    longerTrashDays: count.optional(),
    nowMs: z.number(),
    partitions: z.string(),
    after: address.optional(),
  }),
  /** The bytes that rows under the prefix refer to. */
  usage: z.object({
    space: z.enum(KEY_SPACES),
    prefix: z.string(),
    partitions: z.string(),
    after: z.string().optional(),
  }),
  /** The row has changed, and must not be served from a cache. */
  forget: address,
  readBlob: z.object({
    key,
    offset: count,
    length: count.max(CHUNK_BYTES),
    revive: z.boolean(),
    lease: lease.optional(),
  }),
  /** Keeps blobs open for a download, until they are released or the lease runs out. */
  holdBlob: z.object({ lease, key, others: z.array(key).optional() }),
  releaseBlob: z.object({ lease }),

  /**
   * One chunk of a large blob. The last brings the row, which commits the blob but is not yet taken. `follows` is the
   * blob before it in the same upload.
   */
  append: z.object({
    key,
    offset: count,
    expiresAtMs: z.number().optional(),
    follows: key.optional(),
    row: row.optional(),
    payload,
  }),
  cancel: z.object({ key }),
  /**
   * Takes a row with its blobs: the payload, those already here, or copies from `holders` and other owners.
   * A vouched row is already on another owner, so it may pass the seal and any promise, as a repaired one does.
   */
  write: z.object({ row, vouched: z.boolean(), holders: z.array(count), payload: payload.optional() }),
  /** A reader found this row's blob missing or damaged here. */
  mend: rowIdSchema,

  /** `throughMicros` asks for a promise, for every name, to accept no row up to it, and records it for the restore. */
  fence: z.object({ restore: z.string(), throughMicros: count.optional() }),
  standing: z.object({}),
  /** Seals the span, then sums it up by partition or, if `fine`, by bucket. */
  digests: span.extend({ fine: z.boolean() }),
  /** A page of the span's rows. Partitions that have any of `buckets` give only the rows of those. */
  rows: span.extend({ buckets: z.array(count), after: rowIdSchema.optional() }),
  /** Asks for a round of repair soon. */
  nudge: z.object({}),
  time: z.object({}),
  /** Does nothing, but is refused under another layout. */
  ping: z.object({}),
};

/** A row as its owner reports it: with the flag, without the tenure. */
export type ReplicaRow = Row & Pick<StoredRow, 'trashed'>;

interface RowPage {
  rows: ReplicaRow[];
  more: boolean;
  /** The number of the latest restore that the owner knows of. */
  restore: number;
}

/** What tells whether an owner's answer to a read may count: see sync-state.ts. */
type Vote = PartitionMarks & { starting?: boolean };

/** The marks cover exactly the partitions that the node is in sync for. */
export interface PackedSyncState {
  sealMicros?: number;
  watermarks?: PackedPartitionVersions;
  confirmed?: PackedPartitionVersions;
}

export interface RpcResponses {
  find: Vote & {
    row?: ReplicaRow;
    restore: number;
    sealMicros: number;
    damaged: boolean;
    accepted?: boolean;
  };
  /** An owner that is joining or resyncing promises too, but has no vote on which row is the newest. */
  prepare: RpcResponses['find'] & { promised: boolean; votes: boolean; highestMicros: number };
  history: Vote & RowPage;
  /**
   * `skipped` holds the names after which the rest of a group was passed over. With `cutShort`, the last name has more
   * rows within the depth than the page had room for.
   */
  heads: RowPage &
    PackedSyncState & { skipped: string[]; cutShort?: boolean; unsynced: number[]; starting?: boolean };
  preview: PreviewPage;
  usage: { bytes: number; next?: string };
  forget: object;
  readBlob: { payload: Buffer };
  holdBlob: object;
  releaseBlob: object;
  append: object;
  cancel: object;
  /** `newest` if it is in sync and has no higher row. Release 0.1.0 says only whether it `vouches`. */
  write: { vouches: boolean; accepted?: boolean; newest?: boolean; hasBlobs?: boolean };
  mend: object;
  fence: { highestMicros: number; recordedMicros?: number; unsynced: number[] };
  standing: PackedSyncState & { highestMicros: number; sealMicros: number };
  digests: { payload: Buffer };
  rows: RowPage;
  nudge: object;
  time: { nowMs: number };
  ping: object;
}

export type RpcName = keyof typeof RPC_REQUESTS;
export type RpcRequest<Name extends RpcName> = z.infer<(typeof RPC_REQUESTS)[Name]>;
export type RpcHandlers = { [Name in RpcName]: (args: RpcRequest<Name>) => Promise<RpcResponses[Name]> };

/** Blobs are named by key alone, so a transfer outlives a change of layout. */
export const LAYOUT_INDEPENDENT_RPCS: ReadonlySet<RpcName> = new Set([
  'readBlob',
  'holdBlob',
  'releaseBlob',
  'append',
  'cancel',
  'forget',
  'time',
]);

const viewSchema = z.object({
  layout: layoutSchema,
  peers: z.record(z.string(), z.string()),
  featureLevel: count.optional(),
});

export const envelopeSchema = z.object({
  /** The caller's feature level. */
  version: z.int().min(1),
  clusterId: z.string(),
  /** Addresses are reused, so a call says whom it is for. */
  to: count,
  layout: count,
  view: viewSchema.optional(),
  name: z.enum(Object.keys(RPC_REQUESTS) as RpcName[]),
  args: z.looseObject({}),
});

export type RpcErrorCode = 'layout' | 'sealed' | 'missing' | 'damaged' | 'diskFull' | 'failed';

/** An owner's no. A call that got no answer fails with some other error. */
export class RpcError extends Error {
  override readonly name = 'RpcError';
  readonly code: RpcErrorCode;

  constructor(code: RpcErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

export function isRpcError(error: unknown, ...codes: RpcErrorCode[]): boolean {
  return error instanceof RpcError && codes.includes(error.code);
}

export function isDiskFull(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EDQUOT');
}

export function withoutTenure(row: StoredRow): ReplicaRow {
  return row.trashed ? Object.assign(withoutFlag(row), { trashed: row.trashed }) : withoutFlag(row);
}

/** Spelled out, since every request does this, and a rest pattern or a spread costs ten times as much. */
export function withoutFlag(row: Row): Row {
  const { space, name, version, writtenAtMicros, deleted, sizeBytes, sha256, blobs, metadata } = row;
  const bare: Row = { space, name, version, writtenAtMicros, deleted, sizeBytes, sha256, blobs, metadata };
  if (row.expiresAtMs !== undefined) bare.expiresAtMs = row.expiresAtMs;
  if (row.parent !== undefined) bare.parent = row.parent;
  if (row.original !== undefined) bare.original = row.original;
  return bare;
}

const PAGE_CHARACTERS = 1 << 20;

/** Collects rows up to a limit, and short of the size of a message even if every character is escaped. */
export class RowPageBuilder {
  readonly rows: ReplicaRow[] = [];
  readonly #limit: number;
  #characters = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get full(): boolean {
    return this.rows.length >= this.#limit || this.large;
  }

  get large(): boolean {
    return this.#characters >= PAGE_CHARACTERS;
  }

  add(stored: StoredRow): void {
    this.rows.push(withoutTenure(stored));
    this.#characters += stored.name.length + 100 * stored.blobs.length;
    for (const [name, value] of Object.entries(stored.metadata)) {
      this.#characters += name.length + value.length;
    }
  }
}

// The writes that give an object a new version. Each is stamped with its bucket's versioning and lock, whichever API
// it came through, and counts towards the bucket's quota.

import { S3_LEVEL } from '../../../common/feature-level.js';
import { type Row, type RowAddress } from '../../catalog/rows/row.js';
import {
  currentOf,
  isNullVersion,
  isRemoval,
  isVersioned,
  type Lock,
} from '../../catalog/rows/versioning.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import type { Buckets } from '../buckets/buckets.js';
import { Quotas } from '../buckets/quotas.js';
import { MAX_OBJECT_BYTES } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { newVersionDraft, removalDraft, withCurrent } from '../versions/version-drafts.js';
import type { RowDraft } from './change.js';
import type { QuorumRead } from './quorum-read.js';
import type { CoordinatorServices } from './services.js';
import type { Upload } from './upload.js';
import type { Uploads } from './uploads.js';
import { checkerOf, type WriteCondition } from './write-condition.js';

export interface ContentOptions {
  metadata?: Row['metadata'];
  /** The size that the client announced, so that a full quota refuses the body unread. */
  announcedBytes?: number;
  /** Called once, when the body has ended and nothing is committed. Returns more metadata, or refuses by throwing. */
  describe?(content: { sha256: string; sizeBytes: number }): Row['metadata'] | Promise<Row['metadata']>;
}

export interface VersionOptions {
  condition?: WriteCondition;
  /** Unset: the bucket's default. */
  lock?: Lock;
}

export type PutOptions = ContentOptions & VersionOptions & { expiresAtMs?: number };

interface StoredOptions extends VersionOptions {
  /** If it finds a version, that is the result, and nothing is written. */
  findEarlier?(quorumRead: QuorumRead): Promise<Row | undefined>;
}

type Content = Pick<Row, 'sizeBytes' | 'sha256' | 'blobs' | 'metadata' | 'expiresAtMs'>;

export class ObjectWrites {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #buckets: Buckets;
  readonly #uploads: Uploads;
  readonly #quotas: Quotas;

  constructor(context: ReplicaContext, services: CoordinatorServices, buckets: Buckets, uploads: Uploads) {
    this.#context = context;
    this.#services = services;
    this.#buckets = buckets;
    this.#uploads = uploads;
    this.#quotas = new Quotas(context, services.rows);
  }

  async put(name: string, body: AsyncIterable<Buffer>, options: PutOptions): Promise<Row> {
    const { proposer, rows } = this.#services;
    const address = { space: 'object', name } as const;
    const { expiresAtMs, condition, lock } = options;
    const check = checkerOf(this.#context, condition);
    const maxBytes =
      this.#context.ownership.placement.featureLevel < S3_LEVEL ? MAX_BLOB_BYTES : MAX_OBJECT_BYTES;
    if (options.announcedBytes) await this.#expectRoom(name, options.announcedBytes, false);
    return this.#uploads.receive(address, body, maxBytes, async (upload) => {
      if (!upload.ended) {
        // A large body is not worth sending if the condition fails already, or no quorum answers.
        const before = await (condition ? proposer.read(address) : rows.find(address));
        if (!before.degraded) check.expect(before);
        await upload.stream(expiresAtMs);
      }
      const draft = upload.draft(expiresAtMs, await this.#admit(name, upload, options));
      const { written } = await proposer.update(address, {
        decide: (quorumRead) => {
          check.expect(quorumRead);
          return this.stamp(draft, quorumRead, lock);
        },
        bytes: (row) => upload.commit(row),
      });
      return written!;
    });
  }

  /** A part of a multipart upload of the named object. */
  async putPart(
    address: RowAddress,
    objectName: string,
    body: AsyncIterable<Buffer>,
    maxBytes: number,
    options: ContentOptions,
  ): Promise<Row> {
    if (options.announcedBytes) await this.#expectRoom(objectName, options.announcedBytes, false);
    return this.#uploads.receive(address, body, maxBytes, async (upload) => {
      if (!upload.ended) await upload.stream(undefined);
      const draft = upload.draft(undefined, await this.#admit(objectName, upload, options));
      const change = { decide: () => draft, bytes: (row: Row) => upload.commit(row) };
      return (await this.#services.proposer.update(address, change)).written!;
    });
  }

  /** A new version whose blobs are on the name's owners already. */
  async putStored(name: string, content: Content, options: StoredOptions = {}): Promise<Row> {
    const address = { space: 'object', name } as const;
    const check = checkerOf(this.#context, options.condition);
    const { sizeBytes, sha256, blobs, metadata, expiresAtMs } = content;
    const draft = { ...address, deleted: false, sizeBytes, sha256, blobs, metadata, expiresAtMs };
    let earlier: Row | undefined;
    const { written } = await this.#services.proposer.update(address, {
      decide: async (quorumRead) => {
        earlier = await options.findEarlier?.(quorumRead);
        if (earlier) return undefined;
        check.expect(quorumRead);
        return this.stamp(draft, quorumRead, options.lock);
      },
    });
    return written ?? earlier!;
  }

  /** Read at the decision, so that a slow upload goes by the bucket's settings of that moment. */
  async stamp(draft: RowDraft, { row: newest }: QuorumRead, lock?: Lock): Promise<RowDraft> {
    if (draft.space !== 'object') return draft;
    const bucket = await this.#buckets.around(draft.name);
    // By the median clock, so that one slow clock makes no retention shorter.
    const clock = bucket?.defaultRetention ? this.#services.clusterClock : this.#context.host.clock;
    return newVersionDraft(draft, { newest, bucket, lock, nowMs: Math.floor(await clock.nowMs()) });
  }

  /** A bucket without versioning has no delete markers. If the name is versioned all the same, this is a removal. */
  async tombstone(draft: RowDraft, quorumRead: QuorumRead): Promise<RowDraft> {
    const { row: newest } = quorumRead;
    const stamped = await this.stamp(draft, quorumRead);
    if (!newest || !isVersioned(newest) || (await this.#buckets.around(draft.name))?.versioning) {
      return stamped;
    }
    const nowMs = this.#context.host.clock.nowMs();
    const current = currentOf(newest);
    const removal = await withCurrent(removalDraft(current, draft), newest, this.#services.rows, nowMs);
    const leavesNone =
      isRemoval(current) || (isNullVersion(current) && removal.metadata.current === undefined);
    return leavesNone ? removal : stamped;
  }

  /** Returns the metadata of a body that has ended. */
  async #admit(
    name: string,
    { sha256, sizeBytes }: Upload,
    options: ContentOptions,
  ): Promise<Row['metadata']> {
    const described = await options.describe?.({ sha256, sizeBytes });
    await this.#expectRoom(name, sizeBytes, true);
    return described ? Object.assign({}, options.metadata, described) : (options.metadata ?? {});
  }

  async #expectRoom(name: string, sizeBytes: number, take: boolean): Promise<void> {
    const bucket = await this.#buckets.around(name);
    if (bucket?.quotaBytes !== undefined) await this.#quotas.expectRoom(bucket, sizeBytes, take);
  }
}

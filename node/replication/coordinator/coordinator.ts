// A client's request, on whichever node it reached. Each write is a decision on the name's newest row, which the
// proposer carries out with no other write in between. A read takes the newest row, and only then hides tombstones
// and trash.

import { isExpired, type KeySpace, type Row, type RowAddress } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { currentOf, isRemoval, isVersioned } from '../../catalog/rows/versioning.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import { readContent } from '../blobs/read-content.js';
import { AccessKeys } from '../buckets/access-keys.js';
import { Buckets } from '../buckets/buckets.js';
import { RequestError } from '../errors.js';
import { MultipartUploads } from '../multipart/multipart-uploads.js';
import { PastReader } from '../past/past-reader.js';
import type { ReplicaContext } from '../replica-context.js';
import { LateHashes } from '../versions/late-hashes.js';
import { ObjectVersions } from '../versions/object-versions.js';
import {
  findUndeletable,
  findVersion,
  type ObjectVersion,
  readVersions,
} from '../versions/version-reader.js';
import { bareDraft, draftFrom, type RowDraft, tombstoneDraft } from './change.js';
import { list, type Listing, type ListOptions } from './listing.js';
import { ObjectWrites, type PutOptions, type VersionOptions } from './object-writes.js';
import { type Preview, preview, type PreviewOptions } from './policy-preview.js';
import { putPiece } from './put-piece.js';
import { type MergedRow, type QuorumRead, visibleOf } from './quorum-read.js';
import type { CoordinatorServices } from './services.js';
import { Uploads } from './uploads.js';
import { checkerOf, type WriteCondition } from './write-condition.js';

export type { PutOptions };

export class Coordinator {
  /** Called for each upload that begins under memory pressure. */
  onMemoryPressure: () => void = () => undefined;
  readonly past: PastReader;
  readonly buckets: Buckets;
  readonly accessKeys: AccessKeys;
  readonly objectVersions: ObjectVersions;
  readonly multipart: MultipartUploads;
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #uploads: Uploads;
  readonly #writes: ObjectWrites;
  readonly #lateHashes: LateHashes;

  constructor(context: ReplicaContext, services: CoordinatorServices) {
    this.#context = context;
    this.#services = services;
    this.past = new PastReader(context, services);
    this.buckets = new Buckets(context, services);
    this.accessKeys = new AccessKeys(context, services);
    this.objectVersions = new ObjectVersions(context, services, this.buckets);
    this.#uploads = new Uploads(context, () => this.onMemoryPressure());
    this.#writes = new ObjectWrites(context, services, this.buckets, this.#uploads);
    this.multipart = new MultipartUploads(context, services, this.buckets, this.#writes);
    this.#lateHashes = new LateHashes(context, services.rows, this.objectVersions);
  }

  /** So many uploads are under way that memory is tight. */
  get underMemoryPressure(): boolean {
    return this.#uploads.underMemoryPressure;
  }

  get featureLevel(): number {
    return this.#context.ownership.placement.featureLevel;
  }

  putPiece(
    key: string,
    body: AsyncIterable<Buffer>,
    options: PutOptions = {},
  ): Promise<{ row: Row; created: boolean }> {
    const address = { space: 'piece', name: key } as const;
    const services = { proposer: this.#services.proposer, clock: this.#context.host.clock };
    return this.#uploads.receive(address, body, MAX_BLOB_BYTES, (upload) =>
      putPiece(services, address, upload, options),
    );
  }

  putObject(name: string, body: AsyncIterable<Buffer>, options: PutOptions = {}): Promise<Row> {
    return this.#writes.put(name, body, options);
  }

  /** A new version of the same name, with the source's bytes and other metadata. It moves no bytes. */
  rewrite(source: Row, metadata: Row['metadata'], options?: VersionOptions): Promise<Row> {
    return this.#writes.putStored(source.name, { ...this.#draftAgain(source), metadata }, options);
  }

  async createLink(id: string, { expiresAtMs, metadata = {} }: PutOptions): Promise<Row> {
    const address = { space: 'link', name: id } as const;
    const { written } = await this.#services.proposer.update(address, {
      decide({ row }) {
        if (row) throw new RequestError('conflict', 'That link id is taken.');
        return { ...bareDraft(address, metadata), expiresAtMs };
      },
    });
    return written!;
  }

  async find(address: RowAddress, version?: string): Promise<Row> {
    const row = await (version === undefined
      ? this.#findCurrent(address)
      : this.#findVersion(address, version));
    const what = version === undefined ? address.space : 'version';
    if (!row) throw new RequestError('notFound', `There is no such ${what}.`);
    if (row.deleted) {
      throw new RequestError(
        'gone',
        address.space === 'link' ? 'The link was revoked.' : `The ${what} was deleted.`,
      );
    }
    if (isExpired(row, this.#nowMs())) throw new RequestError('gone', `The ${what} has expired.`);
    if (row.trashed) {
      throw new RequestError('gone', `The ${what} is in trash. A revert or a restore brings it back.`);
    }
    return asClientsSee(row);
  }

  /** For content that came in parts, and so may have no SHA-256 yet. The first call reads all of it. */
  async withSha256(row: Row): Promise<Row> {
    return row.sha256 === '' ? { ...row, sha256: await this.#lateHashes.sha256Of(row) } : row;
  }

  /** The bytes stay readable until the generator ends, even if GC drops the row. So run it out, or `return` it. */
  read(row: Row, start = 0, end = row.sizeBytes): AsyncGenerator<Buffer> {
    return readContent(this.#context, this.#services.rows, row, start, end);
  }

  /** For a chunk of `read` that nothing uses any more. */
  recycle(chunk: Buffer): void {
    this.#context.chunks.giveBack(chunk);
  }

  /**
   * Returns the tombstone, if it wrote one. In a versioned bucket that is a delete marker. With `alwaysMark` it adds
   * one there even if the name has no content, as S3 does.
   */
  async delete(
    { space, name }: RowAddress,
    condition?: WriteCondition,
    { alwaysMark = false } = {},
  ): Promise<Row | undefined> {
    const { proposer, clusterClock } = this.#services;
    const check = checkerOf(this.#context, condition);
    const writtenAtMicros = Math.floor(await clusterClock.nowMs()) * 1000;
    const tombstone = (read: QuorumRead): RowDraft => tombstoneDraft({ space, name }, read, writtenAtMicros);
    // A delete whose condition fails still defeats earlier failed writes, so that it releases a lock for certain. So it
    // refuses only afterwards, unless the row that won was sent while the condition held.
    let refusal: RequestError | undefined;
    const refusals = new Map<string, RequestError | undefined>();
    const { written } = await proposer.update(
      { space, name },
      {
        decide: async (quorumRead) => {
          const { row } = quorumRead;
          refusal = check.refusalOf(quorumRead);
          const hasContent = row !== undefined && !currentOf(row).deleted;
          if (refusal || !(hasContent || alwaysMark)) return undefined;
          const draft = await this.#writes.tombstone(tombstone(quorumRead), quorumRead);
          return hasContent || (isVersioned(draft) && !isRemoval(draft)) ? draft : undefined;
        },
        bytes({ version }) {
          refusals.set(version, refusal);
          return {};
        },
        fences: true,
        fence: tombstone,
      },
    );
    const failure = written ? refusals.get(written.version) : refusal;
    if (failure) throw failure;
    return written;
  }

  /** Brings back the newest value, from under tombstones or out of trash. */
  async undelete(address: RowAddress): Promise<void> {
    const { proposer, rows } = this.#services;
    await proposer.update(address, {
      decide: async (quorumRead) => {
        const { row, held, damaged } = quorumRead;
        if (!row) throw new RequestError('notFound', `There is no such ${address.space}, not even in trash.`);
        // Writing it again would mend a copy, but in a versioned bucket it would also add a version.
        if (visibleOf(quorumRead, this.#nowMs()) && ((held && !damaged) || isVersioned(row))) {
          return undefined;
        }
        const value = await findUndeletable(rows.chain(row, 2), this.#nowMs());
        if (value) return this.#writes.stamp(this.#draftAgain(value), quorumRead);
        throw new RequestError(
          'gone',
          `The ${address.space}'s content has left the trash, and cannot come back.`,
        );
      },
      fences: true,
    });
  }

  async revert(
    name: string,
    version: string,
    edit?: (metadata: Row['metadata']) => Row['metadata'],
  ): Promise<Row> {
    const row = await this.#findVersion({ space: 'object', name }, version);
    if (!row) throw new RequestError('notFound', 'There is no such version, not even in trash.');
    if (row.deleted) throw new RequestError('invalid', 'That version is a delete. Choose one with content.');
    const draft = this.#draftAgain(row);
    return this.#writes.putStored(name, edit ? { ...draft, metadata: edit(draft.metadata) } : draft);
  }

  list(space: KeySpace, options: ListOptions): Promise<Listing> {
    return list(this.#context, this.#services.rows, space, options);
  }

  /** A name's versions, newest first, with those in trash. With `after`, only those under that one. */
  async *history(address: RowAddress, expected = 4, after?: string): AsyncGenerator<MergedRow> {
    const { proposer, rows } = this.#services;
    const { row: newest } = await proposer.read(address);
    // Any newer row of a versioned name may be about an older version.
    const skips = after !== undefined && !(newest && isVersioned(newest));
    const start = (skips ? (await rows.find(address, after)).row : undefined) ?? newest;
    for await (const version of readVersions(start ? rows.chain(start, expected) : [], this.#nowMs())) {
      const isUndoneDelete = version.removal && version.row.deleted;
      if (!isUndoneDelete && (after === undefined || version.id < after)) yield asClientsSee(rowOf(version));
    }
  }

  async versions(
    name: string,
    { after, limit, trash = false }: { after?: string; limit: number; trash?: boolean },
  ): Promise<{ rows: MergedRow[]; next?: string }> {
    const rows: MergedRow[] = [];
    for await (const row of this.history({ space: 'object', name }, limit + 1, after)) {
      if (row.trashed && !trash) continue;
      if (rows.length === limit) return { rows, next: rows.at(-1)?.version };
      rows.push(row);
    }
    return { rows };
  }

  preview(policy: string, options: PreviewOptions = {}): Promise<Preview> {
    return this.#services.rows.withRetries((placement) => preview(this.#context, placement, policy, options));
  }

  async #findCurrent(address: RowAddress): Promise<MergedRow | undefined> {
    const { proposer, rows } = this.#services;
    const { row } = await proposer.read(address);
    return row && isVersioned(row) ? rows.current(row) : row;
  }

  /** In its latest state, since a later row may have amended or removed it, and may be all that is left of it. */
  async #findVersion(address: RowAddress, version: string): Promise<MergedRow | undefined> {
    const { rows } = this.#services;
    const [{ row }, { row: newest }] = await Promise.all([rows.find(address, version), rows.find(address)]);
    if (!newest || (row && !isVersioned(newest) && newest.metadata.versionId === undefined)) return row;
    const found = await findVersion(rows.chain(newest), this.#nowMs(), ({ id }) => id <= version);
    return found?.id === version ? rowOf(found) : row;
  }

  #draftAgain(source: Row): RowDraft {
    if (isExpired(source, this.#nowMs())) {
      throw new RequestError('gone', 'It has expired, and nothing undoes that.');
    }
    return draftFrom(source);
  }

  #nowMs(): number {
    return this.#context.host.clock.nowMs();
  }
}

/** To our own API, a removed version is in trash. */
function rowOf({ row, removal }: ObjectVersion): MergedRow {
  return removal ? { ...row, trashed: true } : row;
}

// A client's request, on whichever node it reached. Each write is a decision on the name's newest row, which the
// proposer carries out with no other write in between. A read takes the newest row, and only then hides tombstones
// and trash.

import { partitionOf } from '../../../common/layout.js';
import {
  contentIdOf,
  isExpired,
  isValue,
  type KeySpace,
  type Row,
  type RowAddress,
} from '../../catalog/rows/row.js';
import { asClientsSee, clientVersionOf } from '../../catalog/rows/version-chain.js';
import { DownloadLease } from '../blobs/blob-leases.js';
import { isLost, readBlob } from '../blobs/blob-transfer.js';
import { ClusterClock } from '../cluster/cluster-clock.js';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES, MAX_UPLOADS, MEMORY_PRESSURE_UPLOADS } from '../limits.js';
import { PastReader } from '../past/past-reader.js';
import type { ReplicaContext } from '../replica-context.js';
import { type Change, draftFrom, type RowDraft, tombstoneDraft } from './change.js';
import { list, type Listing, type ListOptions } from './listing.js';
import { type Preview, preview, type PreviewOptions } from './policy-preview.js';
import type { Proposer } from './proposer.js';
import type { MergedRow, QuorumRead } from './quorum-read.js';
import type { QuorumRows } from './quorum-rows.js';
import { Upload } from './upload.js';
import { failureOfCondition, type WriteCondition } from './write-condition.js';

export interface PutOptions {
  expiresAtMs?: number;
  metadata?: Record<string, string>;
  condition?: WriteCondition;
}

const FENCE: Change = { decide: () => undefined, fences: true };
const NO_CONTENT = { sizeBytes: 0, sha256: '', blobs: [], metadata: {} };

export class Coordinator {
  /** Called for each upload that begins under memory pressure. */
  onMemoryPressure: () => void = () => undefined;
  readonly past: PastReader;
  readonly #context: ReplicaContext;
  readonly #rows: QuorumRows;
  readonly #proposer: Proposer;
  readonly #clusterClock: ClusterClock;
  #uploads = 0;

  constructor(context: ReplicaContext, rows: QuorumRows, proposer: Proposer) {
    this.#proposer = proposer;
    this.#context = context;
    this.#rows = rows;
    this.#clusterClock = new ClusterClock(context);
    this.past = new PastReader(context, { rows, proposer, clusterClock: this.#clusterClock });
  }

  /** So many uploads are under way that memory is tight. */
  get underMemoryPressure(): boolean {
    return this.#uploads > MEMORY_PRESSURE_UPLOADS;
  }

  /** Write-once: the same bytes again keep the longer life, and other bytes are a conflict. */
  putPiece(
    key: string,
    body: AsyncIterable<Buffer>,
    options: PutOptions = {},
  ): Promise<{ row: Row; created: boolean }> {
    const address = { space: 'piece', name: key } as const;
    const { expiresAtMs, metadata = {} } = options;
    const outlives = (piece: Row): boolean => (piece.expiresAtMs ?? Infinity) >= (expiresAtMs ?? Infinity);
    const needsNoWrite = (piece: Row, { held, damaged }: QuorumRead): boolean =>
      outlives(piece) && held && !damaged;
    return this.#receive(address, body, async (upload) => {
      // A blob's expiry is fixed with its first chunk, so it must be known before a large one is sent on.
      let blobExpiresAtMs: number | undefined = Infinity;
      if (!upload.ended) {
        let before = await this.#proposer.read(address);
        if (this.#visible(before)) before = (await this.#proposer.update(address, FENCE)).quorumRead;
        const piece = this.#visible(before);
        if (piece && needsNoWrite(piece, before)) {
          await upload.discard();
          expectSameBytes(piece, upload);
          return { row: asClientsSee(piece), created: false };
        }
        blobExpiresAtMs = piece && outlives(piece) ? piece.expiresAtMs : expiresAtMs;
        await upload.stream(blobExpiresAtMs);
      }
      // The attempt that wins need not be the last that was decided.
      const creations = new Set<string>();
      let absent = true;
      const { quorumRead, written } = await this.#proposer.update(address, {
        decide: (quorumRead) => {
          const piece = this.#visible(quorumRead);
          absent = !piece;
          if (!piece) return upload.draft(expiresAtMs, metadata);
          expectSameBytes(piece, upload);
          const life = outlives(piece) ? piece.expiresAtMs : expiresAtMs;
          if (needsNoWrite(piece, quorumRead) || (life ?? Infinity) > (blobExpiresAtMs ?? Infinity)) {
            return undefined;
          }
          return upload.draft(life, { ...metadata, contentId: contentIdOf(piece) });
        },
        bytes(row) {
          if (absent) creations.add(row.version);
          return upload.commit(row);
        },
        fences: true,
      });
      const created = written !== undefined && creations.has(written.version);
      return { row: written ?? asClientsSee(quorumRead.row!), created };
    });
  }

  async putObject(name: string, body: AsyncIterable<Buffer>, options: PutOptions = {}): Promise<Row> {
    const address = { space: 'object', name } as const;
    const { expiresAtMs, metadata = {}, condition } = options;
    const check = this.#checkerOf(condition);
    return this.#receive(address, body, async (upload) => {
      if (!upload.ended) {
        // A large body is not worth sending if the condition fails already, or no quorum answers.
        const before = await (condition ? this.#proposer.read(address) : this.#rows.find(address));
        if (!before.degraded) throwIfAny(check(before));
        await upload.stream(expiresAtMs);
      }
      const { written } = await this.#proposer.update(address, {
        decide(quorumRead) {
          throwIfAny(check(quorumRead));
          return upload.draft(expiresAtMs, metadata);
        },
        bytes: (row) => upload.commit(row),
      });
      return written!;
    });
  }

  async createLink(id: string, { expiresAtMs, metadata = {} }: PutOptions): Promise<Row> {
    const address = { space: 'link', name: id } as const;
    const { written } = await this.#proposer.update(address, {
      decide({ row }) {
        if (row) throw new RequestError('conflict', 'That link id is taken.');
        return { ...address, ...NO_CONTENT, deleted: false, expiresAtMs, metadata };
      },
    });
    return written!;
  }

  async find(address: RowAddress, version?: string): Promise<Row> {
    const { row } = await (version === undefined
      ? this.#proposer.read(address)
      : this.#rows.find(address, version));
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

  /** The bytes stay readable until the generator ends, even if GC drops the row. So run it out, or `return` it. */
  async *read(row: Row, start = 0, end = row.sizeBytes): AsyncGenerator<Buffer> {
    const partition = partitionOf(row.name);
    const leases =
      end - start > CHUNK_BYTES ? row.blobs.map(({ key }) => new DownloadLease(this.#context, row, key)) : [];
    let position = 0;
    try {
      for (const [index, blob] of row.blobs.entries()) {
        yield* readBlob(this.#context, row, blob, {
          start: Math.max(0, start - position),
          end: Math.min(blob.sizeBytes, end - position),
          revive: true,
          lease: leases[index],
          sources: (placement) => placement.writers(partition),
        });
        position += blob.sizeBytes;
      }
    } catch (error) {
      if (!isLost(error) || (await this.#rows.find(row, row.version)).row) throw error;
      throw new RequestError('unavailable', 'That version was collected just as it was read. Try again.');
    } finally {
      for (const lease of leases) lease.end();
    }
  }

  /** For a chunk of `read` that nothing uses any more. */
  recycle(chunk: Buffer): void {
    this.#context.chunks.giveBack(chunk);
  }

  async delete({ space, name }: RowAddress, condition?: WriteCondition): Promise<void> {
    const check = this.#checkerOf(condition);
    const writtenAtMicros = Math.floor(await this.#clusterClock.nowMs()) * 1000;
    const tombstone = (read: QuorumRead): RowDraft => tombstoneDraft({ space, name }, read, writtenAtMicros);
    // A delete whose condition fails still defeats earlier failed writes, so that it releases a lock for certain. So it
    // refuses only afterwards, unless the row that won was sent while the condition held.
    let refusal: RequestError | undefined;
    const refusals = new Map<string, RequestError | undefined>();
    const { written } = await this.#proposer.update(
      { space, name },
      {
        decide(quorumRead) {
          refusal = check(quorumRead);
          return !refusal && quorumRead.row && !quorumRead.row.deleted ? tombstone(quorumRead) : undefined;
        },
        bytes({ version }) {
          refusals.set(version, refusal);
          return {};
        },
        fences: true,
        fence: tombstone,
      },
    );
    throwIfAny(written ? refusals.get(written.version) : refusal);
  }

  /** Brings back the newest value, from under tombstones or out of trash. */
  async undelete(address: RowAddress): Promise<void> {
    await this.#proposer.update(address, {
      decide: async (quorumRead) => {
        if (!quorumRead.row) {
          throw new RequestError('notFound', `There is no such ${address.space}, not even in trash.`);
        }
        if (this.#visible(quorumRead) && quorumRead.held && !quorumRead.damaged) return undefined;
        for await (const row of this.#rows.chain(quorumRead.row, 2)) {
          if (!row.deleted) return this.#draftAgain(row);
        }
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
    const address = { space: 'object', name } as const;
    const { row } = await this.#rows.find(address, version);
    if (!row) throw new RequestError('notFound', 'There is no such version, not even in trash.');
    if (row.deleted) throw new RequestError('invalid', 'That version is a delete. Choose one with content.');
    const draft = this.#draftAgain(edit ? { ...row, metadata: edit(row.metadata) } : row);
    return (await this.#proposer.update(address, { decide: () => draft })).written!;
  }

  list(space: KeySpace, options: ListOptions): Promise<Listing> {
    return list(this.#context, this.#rows, space, options);
  }

  /** A name's versions, newest first, with those in trash. With `after`, only those under that one. */
  async *history(address: RowAddress, expected = 4, after?: string): AsyncGenerator<MergedRow> {
    const start = after === undefined ? undefined : (await this.#rows.find(address, after)).row;
    const newest = start ?? (await this.#proposer.read(address)).row;
    let previous = after;
    for await (const row of newest ? this.#rows.chain(newest, expected) : []) {
      if (previous !== undefined && clientVersionOf(row) >= previous) continue;
      previous = clientVersionOf(row);
      yield asClientsSee(row);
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
    return this.#rows.withRetries((placement) => preview(this.#context, placement, policy, options));
  }

  /** Reads the body's first chunk, and runs the task as one of the uploads that this node takes at a time. */
  async #receive<T>(
    address: RowAddress,
    body: AsyncIterable<Buffer>,
    task: (upload: Upload) => Promise<T>,
  ): Promise<T> {
    if (this.#uploads >= MAX_UPLOADS) {
      throw new RequestError(
        'unavailable',
        `This node takes ${MAX_UPLOADS} uploads at a time. Try again shortly.`,
      );
    }
    this.#uploads++;
    if (this.underMemoryPressure) this.onMemoryPressure();
    const upload = new Upload(this.#context, address, body, () => this.underMemoryPressure);
    try {
      await upload.begin();
      return await task(upload);
    } finally {
      upload.end();
      this.#uploads--;
    }
  }

  #checkerOf(condition: WriteCondition | undefined): (quorumRead: QuorumRead) => RequestError | undefined {
    if (!condition) return () => undefined;
    if (!this.#context.ownership.placement.ordersWrites) {
      throw new RequestError(
        'unsupported',
        'Conditional writes need feature level 2, which the cluster reaches once every node is upgraded.',
      );
    }
    return (quorumRead) => failureOfCondition(condition, this.#visible(quorumRead));
  }

  #draftAgain(source: Row): RowDraft {
    if (isExpired(source, this.#nowMs())) {
      throw new RequestError('gone', 'It has expired, and nothing undoes that.');
    }
    return draftFrom(source);
  }

  /** The newest row, if it is a value that clients can read. */
  #visible({ row }: QuorumRead): Row | undefined {
    return row && !row.trashed && isValue(row, this.#nowMs()) ? row : undefined;
  }

  #nowMs(): number {
    return this.#context.host.clock.nowMs();
  }
}

function expectSameBytes(piece: Row, { sha256 }: Upload): void {
  if (piece.sha256 === sha256) return;
  throw new RequestError(
    'conflict',
    'That key holds other bytes. Use another key, or delete the piece first.',
  );
}

function throwIfAny(error: Error | undefined): void {
  if (error) throw error;
}

// A client's request, on whichever node it reached. A write asks the owners for the newest row, takes a
// version above it, and sends blob and row to them all. A read picks the highest version, and only then hides
// tombstones and trash.

import { partitionOf } from '../../common/layout.js';
import {
  type Address,
  contentIdOf,
  isExpired,
  isValue,
  makeVersion,
  type Row,
  type Space,
  versionMicros,
} from '../catalog/row.js';
import { DownloadLease } from './blob-leases.js';
import { isLost, readBlob } from './blob-transfer.js';
import { ClusterClock } from './cluster-clock.js';
import { Content } from './content.js';
import { RequestError } from './errors.js';
import { CHUNK_BYTES, MAX_UPLOADS, ROOMY_UPLOADS } from './limits.js';
import { list, type ListOptions, type Listing } from './listing.js';
import { OutgoingBlob } from './outgoing-blob.js';
import type { Parts } from './parts.js';
import { type Preview, preview } from './preview.js';
import type { Bytes, Finding, KnownRow, QuorumRows } from './quorum-rows.js';
import { tombstoneMetadata } from './restore-rules.js';

const MAX_VERSION_ATTEMPTS = 5;

export interface PutOptions {
  expiresAtMs?: number;
  metadata?: Record<string, string>;
}

/** A row before it has its place in the history. Its time is this node's, unless it has one. */
type Draft = Omit<Row, 'version' | 'writtenAtMicros'> & Partial<Pick<Row, 'writtenAtMicros'>>;

const NO_CONTENT = { sizeBytes: 0, sha256: '', blobs: [], metadata: {} };

export class Coordinator {
  /** Called for each upload that begins in a crowd. */
  onCrowded: () => void = () => undefined;
  readonly #parts: Parts;
  readonly #rows: QuorumRows;
  readonly #clusterClock: ClusterClock;
  #uploads = 0;

  constructor(parts: Parts, rows: QuorumRows) {
    this.#parts = parts;
    this.#rows = rows;
    this.#clusterClock = new ClusterClock(parts);
  }

  /** So many uploads are under way that memory is tight. */
  get crowded(): boolean {
    return this.#uploads > ROOMY_UPLOADS;
  }

  /** Write-once: the same bytes again keep the longer life, and other bytes are a conflict. */
  putPiece(
    key: string,
    body: AsyncIterable<Buffer>,
    options: PutOptions = {},
  ): Promise<{ row: Row; created: boolean }> {
    return this.#put({ space: 'piece', name: key }, body, options);
  }

  async putObject(name: string, body: AsyncIterable<Buffer>, options: PutOptions = {}): Promise<Row> {
    return (await this.#put({ space: 'object', name }, body, options)).row;
  }

  async createLink(id: string, { expiresAtMs, metadata = {} }: PutOptions): Promise<Row> {
    const address = { space: 'link', name: id } as const;
    const finding = await this.#rows.find(address);
    if (finding.row) throw new RequestError('conflict', 'That link id is taken.');
    return this.#append({ ...address, ...NO_CONTENT, deleted: false, expiresAtMs, metadata }, finding);
  }

  async find(address: Address, version?: string): Promise<Row> {
    const { row } = await this.#rows.find(address, version);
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
    return row;
  }

  /** The bytes stay readable until the generator ends, even if GC drops the row. So run it out, or `return` it. */
  async *read(row: Row, start = 0, end = row.sizeBytes): AsyncGenerator<Buffer> {
    const partition = partitionOf(row.name);
    const leases =
      end - start > CHUNK_BYTES ? row.blobs.map(({ key }) => new DownloadLease(this.#parts, row, key)) : [];
    let position = 0;
    try {
      for (const [index, blob] of row.blobs.entries()) {
        yield* readBlob(this.#parts, row, blob, {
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
    this.#parts.chunks.giveBack(chunk);
  }

  async delete({ space, name }: Address): Promise<void> {
    const [finding, nowMs] = await Promise.all([
      this.#rows.find({ space, name }),
      this.#clusterClock.nowMs(),
    ]);
    if (!finding.row || (finding.row.deleted && finding.safe)) return;
    const metadata = tombstoneMetadata(finding.restore, finding.damaged);
    const writtenAtMicros = Math.floor(nowMs) * 1000;
    await this.#append({ space, name, ...NO_CONTENT, deleted: true, metadata, writtenAtMicros }, finding);
  }

  /** Brings back the newest value, from under tombstones or out of trash. */
  async undelete(address: Address): Promise<void> {
    const finding = await this.#rows.find(address);
    if (!finding.row) {
      throw new RequestError('notFound', `There is no such ${address.space}, not even in trash.`);
    }
    if (this.#isVisible(finding.row) && finding.safe) return;
    for await (const row of this.#rows.history(address, 2)) {
      if (!row.deleted) return void (await this.#repeat(row, finding));
    }
    throw new RequestError(
      'gone',
      `The ${address.space}'s content has left the trash, and cannot come back.`,
    );
  }

  async revert(name: string, version: string): Promise<Row> {
    const address = { space: 'object', name } as const;
    const [{ row }, finding] = await Promise.all([
      this.#rows.find(address, version),
      this.#rows.find(address),
    ]);
    if (!row) throw new RequestError('notFound', 'There is no such version, not even in trash.');
    if (row.deleted) throw new RequestError('invalid', 'That version is a delete. Choose one with content.');
    return this.#repeat(row, finding);
  }

  list(space: Space, options: ListOptions): Promise<Listing> {
    return list(this.#parts, this.#rows, space, options);
  }

  /** A name's rows, newest first, with those in trash. */
  history(address: Address): AsyncGenerator<KnownRow> {
    return this.#rows.history(address, 4);
  }

  async versions(
    name: string,
    { after, limit, trash = false }: { after?: string; limit: number; trash?: boolean },
  ): Promise<{ rows: KnownRow[]; next?: string }> {
    const rows: KnownRow[] = [];
    for await (const row of this.#rows.history({ space: 'object', name }, limit + 1, after)) {
      if (row.trashed && !trash) continue;
      if (rows.length === limit) return { rows, next: rows.at(-1)?.version };
      rows.push(row);
    }
    return { rows };
  }

  preview(policy: string): Promise<Preview> {
    return this.#rows.persistently((placement) => preview(this.#parts, placement, policy));
  }

  async #put(
    address: Address,
    body: AsyncIterable<Buffer>,
    { expiresAtMs, metadata = {} }: PutOptions,
  ): Promise<{ row: Row; created: boolean }> {
    if (this.#uploads >= MAX_UPLOADS) {
      throw new RequestError(
        'unavailable',
        `This node takes ${MAX_UPLOADS} uploads at a time. Try again shortly.`,
      );
    }
    this.#uploads++;
    if (this.crowded) this.onCrowded();
    let outgoing: OutgoingBlob | undefined;
    try {
      const content = new Content(body);
      const nextChunk = (): Promise<Buffer> => content.nextChunk(this.crowded);
      let chunk = await nextChunk();
      let finding = await this.#rows.find(address);
      const existing = this.#livePiece(finding);
      const outlives = existing && (existing.expiresAtMs ?? Infinity) >= (expiresAtMs ?? Infinity);
      if (outlives && finding.safe) {
        while (!content.ended) await nextChunk();
        expectSameBytes(existing, content);
        return { row: existing, created: false };
      }
      if (outlives) expiresAtMs = existing.expiresAtMs;

      const key = this.#parts.host.randomBytes(32).toString('hex');
      if (!content.ended) {
        outgoing = new OutgoingBlob(this.#parts, partitionOf(address.name), key, expiresAtMs);
        for (; !content.ended; chunk = await nextChunk()) await outgoing.append(chunk);
        finding = await this.#rows.find(address);
      }
      const replaced = this.#livePiece(finding);
      if (replaced) {
        expectSameBytes(replaced, content);
        metadata = { ...metadata, contentId: contentIdOf(replaced) };
      }

      const { sizeBytes, sha256 = '' } = content;
      const blobs = sizeBytes > 0 ? [{ key, sizeBytes }] : [];
      const { space, name } = address;
      const draft = { space, name, deleted: false, expiresAtMs, sizeBytes, sha256, blobs, metadata };
      const row = this.#stamp(draft, finding);
      await outgoing?.commit(chunk, row);
      const bytes = outgoing ? { holders: outgoing.holders } : { payload: chunk };
      return { row: await this.#append(draft, finding, bytes, row), created: !replaced };
    } finally {
      outgoing?.end();
      this.#uploads--;
    }
  }

  /** A new row that refers to an older one's blobs. It cannot outlive them. */
  #repeat(source: KnownRow, finding: Finding): Promise<Row> {
    if (isExpired(source, this.#nowMs())) {
      throw new RequestError('gone', 'It has expired, and nothing undoes that.');
    }
    const { version: _version, writtenAtMicros: _writtenAt, trashed: _trashed, ...draft } = source;
    return this.#append(draft, finding);
  }

  async #append(
    draft: Draft,
    finding: Finding,
    bytes: Bytes = {},
    row = this.#stamp(draft, finding),
  ): Promise<Row> {
    for (let attempt = 1; !(await this.#rows.write(row, bytes)); attempt++) {
      if (attempt === MAX_VERSION_ATTEMPTS) {
        throw new RequestError(
          'unavailable',
          'The owners keep sealing the versions offered. Try again shortly.',
        );
      }
      row = this.#stamp(draft, await this.#rows.find(draft));
    }
    return row;
  }

  #stamp(draft: Draft, finding: Finding): Row {
    const writtenAtMicros = Math.floor(this.#nowMs()) * 1000;
    // The very lowest is left to a restore, so that a client wins over it even with a clock that is behind.
    const micros = Math.max(writtenAtMicros, lowestNextMicros(finding) + 1);
    return { version: makeVersion(micros, this.#parts.host.randomBytes(5)), writtenAtMicros, ...draft };
  }

  #livePiece({ row }: Finding): Row | undefined {
    return row?.space === 'piece' && this.#isVisible(row) ? row : undefined;
  }

  #isVisible(row: KnownRow): boolean {
    return !row.trashed && isValue(row, this.#nowMs());
  }

  #nowMs(): number {
    return this.#parts.host.clock.nowMs();
  }
}

/** Above the newest row whatever the clocks say, and above what the owners have sealed. */
export function lowestNextMicros({ row, sealMicros }: Pick<Finding, 'row' | 'sealMicros'>): number {
  return Math.max(row ? versionMicros(row.version) : 0, sealMicros) + 1;
}

function expectSameBytes(piece: Row, { sha256 }: Content): void {
  if (piece.sha256 === sha256) return;
  throw new RequestError(
    'conflict',
    'That key holds other bytes. Use another key, or delete the piece first.',
  );
}

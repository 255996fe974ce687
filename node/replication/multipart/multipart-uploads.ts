// Multipart uploads. Complete claims the upload's row, writes one object row that lists the parts' blobs, and then
// marks the upload complete. Abort is refused while that claim is fresh, so of the two only one succeeds. Afterwards
// the parts' rows are deleted, and the next GC job deletes any that were missed. See upload-rows.ts.
//
// A node may die between those writes. So the object's content id names the upload and the claim, and a later Complete
// or Abort looks for it among the object's rows.

import { hash } from 'node:crypto';
import { DAY_MS } from '../../../common/async/clock.js';
import { mapInBatches } from '../../../common/async/concurrency.js';
import { contentIdOf, isExpired, type Row, type RowAddress } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { fromSummary, summaryOf } from '../../catalog/rows/versioning.js';
import { type Buckets, expectS3Level } from '../buckets/buckets.js';
import { abortAtMs } from '../buckets/lifecycle-rules.js';
import { bareDraft, type RowDraft, tombstoneDraft } from '../coordinator/change.js';
import type { ContentOptions, ObjectWrites } from '../coordinator/object-writes.js';
import type { QuorumRead } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import type { WriteCheck } from '../coordinator/write-condition.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import { expectLockable, withMetadata } from '../versions/version-drafts.js';
import { listParts, listUploads, type UploadListing, type UploadQuery } from './upload-listing.js';
import {
  isPart,
  MAX_PARTS,
  type MultipartUpload,
  partAddressOf,
  partNumberOf,
  partsMetadata,
  stateOf,
  uploadAddressOf,
  uploadOf,
} from './upload-rows.js';

/** An upload that is neither completed nor aborted ends after this long. */
const ABANDONED_MS = 30 * DAY_MS;
/** After this long, a claim is taken to be that of a node which has died. */
const CLAIM_MS = 10 * 60_000;
/** For this long, a repeated Complete gets the first one's answer. */
const COMPLETED_MS = DAY_MS;
const MIN_PART_BYTES = 5 * 2 ** 20;
const MAX_PART_BYTES = 5 * 2 ** 30;
const DELETES_AT_ONCE = 64;

export interface Completion {
  /** In ascending order. An ETag is compared with the `etag` in its part's metadata. */
  parts: { number: number; etag: string }[];
  condition?: WriteCheck;
  /** Returns what to add to the object's metadata, such as its ETag. It refuses by throwing. */
  describe(upload: MultipartUpload, parts: Row[]): Row['metadata'] | Promise<Row['metadata']>;
}

export class MultipartUploads {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #buckets: Buckets;
  readonly #writes: ObjectWrites;

  constructor(
    context: ReplicaContext,
    services: CoordinatorServices,
    buckets: Buckets,
    writes: ObjectWrites,
  ) {
    this.#context = context;
    this.#services = services;
    this.#buckets = buckets;
    this.#writes = writes;
  }

  async create(fields: Omit<MultipartUpload, 'id' | 'startedAtMs' | 'above'>): Promise<MultipartUpload> {
    expectS3Level(this.#context);
    if (fields.name.includes('\0')) {
      throw new RequestError(
        'invalid',
        'The key of a multipart upload cannot hold a zero byte.',
        'InvalidArgument',
      );
    }
    if (fields.lock) expectLockable(await this.#buckets.around(fields.name));
    const startedAtMs = Math.floor(this.#nowMs());
    const id =
      startedAtMs.toString(16).padStart(12, '0') + this.#context.host.randomBytes(14).toString('hex');
    const { row: newest } = await this.#services.rows.find({ space: 'object', name: fields.name });
    const upload = { ...fields, id, startedAtMs, above: newest?.version };
    const address = uploadAddressOf(upload.name, id);
    const draft = bareDraft(address, { upload: JSON.stringify(upload), state: 'open' });
    await this.#services.proposer.update(address, { decide: () => draft });
    return upload;
  }

  /** Throws unless it is still open. */
  async get(name: string, id: string): Promise<MultipartUpload> {
    const row = await this.#read(name, id);
    if (!row || stateOf(row) === 'completed') throw noSuchUpload();
    return uploadOf(row);
  }

  list(query: UploadQuery): Promise<UploadListing> {
    return listUploads(this.#context, this.#services.rows, query);
  }

  parts(upload: MultipartUpload, aboveNumber?: number): AsyncGenerator<Row> {
    return listParts(this.#context, this.#services.rows, upload, aboveNumber);
  }

  /** `describe` should give the part's `etag`, and may give its `checksum`, which the object then keeps. */
  async putPart(
    { name, id }: MultipartUpload,
    number: number,
    body: AsyncIterable<Buffer>,
    options: ContentOptions,
  ): Promise<Row> {
    if (!Number.isInteger(number) || number < 1 || number > MAX_PARTS) {
      throw new RequestError('invalid', `A part number is from 1 to ${MAX_PARTS}.`, 'InvalidArgument');
    }
    const metadata = { object: name, uploadId: id, number: String(number) };
    const address = partAddressOf(name, id, number);
    const part = await this.#writes.putPart(address, name, body, MAX_PART_BYTES, { ...options, metadata });
    // The upload may have ended while the part arrived.
    await this.get(name, id);
    return part;
  }

  /** Returns the object's row, without its blobs if this repeats an earlier call. */
  async complete(name: string, id: string, completion: Completion): Promise<Row> {
    const row = await this.#read(name, id);
    if (!row) throw noSuchUpload();
    const claim = hash('sha256', JSON.stringify(completion.parts.map(({ number, etag }) => [number, etag])));
    if (stateOf(row) === 'completed') return resultOf(row, claim);
    const upload = uploadOf(row);
    const parts = [];
    for await (const part of this.parts(upload)) parts.push(part);
    let chosen: Row[];
    try {
      chosen = choose(completion.parts, parts, this.#context.minPartBytes);
    } catch (error) {
      // A repeat of this call may have ended meanwhile, and deleted the parts.
      const now = await this.#read(name, id);
      if (now && stateOf(now) === 'completed') return resultOf(now, claim);
      throw now ? error : noSuchUpload();
    }
    const described = await completion.describe(upload, chosen);

    const claimed = await this.#change(row, (now) => {
      if (stateOf(now) === 'completed') return undefined;
      if (now.metadata.claim !== claim) this.#expectNoClaim(now);
      return bareDraft(now, { upload: now.metadata.upload!, state: 'completing', claim });
    });
    if (stateOf(claimed) === 'completed') return resultOf(claimed, claim);
    const content = {
      sizeBytes: chosen.reduce((sum, part) => sum + part.sizeBytes, 0),
      sha256: chosen.length === 1 ? chosen[0]!.sha256 : '',
      blobs: chosen.flatMap((part) => part.blobs),
      metadata: { ...upload.metadata, ...described, ...partsMetadata(chosen), contentId: `${id} ${claim}` },
    };
    let object: Row;
    try {
      object = await this.#writes.putStored(name, content, {
        lock: upload.lock,
        condition: completion.condition,
        findEarlier: (quorumRead) => this.#findObject(upload, quorumRead),
      });
    } catch (error) {
      if (isRefusal(error)) await this.#release(claimed);
      throw error;
    }
    if ((await this.#markCompleted(row, object)) !== claim) throw noSuchUpload();
    this.#deletePartsLater(parts, new Set(chosen));
    return object;
  }

  async abort(name: string, id: string): Promise<void> {
    const row = await this.#read(name, id);
    if (!row) throw noSuchUpload();
    if (stateOf(row) === 'completing') {
      const newest = await this.#services.proposer.read({ space: 'object', name });
      const object = await this.#findObject(uploadOf(row), newest);
      if (object) await this.#markCompleted(row, object);
    }
    await this.#services.proposer.update(row, {
      decide: (quorumRead) => {
        const { row: now } = quorumRead;
        if (!now || now.deleted || stateOf(now) === 'completed') throw noSuchUpload();
        this.#expectNoClaim(now);
        return tombstoneDraft(now, quorumRead, Math.floor(this.#nowMs()) * 1000);
      },
    });
    const parts = [];
    for await (const part of this.parts(uploadOf(row))) parts.push(part);
    this.#deletePartsLater(parts, new Set());
  }

  /** For the newest row of any name in the `upload` space. */
  async endIfAbandoned(head: Row, nowMs: number): Promise<void> {
    if (head.deleted || stateOf(head) === 'completed') return;
    if (isPart(head)) {
      const state = stateOf(await this.#read(head.metadata.object!, head.metadata.uploadId!));
      if (state === undefined || state === 'completed') await this.#deletePart(head, state === 'completed');
      return;
    }
    const { name, id, startedAtMs } = uploadOf(head);
    const bucket = await this.#buckets.around(name);
    const endsAtMs = bucket ? Math.min(startedAtMs + ABANDONED_MS, abortAtMs(bucket, name, startedAtMs)) : 0;
    if (nowMs >= endsAtMs) await this.abort(name, id);
  }

  async #read(name: string, id: string): Promise<Row | undefined> {
    expectS3Level(this.#context);
    if (!/^[0-9a-f]{40}$/.test(id)) return undefined;
    const { row } = await this.#services.proposer.read(uploadAddressOf(name, id));
    return row && !row.deleted && !isExpired(row, this.#nowMs()) ? row : undefined;
  }

  /** The version that the upload has become, if any. */
  async #findObject(
    { id, above = '' }: MultipartUpload,
    { row: newest }: QuorumRead,
  ): Promise<Row | undefined> {
    let object: Row | undefined;
    for await (const row of newest ? this.#services.rows.chain(newest, 4) : []) {
      if (row.version <= above) break;
      if (contentIdOf(row).startsWith(`${id} `)) object = row;
    }
    return object && asClientsSee(object);
  }

  /** Returns the claim that the object came from. */
  async #markCompleted(upload: RowAddress, object: Row): Promise<string> {
    const claim = contentIdOf(object).split(' ')[1]!;
    const done = bareDraft(upload, {
      state: 'completed',
      claim,
      result: summaryOf(object),
      object: object.name,
    });
    await this.#services.proposer.update(upload, {
      decide: () => ({ ...done, expiresAtMs: this.#nowMs() + COMPLETED_MS }),
    });
    return claim;
  }

  /** Returns the upload's row afterwards. */
  async #change(address: RowAddress, decide: (row: Row) => RowDraft | undefined): Promise<Row> {
    const { quorumRead, written } = await this.#services.proposer.update(address, {
      decide({ row }) {
        if (!row || row.deleted) throw noSuchUpload();
        return decide(row);
      },
    });
    return written ?? quorumRead.row!;
  }

  async #release(claimed: Row): Promise<void> {
    const open = bareDraft(claimed, { upload: claimed.metadata.upload!, state: 'open' });
    await this.#change(claimed, (now) =>
      (now.original ?? now.version) === claimed.version ? open : undefined,
    );
  }

  #expectNoClaim(row: Row): void {
    if (stateOf(row) !== 'completing' || this.#nowMs() > row.writtenAtMicros / 1000 + CLAIM_MS) return;
    throw new RequestError('conflict', 'The upload is being completed. Try again later.', 'OperationAborted');
  }

  /** The client does not wait for this, since 10,000 parts take seconds. */
  #deletePartsLater(parts: Row[], used: ReadonlySet<Row>): void {
    mapInBatches(parts, DELETES_AT_ONCE, (part) => this.#deletePart(part, used.has(part))).catch(
      (error: unknown) =>
        this.#context.host.log.warn({ err: error }, "an upload's parts are left for the next GC job"),
    );
  }

  async #deletePart(part: Row, completed: boolean): Promise<void> {
    await this.#services.proposer.update(part, {
      decide: (quorumRead) => {
        if (quorumRead.row?.deleted !== false) return undefined;
        const tombstone = tombstoneDraft(part, quorumRead, Math.floor(this.#nowMs()) * 1000);
        return completed ? withMetadata(tombstone, { completed: 'true' }) : tombstone;
      },
    });
  }

  #nowMs(): number {
    return this.#context.host.clock.nowMs();
  }
}

function choose(wanted: Completion['parts'], parts: Row[], minPartBytes = MIN_PART_BYTES): Row[] {
  const refuse = (message: string, code: 'InvalidPart' | 'InvalidPartOrder' | 'EntityTooSmall'): never => {
    throw new RequestError('invalid', message, code);
  };
  if (wanted.length === 0) refuse('An object needs at least one part.', 'InvalidPart');
  if (wanted.some(({ number }, index) => number <= (wanted[index - 1]?.number ?? -Infinity))) {
    refuse('The parts must be listed in ascending order, each once.', 'InvalidPartOrder');
  }
  const byNumber = new Map(parts.map((part) => [partNumberOf(part), part]));
  const chosen = wanted.map(({ number, etag }) => {
    const part = byNumber.get(number);
    return part && part.metadata.etag === etag
      ? part
      : refuse(`Part ${number} was not uploaded, or has another ETag.`, 'InvalidPart');
  });
  const small = chosen.slice(0, -1).find(({ sizeBytes }) => sizeBytes < minPartBytes);
  if (small) refuse(`Part ${partNumberOf(small)} is under 5 MiB, and is not the last.`, 'EntityTooSmall');
  return chosen;
}

function resultOf(completed: Row, claim: string): Row {
  const { result = '', object: name = '' } = completed.metadata;
  if (completed.metadata.claim !== claim) throw noSuchUpload();
  return fromSummary({ ...completed, space: 'object', name }, result);
}

/** The write did not take effect, and never will. */
function isRefusal(error: unknown): boolean {
  return error instanceof RequestError && error.kind !== 'unavailable' && error.kind !== 'diskFull';
}

function noSuchUpload(): RequestError {
  return new RequestError(
    'notFound',
    'There is no such upload. It may have been completed or aborted.',
    'NoSuchUpload',
  );
}

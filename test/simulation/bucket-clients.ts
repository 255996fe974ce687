// Requests to buckets through any node, as the S3 API makes them. Each is recorded for key-history.ts.

import assert from 'node:assert/strict';
import { DAY_MS } from '../../common/async/clock.js';
import type { Job } from '../../common/bus/messages.js';
import type { Row } from '../../node/catalog/rows/row.js';
import { s3VersionIdOf } from '../../node/catalog/rows/versioning.js';
import type { BucketSettings } from '../../node/replication/buckets/bucket.js';
import type { Coordinator } from '../../node/replication/coordinator/coordinator.js';
import type { MultipartUpload } from '../../node/replication/multipart/upload-rows.js';
import { bodyOf, type Clients, Name, sha256Of } from './clients.js';
import {
  checkKeyHistory,
  checkUpload,
  type KeyRequest,
  shownBy,
  type Timing,
  type UploadHistory,
  withRestoresToTimes,
} from './key-history.js';
import type { Delete } from './restores.js';
import type { SimulatedNode } from './simulated-node.js';
import { type Change, MARKER, type Shown } from './version-model.js';

/** Lifecycle rules apply only to keys that begin with this. */
export const EXPIRING = 'e/';

type Settings = Omit<BucketSettings, 'createdAtMs'>;
type Lock = MultipartUpload['lock'];

export interface Upload extends UploadHistory {
  created: MultipartUpload;
  parts: { number: number; etag: string }[];
}

/** An object in a bucket, and all that clients have done with it. */
export class Key extends Name {
  readonly requests: KeyRequest[] = [];
  /** What may undo these is known only when the run is over. */
  readonly removals = new Map<KeyRequest, Delete>();
  readonly uploads: Upload[] = [];
  /** By SHA-256: when the content was first sent. */
  readonly sentAtMs = new Map<string, number>();

  constructor(
    readonly bucket: string,
    readonly path: string,
  ) {
    super({ space: 'object', name: `${bucket}/${path}` });
  }

  /** Every version that a client has been shown, in the order in which that first happened. */
  get ids() {
    return [...new Set(this.requests.flatMap(shownBy).map(({ id }) => id))];
  }
}

function shownOf(row: Row): Shown {
  const { etag, tag = '', lockMode, lockUntilMs, legalHold } = row.metadata;
  const retention = lockMode ? { mode: lockMode as 'GOVERNANCE', untilMs: Number(lockUntilMs) } : null;
  const lock = { retention, legalHold: legalHold === 'true' };
  return { id: s3VersionIdOf(row), place: row.version, content: row.deleted ? MARKER : etag!, tag, lock };
}

function timingOf({ start, end, outcome, clockMs, weak }: Timing): Timing {
  return { start, end, outcome, clockMs, weak };
}

export class BucketClients {
  readonly names: string[] = [];
  readonly keys: Key[] = [];
  /** The buckets that may have had lifecycle rules. */
  readonly #ruled = new Set<string>();
  readonly #jobs: { start: number; timeMs: number }[] = [];

  constructor(readonly clients: Clients) {}

  get #world() {
    return this.clients.cluster.world;
  }

  watchLog(message: string, fields: object) {
    if (message !== 'GC job started') return;
    this.#jobs.push({ start: this.#world.time.moment(), timeMs: (fields as { job: Job }).job.timeMs });
  }

  async create(bucket: string, settings: Settings) {
    this.names.push(bucket);
    if (settings.lifecycle) this.#ruled.add(bucket);
    await this.#toBucket('createBucket', bucket, ({ buckets }) => buckets.create(bucket, settings));
  }

  async update(bucket: string, settings: Settings) {
    if (settings.lifecycle) this.#ruled.add(bucket);
    await this.#toBucket('updateBucket', bucket, ({ buckets }) => buckets.update(bucket, () => settings));
  }

  async deleteBucket(bucket: string) {
    this.names.splice(this.names.indexOf(bucket), 1);
    await this.#toBucket('deleteBucket', bucket, ({ buckets }) => buckets.delete(bucket));
  }

  newKey(bucket: string, folder = '') {
    const key = new Key(bucket, `${folder}${this.keys.length}`);
    for (const keys of [this.keys, this.clients.keys]) keys.push(key);
    return key;
  }

  async put(key: Key, bytes = this.clients.content(), lock?: Lock) {
    const content = this.#noteContent(key, bytes);
    const answer = await this.clients.send('putVersion', key, JSON.stringify(lock) ?? '', {}, (coordinator) =>
      coordinator.putObject(key.address.name, bodyOf(bytes), { metadata: { etag: content }, lock }),
    );
    return answer && this.#recordCreation(key, answer, content, lock);
  }

  async delete(key: Key) {
    const sent = await this.clients.sendDelete('deleteKey', key, '', {}, (coordinator) =>
      coordinator.delete(key.address, undefined, { alwaysMark: true }),
    );
    if (!sent) return;
    const shown = sent.value && shownOf(sent.value);
    const of = sent.outcome === 'done' ? (shown?.id ?? 'null') : undefined;
    const request: KeyRequest = { ...timingOf(sent), kind: 'create', content: MARKER, of, shown };
    key.requests.push(request);
    key.removals.set(request, sent);
  }

  async remove(key: Key, id: string, bypass = false, node?: SimulatedNode) {
    const sending = { node, refusals: ['conflict' as const] };
    const detail = `${id}${bypass ? ' with bypass' : ''}`;
    const sent = await this.clients.sendDelete('remove', key, detail, sending, ({ objectVersions }) =>
      objectVersions.remove(key.address.name, id, { bypassGovernance: bypass }),
    );
    if (!sent) return;
    const { outcome, value } = sent;
    const about = { ...timingOf(sent), of: id, bypass };
    if (outcome === 'refused') key.requests.push({ ...about, kind: 'denied' });
    else if (outcome === 'done' && !value) key.requests.push({ ...about, kind: 'read', shown: undefined });
    else {
      // To the model, removing a `null` marker is one more delete.
      const mayBeMarker = id === 'null' && value?.deleted !== false;
      const request: KeyRequest = {
        ...about,
        ...(mayBeMarker ? { kind: 'create', content: MARKER } : { kind: 'remove' }),
      };
      key.requests.push(request);
      key.removals.set(request, sent);
    }
    return outcome;
  }

  /** The id must not be that of a delete marker, unless it is `null`. */
  async amend(key: Key, id: string, change: Change, bypass = false) {
    const { tag, ...ofLock } = change;
    const amendment = { ...ofLock, metadata: tag ? { tag } : {}, bypassGovernance: bypass };
    const answer = await this.clients.send(
      'amend',
      key,
      `${id} ${JSON.stringify(amendment)}`,
      { refusals: id === 'null' ? ['notFound', 'invalid'] : ['notFound', 'conflict'] },
      ({ objectVersions }) => objectVersions.amend(key.address.name, id, amendment),
    );
    if (!answer) return;
    const about = { ...timingOf(answer), of: id, bypass, change };
    if (answer.kind === 'conflict') key.requests.push({ ...about, kind: 'denied' });
    else if (answer.outcome === 'refused') key.requests.push({ ...about, kind: 'read', shown: undefined });
    else key.requests.push({ ...about, kind: 'amend', shown: answer.value && shownOf(answer.value) });
  }

  /** Reads the version with that id, or else the current one, and downloads it. */
  async get(key: Key, id?: string) {
    const node = this.clients.anyNode();
    const writer = node?.writer;
    const answer = await this.clients.send('getVersion', key, id ?? '', { node }, ({ objectVersions }) =>
      objectVersions.find(key.address.name, id),
    );
    if (answer?.outcome !== 'done') return undefined;
    const row = answer.value;
    const shown = row && shownOf(row);
    key.requests.push({
      ...timingOf(answer),
      shown,
      ...(id ? { kind: 'read', of: id } : { kind: 'current' }),
    });
    if (row && !row.deleted && node?.writer === writer) await this.clients.download(key, row, node);
    return shown;
  }

  /** Newest first. */
  async list(key: Key) {
    const { name } = key.address;
    const answer = await this.clients.send('listVersions', key, '', {}, ({ objectVersions }) =>
      objectVersions.list({ prefix: name, limit: 1000 }),
    );
    const listed = answer?.value?.versions.filter(({ row }) => row.name === name);
    if (!answer || !listed) return [];
    if (listed.some(({ latest }, index) => latest !== (index === 0)))
      this.#world.fail(`a listing of ${name} does not mark its first version alone as the latest`);
    const shown = listed.map(({ row }) => shownOf(row));
    key.requests.push({ ...timingOf(answer), weak: true, kind: 'list', shown });
    return shown;
  }

  /** Begins an upload, and sends its parts. Undefined if any of that fails. */
  async upload(key: Key, pieces: Buffer[], lock?: Lock) {
    const content = this.#noteContent(key, Buffer.concat(pieces));
    const fields = { name: key.address.name, metadata: {}, terms: {}, lock };
    const begun = await this.clients.send('createUpload', key, '', {}, ({ multipart }) =>
      multipart.create(fields),
    );
    const created = begun?.value;
    if (!created) return undefined;
    const parts = pieces.map((bytes, index) => ({ number: index + 1, etag: sha256Of(bytes) }));
    const putPart = (number: number, bytes: Buffer) =>
      this.clients.send('putPart', key, `${number}`, { refusals: ['notFound'] }, ({ multipart }) =>
        multipart.putPart(created, number, bodyOf(bytes), { describe: ({ sha256 }) => ({ etag: sha256 }) }),
      );
    // A part that is then replaced, or that Complete leaves out.
    const { random } = this.#world;
    if (random.chance(0.2)) await putPart(random.pick([1, 9]), this.clients.content());
    const sent = await Promise.all(pieces.map((bytes, index) => putPart(index + 1, bytes)));
    if (!sent.every((answer) => answer?.value)) return undefined;
    const upload: Upload = {
      created,
      parts,
      content,
      startedAtMs: begun.clockMs[0],
      completes: [],
      aborts: [],
    };
    key.uploads.push(upload);
    return upload;
  }

  async complete(key: Key, upload: Upload) {
    const { created, parts, content } = upload;
    const sending = { refusals: ['notFound' as const], excused: () => this.#ifStale(key) };
    const answer = await this.clients.send('complete', key, content.slice(0, 8), sending, ({ multipart }) =>
      multipart.complete(created.name, created.id, { parts, describe: () => ({ etag: content }) }),
    );
    if (!answer) return undefined;
    upload.completes.push(timingOf(answer));
    if (answer.outcome === 'refused') return undefined;
    if (answer.value && parts.length > 1) this.#world.count('an object is made of several parts');
    return this.#recordCreation(key, answer, content, undefined);
  }

  async abort(key: Key, upload: Upload) {
    const { created, content } = upload;
    const sending = { refusals: ['notFound' as const, 'conflict' as const] };
    const answer = await this.clients.send('abort', key, content.slice(0, 8), sending, ({ multipart }) =>
      multipart.abort(created.name, created.id),
    );
    if (answer) upload.aborts.push(timingOf(answer));
  }

  /** Reads every version that was ever shown. Those that are there must be the listing, and its first the current one. */
  async checkAgreement(key: Key): Promise<Shown[]> {
    const jobs = this.#jobs.length;
    const listed = await this.list(key);
    const current = await this.get(key);
    const found = [];
    for (const id of key.ids.filter((id) => id !== 'null').concat('null'))
      found.push(await this.get(key, id));
    const versions = found
      .filter((version) => version !== undefined)
      .sort((a, b) => (a.place < b.place ? 1 : -1));
    // A scheduled job may have applied lifecycle rules meanwhile.
    const after = await this.list(key);
    if (this.#jobs.length > jobs || JSON.stringify(after) !== JSON.stringify(listed))
      return this.checkAgreement(key);
    const { name } = key.address;
    assert.deepEqual(
      versions,
      listed,
      `${name} lists ${JSON.stringify(listed)}, but has ${JSON.stringify(versions)}`,
    );
    assert.deepEqual(current, listed[0], `the current version of ${name} is not the first that it lists`);
    return listed;
  }

  checkHistories() {
    for (const key of this.keys.filter((key) => this.#ifStale(key).length === 0)) {
      const requests = [...this.#requestsOf(key), ...this.#backgroundOf(key)];
      const violation = [
        checkKeyHistory(requests),
        ...key.uploads.map((upload) => checkUpload(upload, requests)),
      ];
      if (violation.some(Boolean))
        throw new Error(`invariants 1, 2, 6, 7, 10, 15: on ${key.address.name}, ${violation.find(Boolean)}`);
    }
  }

  #requestsOf({ address, requests, removals, uploads }: Key) {
    const { restores, runs } = this.clients;
    const walks = runs.operations(address);
    return requests.map((request): KeyRequest => {
      const made = removals.get(request);
      const deletion = made && withRestoresToTimes(restores.deletionOf(made), made.stampMs![1], walks);
      const upload = uploads.find(({ content }) => request.kind === 'create' && request.content === content);
      return Object.assign({ deletion, repeats: upload && upload.completes.length > 1 }, request);
    });
  }

  /** What restores and lifecycle rules may have done. */
  #backgroundOf({ address, bucket, path, sentAtMs }: Key): KeyRequest[] {
    const { harm, restores, runs } = this.clients;
    const ofRestores = [
      ...restores.operations(harm.maxSkewMs, harm.lost),
      ...runs.operations(address),
    ].flatMap((operation): KeyRequest[] => {
      if (operation.kind === 'restored') return [operation];
      if (operation.kind !== 'restore' && operation.kind !== 'walk') return [];
      const toTime = operation.kind === 'walk' && operation.toMs !== undefined;
      return [{ ...timingOf(operation), kind: 'restore', id: operation.id, toTime }];
    });
    const jobs = this.#ruled.has(bucket) && path.startsWith(EXPIRING) ? this.#jobs : [];
    // No rule takes less than a day. A job's write may fail, and take effect later.
    const ofJobs = [...new Map(jobs.toReversed().map((job) => [job.timeMs, job])).values()].map(
      ({ start, timeMs }): KeyRequest => ({
        ...{ kind: 'lifecycle', start, end: Infinity, outcome: 'done', clockMs: [timeMs, timeMs] },
        isOldEnough: (content) => (sentAtMs.get(content) ?? 0) - harm.maxSkewMs + DAY_MS <= timeMs,
      }),
    );
    return [...ofRestores, ...ofJobs];
  }

  /** A volume from the past may have lost a row of the key, or of one of its uploads. */
  #ifStale({ address }: Key) {
    return this.clients.harm.isPartitionStale(address) ? ['invalid' as const] : [];
  }

  #noteContent(key: Key, bytes: Buffer) {
    const content = sha256Of(bytes);
    key.contents.set(content, bytes);
    key.sentAtMs.set(content, this.#world.time.nowMs());
    return content;
  }

  #recordCreation(key: Key, answer: Timing & { value?: Row }, content: string, lock: Lock) {
    const row = answer.value;
    const shown = row && shownOf(row);
    key.requests.push({ ...timingOf(answer), kind: 'create', content, of: shown?.id, shown });
    if (!row || !shown) return undefined;
    if (row.sha256 && row.blobs.length > 0) key.versions.push(row);
    if (row.sha256 && row.blobs.length > 1) this.#world.count('a body fills several blobs');
    assert.equal(shown.content, content);
    if (lock?.retention) assert.deepEqual(shown.lock.retention, lock.retention);
    if (lock?.legalHold) assert.ok(shown.lock.legalHold);
    return shown;
  }

  #toBucket(verb: string, name: string, send: (coordinator: Coordinator) => Promise<unknown>) {
    return this.clients.send(verb, new Name({ space: 'bucket', name }), '', {}, send);
  }
}

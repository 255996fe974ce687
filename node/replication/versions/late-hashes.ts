// An object that came in parts has no SHA-256 of the whole, which our own API promises. It is worked out when that API
// first reads the object, and kept in an amendment.

import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { contentIdOf, type Row } from '../../catalog/rows/row.js';
import { s3VersionIdOf } from '../../catalog/rows/versioning.js';
import { readContent } from '../blobs/read-content.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import type { ObjectVersions } from './object-versions.js';

/** For content that cannot be amended, such as what is read as of an earlier time. */
const REMEMBERED = 1000;
const MAX_AT_ONCE = 64;

export class LateHashes {
  readonly #context: ReplicaContext;
  readonly #rows: QuorumRows;
  readonly #versions: ObjectVersions;
  readonly #known = new LRUCache<string, string>({ max: REMEMBERED });
  readonly #running = new Map<string, Promise<string>>();

  constructor(context: ReplicaContext, rows: QuorumRows, versions: ObjectVersions) {
    this.#context = context;
    this.#rows = rows;
    this.#versions = versions;
  }

  /** The work goes on if the client gives up, so that its next try finds it done or further along. */
  async sha256Of(row: Row): Promise<string> {
    const id = contentIdOf(row);
    const known = this.#known.get(id) ?? this.#running.get(id);
    if (known !== undefined) return known;
    if (this.#running.size >= MAX_AT_ONCE) {
      throw new RequestError(
        'unavailable',
        `This node hashes ${MAX_AT_ONCE} objects at a time. Try again shortly.`,
      );
    }
    const running = this.#compute(row).finally(() => this.#running.delete(id));
    this.#running.set(id, running);
    return running;
  }

  async #compute(row: Row): Promise<string> {
    const hash = createHash('sha256');
    for await (const chunk of readContent(this.#context, this.#rows, row, 0, row.sizeBytes)) {
      hash.update(chunk);
      this.#context.chunks.giveBack(chunk);
    }
    const sha256 = hash.digest('hex');
    this.#known.set(contentIdOf(row), sha256);
    const replaced = new RequestError('gone', 'The version has other content by now.');
    await this.#versions
      .amend(row.name, s3VersionIdOf(row), { sha256 }, (now) =>
        now && contentIdOf(now) === contentIdOf(row) ? undefined : replaced,
      )
      .catch((error: unknown) => {
        if (!(error instanceof RequestError)) throw error;
      });
    return sha256;
  }
}

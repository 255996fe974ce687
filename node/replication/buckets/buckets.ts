// Creates, changes and deletes buckets. Each is a row, written conditionally.

import { S3_LEVEL } from '../../../common/feature-level.js';
import type { RowAddress } from '../../catalog/rows/row.js';
import { bareDraft, type RowDraft, tombstoneDraft } from '../coordinator/change.js';
import { listAll } from '../coordinator/listing.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { RequestError } from '../errors.js';
import { readHistories } from '../past/histories.js';
import type { ReplicaContext } from '../replica-context.js';
import { withMetadata } from '../versions/version-drafts.js';
import { listVersions } from '../versions/version-listing.js';
import {
  type Bucket,
  bucketNameOf,
  bucketOf,
  type BucketSettings,
  isBucketName,
  settingsMetadata,
} from './bucket.js';

export function expectS3Level({ ownership }: ReplicaContext): void {
  if (ownership.placement.featureLevel >= S3_LEVEL) return;
  throw new RequestError(
    'unsupported',
    `Buckets and keys need feature level ${S3_LEVEL}, which the cluster reaches once every node is upgraded.`,
  );
}

export class Buckets {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;

  constructor(context: ReplicaContext, services: CoordinatorServices) {
    this.#context = context;
    this.#services = services;
  }

  /** It reflects every change that was acknowledged before the call. */
  async get(name: string): Promise<Bucket | undefined> {
    expectS3Level(this.#context);
    return isBucketName(name) ? this.#services.rowCache.get(addressOf(name), bucketOf) : undefined;
  }

  /** The bucket that holds an object of this name, if any. */
  around(objectName: string): Promise<Bucket | undefined> | undefined {
    const name =
      this.#context.ownership.placement.featureLevel < S3_LEVEL ? undefined : bucketNameOf(objectName);
    return name === undefined ? undefined : this.#services.rowCache.get(addressOf(name), bucketOf);
  }

  async list(): Promise<Bucket[]> {
    expectS3Level(this.#context);
    const buckets = [];
    for await (const row of listAll(this.#context, this.#services.rows, 'bucket')) {
      buckets.push(bucketOf(row));
    }
    return buckets;
  }

  /**
   * Leaves a bucket that exists as it is, and returns it. Without `adoptFolder` it refuses a folder that has names, live
   * or in trash, unless they were deleted along with a bucket of the same owner.
   */
  async create(
    name: string,
    settings: Omit<BucketSettings, 'createdAtMs'>,
    { adoptFolder = false } = {},
  ): Promise<{ bucket: Bucket; created: boolean }> {
    expectS3Level(this.#context);
    if (!isBucketName(name)) {
      throw new RequestError(
        'invalid',
        'A bucket name is 3 to 63 lower-case letters, digits, dots and hyphens, with a letter or digit at each end.',
        'InvalidBucketName',
      );
    }
    const { quorumRead, written } = await this.#services.rowCache.update(addressOf(name), {
      decide: async ({ row }) => {
        if (row && !row.deleted) return undefined;
        const wasOwn = settings.owner !== undefined && row?.metadata.owner === settings.owner;
        if (!adoptFolder && (await (wasOwn ? this.#hasVersions(name) : this.#hasRows(name)))) {
          throw new RequestError(
            'conflict',
            `The folder ${name}/ has objects, or some that can be restored. piecestore bucket create can take it over.`,
            'BucketAlreadyExists',
          );
        }
        return draftOf(name, { ...settings, createdAtMs: this.#context.host.clock.nowMs() });
      },
    });
    return { bucket: bucketOf(written ?? quorumRead.row!), created: written !== undefined };
  }

  /** `change` returns the settings to replace, and may be called again. It refuses by throwing a RequestError. */
  async update(name: string, change: (bucket: Bucket) => Partial<BucketSettings>): Promise<Bucket> {
    expectS3Level(this.#context);
    const { quorumRead, written } = await this.#services.rowCache.update(addressOf(name), {
      decide({ row }) {
        if (!row || row.deleted) throw noSuchBucket();
        const before = bucketOf(row);
        const after = { ...before, ...change(before) };
        if ((before.objectLock && !after.objectLock) || (before.versioning && !after.versioning)) {
          throw invalidState(
            'Neither object lock nor versioning can be turned off. Versioning can be suspended.',
          );
        }
        const draft = draftOf(name, after);
        return draft.metadata.settings === row.metadata.settings ? undefined : draft;
      },
      fences: true,
    });
    return bucketOf(written ?? quorumRead.row!);
  }

  /** Only if it has no version and no delete marker. What is in trash stays there, and a restore brings back both. */
  async delete(name: string): Promise<void> {
    expectS3Level(this.#context);
    const writtenAtMicros = Math.floor(await this.#services.clusterClock.nowMs()) * 1000;
    await this.#services.rowCache.update(addressOf(name), {
      decide: async (quorumRead) => {
        const { row } = quorumRead;
        if (!row || row.deleted) throw noSuchBucket();
        if (await this.#hasVersions(name)) {
          throw new RequestError(
            'conflict',
            'The bucket has objects, versions or delete markers.',
            'BucketNotEmpty',
          );
        }
        const { owner } = bucketOf(row);
        return withMetadata(
          tombstoneDraft(row, quorumRead, writtenAtMicros),
          owner === undefined ? {} : { owner },
        );
      },
    });
  }

  async #hasVersions(name: string): Promise<boolean> {
    const { versions } = await listVersions(this.#context, this.#services.rows, {
      prefix: `${name}/`,
      limit: 1,
    });
    return versions.length > 0;
  }

  async #hasRows(name: string): Promise<boolean> {
    const query = { prefix: `${name}/`, reverse: false, limit: 1 };
    const { histories, next } = await readHistories(this.#context, this.#services.rows, query);
    return histories.length > 0 || next !== undefined;
  }
}

export function noSuchBucket(): RequestError {
  return new RequestError('notFound', 'There is no such bucket.', 'NoSuchBucket');
}

function addressOf(name: string): RowAddress {
  return { space: 'bucket', name };
}

function draftOf(name: string, settings: BucketSettings): RowDraft {
  if (settings.objectLock && settings.versioning !== 'enabled') {
    throw invalidState('Object lock needs versioning to be enabled.');
  }
  if (settings.defaultRetention && !settings.objectLock) {
    throw invalidState('A default retention needs object lock.');
  }
  return bareDraft(addressOf(name), settingsMetadata(settings));
}

function invalidState(message: string): RequestError {
  return new RequestError('conflict', message, 'InvalidBucketState');
}

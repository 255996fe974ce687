// S3 access keys. A key's id begins with a hash of its name, and that hash names its row. So one row serves both the
// lookup by id and the rule that a name has one key. No restore touches these rows.

import { hash } from 'node:crypto';
import { z } from 'zod';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import { bareDraft, tombstoneDraft } from '../coordinator/change.js';
import { listAll } from '../coordinator/listing.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import type { ReplicaContext } from '../replica-context.js';
import { expectS3Level } from './buckets.js';

const ID_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';
/** An id has 20 characters, as clients expect. The rest is random, so a replaced key has another id. */
const HASH_CHARACTERS = 12;
const RANDOM_CHARACTERS = 8;

const keySchema = z.object({
  id: z.string(),
  name: z.string(),
  createdAtMs: z.number(),
  /** Encrypted by the API, under a key that is not on the volumes. */
  sealedSecret: z.string(),
  /** The buckets that it may use, besides those that it owns. */
  buckets: z.array(z.string()),
  readOnly: z.boolean().optional(),
  /** It may create buckets whose names begin with this. */
  createsBuckets: z.string().optional(),
  managedBy: z.string().optional(),
});

export type AccessKey = z.infer<typeof keySchema>;

export class AccessKeys {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;

  constructor(context: ReplicaContext, services: CoordinatorServices) {
    this.#context = context;
    this.#services = services;
  }

  newId(name: string): string {
    return addressOf(name).name + spell(this.#context.host.randomBytes(RANDOM_CHARACTERS));
  }

  /** It reflects every change that was acknowledged before the call. */
  async get(id: string): Promise<AccessKey | undefined> {
    expectS3Level(this.#context);
    if (!/^[A-Z2-7]{20}$/.test(id)) return undefined;
    const key = await this.#services.rowCache.get(
      { space: 'key', name: id.slice(0, HASH_CHARACTERS) },
      keyOf,
    );
    return key?.id === id ? key : undefined;
  }

  async list(): Promise<AccessKey[]> {
    expectS3Level(this.#context);
    const keys = [];
    for await (const row of listAll(this.#context, this.#services.rows, 'key')) keys.push(keyOf(row));
    return keys.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /**
   * `change` is given the key of that name, if any, and returns the next one, or undefined to revoke it. It may be
   * called again, and refuses by throwing a RequestError.
   */
  async update(name: string, change: (key: AccessKey | undefined) => AccessKey | undefined): Promise<void> {
    expectS3Level(this.#context);
    const address = addressOf(name);
    await this.#services.rowCache.update(address, {
      decide: (quorumRead) => {
        const { row } = quorumRead;
        const before = row && !row.deleted ? keyOf(row) : undefined;
        const after = change(before);
        if (after) return bareDraft(address, { key: JSON.stringify(keySchema.parse(after)) });
        return (
          before && tombstoneDraft(address, quorumRead, Math.floor(this.#context.host.clock.nowMs()) * 1000)
        );
      },
      fences: true,
    });
  }
}

function addressOf(name: string): RowAddress {
  return { space: 'key', name: spell(hash('sha256', name, 'buffer').subarray(0, HASH_CHARACTERS)) };
}

function spell(bytes: Buffer): string {
  return Array.from(bytes, (byte) => ID_ALPHABET[byte % ID_ALPHABET.length]).join('');
}

function keyOf({ metadata }: Row): AccessKey {
  return keySchema.parse(JSON.parse(metadata.key ?? ''));
}

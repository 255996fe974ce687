// One pass over this node's names, which undoes the deletes of some restores. A name that fails holds up no other:
// the pass goes on, and is repeated afterwards. Repeating it is harmless.

import { createHash } from 'node:crypto';
import type { RestoreRequest, WriterReport } from '../../../common/bus/messages.js';
import { partitionOf } from '../../../common/layout.js';
import { messageOf } from '../../../common/logger.js';
import { isValue, makeVersion, type Row, type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf, VersionChain } from '../../catalog/rows/version-chain.js';
import { isLost, readBlob } from '../blobs/blob-transfer.js';
import { draftFrom } from '../coordinator/change.js';
import type { Proposer } from '../coordinator/proposer.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { lowestNextMicros } from '../coordinator/unordered-write.js';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import {
  coversDamage,
  deletedAtMs,
  precedes,
  restoredAtMicros,
  undoes,
  wasWrittenBy,
} from './restore-rules.js';

const REVERTED_AT_ONCE = 16;
const MAX_EXAMPLES = 10;

export interface RestorePassOptions {
  /** Oldest first. */
  restores: RestoreRequest[];
  trashDays: number;
  /** Whether bytes that only an absent owner could give count as lost. That owner restores them on its return. */
  skipUnreachable: boolean;
  signal: AbortSignal;
}

export class RestorePass {
  readonly result: Pick<NonNullable<WriterReport['restored']>, 'reverted' | 'lost' | 'left'> = {
    reverted: 0,
  };
  /** The first name that must be tried again, and why. */
  failure: string | undefined;
  readonly #context: ReplicaContext;
  readonly #proposer: Proposer;
  readonly #rows: QuorumRows;
  readonly #options: RestorePassOptions;

  constructor(
    context: ReplicaContext,
    { proposer, rows }: { proposer: Proposer; rows: QuorumRows },
    options: RestorePassOptions,
  ) {
    this.#context = context;
    this.#proposer = proposer;
    this.#rows = rows;
    this.#options = options;
  }

  /** Each name is counted by its first owner alone, so that the nodes' figures add up. */
  counts(row: StoredRow): boolean {
    const { ownership } = this.#context;
    const { placement } = ownership;
    return ownership.owns(row) && placement.readers(partitionOf(row.name))[0] === placement.self;
  }

  /** Every owner walks every name. Each takes first those that it counts, so that they seldom race for one. */
  async run(): Promise<void> {
    await this.#walk((row) => this.counts(row));
    if (this.#context.ownership.placement.view.layout.current.replicationFactor === 1) return;
    await this.#walk((row) => !this.counts(row));
  }

  async #walk(wanted: (head: StoredRow) => boolean): Promise<void> {
    const { catalog, ownership } = this.#context;
    const { restores, signal } = this.#options;
    const visitAll = (tombstones: StoredRow[]): Promise<unknown> =>
      Promise.all(tombstones.map((tombstone) => this.#visit(tombstone)));
    for (const space of ['piece', 'object'] as const) {
      const tombstones: StoredRow[] = [];
      for await (const head of catalog.heads({ space, accept: (row) => ownership.owns(row) })) {
        signal.throwIfAborted();
        if (!wanted(head)) continue;
        if (head.deleted) tombstones.push(head);
        else if (restores.some((restore) => wasWrittenBy(restore, head)) && this.counts(head)) {
          this.result.reverted++;
        }
        if (tombstones.length === REVERTED_AT_ONCE) await visitAll(tombstones.splice(0));
      }
      await visitAll(tombstones);
    }
  }

  async #visit(tombstone: StoredRow): Promise<void> {
    const { restores, trashDays } = this.#options;
    const { result } = this;
    const what = `${tombstone.space} ${JSON.stringify(tombstone.name)}`;
    try {
      // A repeat is new, and so may not be flagged yet where its original is.
      const original =
        tombstone.original &&
        (await this.#context.catalog.get({ ...tombstone, version: tombstone.original }));
      const restore = restores.findLast((each) => undoes(each, original || tombstone, trashDays));
      if (!restore) return await this.#noteIfLeft(tombstone);
      const outcome = await this.#revert(tombstone, restore);
      if (outcome === 'lost') this.#context.host.log.error({ name: what }, 'a restore finds no good copy');
      if (!this.counts(tombstone)) return;
      if (outcome === 'reverted') result.reverted++;
      if (outcome === 'lost') {
        result.lost ??= { count: 0, examples: [] };
        if (result.lost.count++ < MAX_EXAMPLES) result.lost.examples.push(what);
      }
    } catch (error) {
      this.failure ??= `${what}: ${messageOf(error)}`;
    }
  }

  /** Counts a delete that is too old for a restore without `since`, and could still be undone. */
  async #noteIfLeft(tombstone: StoredRow): Promise<void> {
    const latest = this.#options.restores.at(-1);
    if (!latest || latest.sinceMs !== undefined || !precedes(tombstone, latest)) return;
    if (!this.counts(tombstone) || !(await this.#valueUnder(tombstone))) return;
    const left = (this.result.left ??= { count: 0, oldestAtMs: latest.atMs });
    left.count++;
    left.oldestAtMs = Math.min(left.oldestAtMs, deletedAtMs(tombstone));
  }

  /** `reverted` also if another owner was quicker. */
  async #revert(tombstone: StoredRow, restore: RestoreRequest): Promise<'reverted' | 'lost' | 'superseded'> {
    const value = await this.#valueUnder(tombstone);
    // A value that this restore wrote has been deleted again, whatever the deleting node's clock said.
    if (!value || wasWrittenBy(restore, value)) return 'superseded';
    const readable = await this.#isReadable(value, coversDamage(tombstone));
    // The other owners may have dropped the tombstone already, or a later one of the same run.
    const isCurrent = (row: Row | undefined): boolean =>
      !row || (row.deleted && clientVersionOf(row) <= clientVersionOf(tombstone));
    const { quorumRead, written } = await this.#proposer.update(tombstone, {
      decide: ({ row }) =>
        readable && isCurrent(row)
          ? { ...draftFrom(value), writtenAtMicros: restoredAtMicros(restore) }
          : undefined,
      bytes: () => ({ holders: [this.#context.ownership.placement.self] }),
      // The lowest version that will do, so that a client's write at the same moment wins. The tie-break is the
      // same on every owner, so that they write one row and not one each.
      unorderedVersion: ({ sealMicros }) =>
        makeVersion(
          lowestNextMicros({ sealMicros, row: { ...tombstone, trashed: false } }),
          createHash('sha256').update(tombstone.version).update(value.version).digest(),
        ),
    });
    const { row } = quorumRead;
    if (written || (row && this.#options.restores.some((each) => wasWrittenBy(each, row)))) return 'reverted';
    return isCurrent(row) ? 'lost' : 'superseded';
  }

  /** Undefined if it has expired. */
  async #valueUnder(tombstone: StoredRow): Promise<Row | undefined> {
    const { host, ownership } = this.#context;
    const watermarkMicros = ownership.watermarkOf(partitionOf(tombstone.name));
    // Above its watermark this node may have missed a write. Under it, it may have what the others have dropped.
    const recent = versionMicros(tombstone.version) > watermarkMicros;
    const value =
      (recent && (await this.#quorumValueUnder(tombstone))) || (await this.#ownValueUnder(tombstone));
    return value && isValue(value, host.clock.nowMs()) ? value : undefined;
  }

  async #quorumValueUnder(tombstone: StoredRow): Promise<Row | undefined> {
    for await (const row of this.#rows.chain({ ...tombstone, trashed: false }, 2)) {
      if (!row.deleted) return row;
    }
    return undefined;
  }

  async #ownValueUnder(tombstone: StoredRow): Promise<Row | undefined> {
    const { catalog } = this.#context;
    const chain = new VersionChain();
    chain.includes(tombstone);
    for await (const row of catalog.history(tombstone, tombstone.version)) {
      if (row.tenure === tombstone.tenure && chain.includes(row) && !row.deleted) return row;
    }
    return undefined;
  }

  /** Reads the first chunk of each blob, or all of it. Damage further in is left to the scrub, as for any value. */
  async #isReadable(row: Row, whole: boolean): Promise<boolean> {
    const partition = partitionOf(row.name);
    try {
      for (const blob of row.blobs) {
        const end = whole ? blob.sizeBytes : Math.min(blob.sizeBytes, CHUNK_BYTES);
        const chunks = readBlob(this.#context, row, blob, {
          start: 0,
          end,
          revive: false,
          sources: (placement) => placement.writers(partition),
        });
        for await (const chunk of chunks) this.#context.chunks.giveBack(chunk);
      }
      return true;
    } catch (error) {
      if (isLost(error) || (this.#options.skipUnreachable && error instanceof RequestError)) return false;
      throw error;
    }
  }
}

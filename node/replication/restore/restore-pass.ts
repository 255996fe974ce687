// One pass over this node's names, which undoes the deletes of some restores. A name that fails holds up no other:
// the pass goes on, and is repeated afterwards. Repeating it is harmless.

import { createHash } from 'node:crypto';
import type { RestoreRequest, WriterReport } from '../../../common/bus/messages.js';
import { partitionOf } from '../../../common/layout.js';
import { messageOf } from '../../../common/logger.js';
import { isValue, makeVersion, type Row, type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf, VersionChain } from '../../catalog/rows/version-chain.js';
import { isVersioned } from '../../catalog/rows/versioning.js';
import { isLost } from '../blobs/blob-transfer.js';
import { probeBlobs } from '../blobs/read-content.js';
import { scatterGather } from '../cluster/scatter-gather.js';
import { type ChangeOutcome, draftFrom } from '../coordinator/change.js';
import type { CoordinatorServices } from '../coordinator/services.js';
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
  wasInTrash,
  wasWrittenBy,
} from './restore-rules.js';
import { undoInVersions, type UndoOutcome } from './undo-in-versions.js';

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
  readonly #services: CoordinatorServices;
  readonly #options: RestorePassOptions;

  constructor(context: ReplicaContext, services: CoordinatorServices, options: RestorePassOptions) {
    this.#context = context;
    this.#services = services;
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
    const { catalog, host, ownership } = this.#context;
    const { restores, signal } = this.#options;
    const visitAll = (heads: StoredRow[]): Promise<unknown> =>
      Promise.all(heads.map((head) => this.#visit(head)));
    const leavesTrash = (head: StoredRow): boolean =>
      restores.some((restore) => wasInTrash(head, restore)) && isValue(head, host.clock.nowMs());
    for (const space of ['bucket', 'piece', 'object'] as const) {
      const heads: StoredRow[] = [];
      for await (const head of catalog.heads({ space, accept: (row) => ownership.owns(row) })) {
        signal.throwIfAborted();
        if (!wanted(head)) continue;
        if (isVersioned(head) || head.deleted || leavesTrash(head)) heads.push(head);
        const isRestored = !isVersioned(head) && restores.some((restore) => wasWrittenBy(restore, head));
        if (isRestored && this.counts(head)) this.result.reverted++;
        if (heads.length === REVERTED_AT_ONCE) await visitAll(heads.splice(0));
      }
      await visitAll(heads);
    }
  }

  async #visit(head: StoredRow): Promise<void> {
    const what = `${head.space} ${JSON.stringify(head.name)}`;
    try {
      if (isVersioned(head)) await this.#undoInVersions(head, what);
      else await (head.deleted ? this.#undoIfCovered(head, what) : this.#writeAgainIfDropped(head));
    } catch (error) {
      this.failure ??= `${what}: ${messageOf(error)}`;
    }
  }

  async #undoIfCovered(tombstone: StoredRow, what: string): Promise<void> {
    const { restores, trashDays } = this.#options;
    // A repeat is new, and so may not be flagged yet where its original is.
    const original =
      tombstone.original && (await this.#context.catalog.get({ ...tombstone, version: tombstone.original }));
    const restore = restores.findLast((each) => undoes(each, original || tombstone, trashDays));
    if (!restore) return this.#noteIfLeft(tombstone);
    this.#record(tombstone, what, await this.#revert(tombstone, restore));
  }

  async #undoInVersions(head: StoredRow, what: string): Promise<void> {
    const { restores, trashDays, signal } = this.#options;
    const isReadable = (row: Row): Promise<boolean> => this.#isReadable(row, false);
    const outcome = await undoInVersions(this.#context, this.#services, head, {
      restores,
      trashDays,
      signal,
      isReadable,
    });
    const isMarker = head.deleted && head.metadata.versionId === undefined;
    if (outcome === 'superseded' && isMarker) await this.#noteIfLeft(head);
    this.#record(head, what, outcome);
  }

  #record(tombstone: StoredRow, what: string, outcome: UndoOutcome): void {
    const { result } = this;
    if (outcome === 'lost') this.#context.host.log.error({ name: what }, 'a restore finds no good copy');
    if (!this.counts(tombstone)) return;
    if (outcome === 'reverted') result.reverted++;
    if (outcome === 'lost') {
      result.lost ??= { count: 0, examples: [] };
      if (result.lost.count++ < MAX_EXAMPLES) result.lost.examples.push(what);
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
  async #revert(tombstone: StoredRow, restore: RestoreRequest): Promise<UndoOutcome> {
    const value = await this.#valueUnder(tombstone);
    // A value that this restore wrote has been deleted again, whatever the deleting node's clock said.
    if (!value || wasWrittenBy(restore, value)) return 'superseded';
    const readable = await this.#isReadable(value, coversDamage(tombstone));
    // The other owners may have dropped the tombstone already, or a later one of the same run.
    const isCurrent = (row: Row | undefined): boolean =>
      !row || (row.deleted && clientVersionOf(row) <= clientVersionOf(tombstone));
    const { quorumRead, written } = await this.#writeAbove(tombstone, value, (row) =>
      readable && isCurrent(row) ? restoredAtMicros(restore) : undefined,
    );
    const { row } = quorumRead;
    if (written || (row && this.#options.restores.some((each) => wasWrittenBy(each, row)))) return 'reverted';
    return isCurrent(row) ? 'lost' : 'superseded';
  }

  /**
   * For a current value that was in trash. Other owners may have dropped it already, and repair copies nothing under
   * the watermark. So unless a majority still has it, it is written again, with the time that it had.
   */
  async #writeAgainIfDropped(value: StoredRow): Promise<void> {
    const { host, ownership, peers } = this.#context;
    const { placement } = ownership;
    const { space, name, version } = value;
    const partition = partitionOf(name);
    if (versionMicros(version) > ownership.watermarkOf(partition)) return;
    const { reached } = await scatterGather(host.clock, {
      nodes: placement.readers(partition),
      ask: (node) => peers.call(placement, node, 'find', { space, name }),
      enough: (answers) => [...answers.values()].filter(({ row }) => row).length >= placement.writeQuorum,
    });
    if (reached || !(await this.#isReadable(value, false))) return;
    await this.#writeAbove(value, value, (row) =>
      !row || row.version === version ? value.writtenAtMicros : undefined,
    );
  }

  /** Writes the value above this node's newest row, if `timeFor` gives it a time on seeing the quorum's newest. */
  #writeAbove(
    head: StoredRow,
    value: Row,
    timeFor: (row: Row | undefined) => number | undefined,
  ): Promise<ChangeOutcome> {
    const { ownership } = this.#context;
    const { proposer, rowCache } = this.#services;
    return (head.space === 'bucket' ? rowCache : proposer).update(head, {
      decide: ({ row }) => {
        // If this volume has turned out to be from the past, the others may have dropped a later delete.
        if (!row && !(ownership.isInSync(partitionOf(head.name)) && ownership.owns(head))) {
          throw new Error('this node must first catch up');
        }
        const writtenAtMicros = timeFor(row);
        return writtenAtMicros === undefined ? undefined : { ...draftFrom(value), writtenAtMicros };
      },
      bytes: () => ({ holders: [ownership.placement.self] }),
      // The lowest version that will do, so that a client's write at the same moment wins. The tie-break is the
      // same on every owner, so that they write one row and not one each.
      unorderedVersion: ({ sealMicros }) =>
        makeVersion(
          lowestNextMicros({ sealMicros, row: { ...head, trashed: false } }),
          createHash('sha256').update(head.version).update(value.version).digest(),
        ),
    });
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
    for await (const row of this.#services.rows.chain({ ...tombstone, trashed: false }, 2)) {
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

  async #isReadable(row: Row, whole: boolean): Promise<boolean> {
    try {
      await probeBlobs(this.#context, row, whole ? Infinity : CHUNK_BYTES);
      return true;
    } catch (error) {
      if (isLost(error) || (this.#options.skipUnreachable && error instanceof RequestError)) return false;
      throw error;
    }
  }
}

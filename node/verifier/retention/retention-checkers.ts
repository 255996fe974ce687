// Builds the retention checks for a GC step, from the basis in its receipt and the verifier's own directive.

import type { z } from 'zod';
import { MAX_CLOCK_SKEW_MS } from '../../../common/async/clock.js';
import type { VerifierDirective } from '../../../common/bus/messages.js';
import { parseRules } from '../../../common/policy/rules.js';
import { decodeEntry } from '../../catalog/rows/row-codec.js';
import { DamageError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import type { Host } from '../../disk/host.js';
import { readPartitions } from '../../disk/partition-state.js';
import {
  type BlobBasis,
  blobBasisSchema,
  type CatalogBasis,
  catalogBasisSchema,
} from '../../receipts/gc-basis.js';
import { RejectedError } from '../../receipts/receipt.js';
import { scanTables } from '../catalog/check-receipt.js';
import { forEachUnseenEntry } from '../catalog/unseen-rows.js';
import {
  type BlobRetention,
  type HistoryChecker,
  OutdatedError,
  RetryLaterError,
  type StepContext,
} from '../check-context.js';
import { readReferences, BlobReferences } from './blob-references.js';
import { readTenureDoubts } from './check-tenures.js';
import { makeHistoryChecker } from './history-checker.js';

/** Twice the writer's limit, so that a clock that is stepped a little between the two rejects nothing. */
const MAX_AHEAD_MS = 2 * MAX_CLOCK_SKEW_MS;
/** The receipts of one job pin one snapshot. Its references are kept this long for the next of them. */
const KEEP_REFERENCES_MS = 5 * 60_000;

interface Snapshot {
  basis: string;
  /** The marks from the snapshot's tables, as the receipt lists them. */
  pinned: BlobReferences;
  /** What the rest of the catalog adds to that. */
  unseen: BlobReferences;
  tablesRead: Set<string>;
}

export class RetentionCheckers {
  /** Without one, every step of a GC job waits. */
  directive: VerifierDirective | undefined;
  readonly #host: Host;
  readonly #volume: string;
  #snapshot: Snapshot | undefined;
  #cancelExpiry: (() => void) | undefined;
  /** The first blob that the latest job trashed although an unseen row made it live. */
  #wronglyTrashed: { timeMs: number; key: string } | undefined;

  constructor(host: Host, volume: string) {
    this.#host = host;
    this.#volume = volume;
  }

  async history(pinned: unknown, { retries }: StepContext): Promise<HistoryChecker> {
    const { basis, retention, node } = this.#validateBasis(catalogBasisSchema, pinned);
    const { fs } = this.#host;
    const partitions = await readPartitions(fs, this.#volume);
    return makeHistoryChecker({
      ...basis,
      ...parseRules(retention.policy),
      trashDays: retention.trashDays,
      partitions,
      retries,
      tenureDoubt: retries ? await readTenureDoubts(fs, this.#volume, node, partitions) : undefined,
    });
  }

  async blobs(pinned: unknown, { signal, retries }: StepContext): Promise<BlobRetention> {
    const { basis, retention } = this.#validateBasis(blobBasisSchema, pinned);
    const text = JSON.stringify(basis);
    const known = this.#snapshot?.basis === text ? this.#snapshot : undefined;
    this.forget();
    const snapshot = known ?? {
      basis: text,
      pinned: await this.#readReferences(basis, signal),
      unseen: new BlobReferences(0),
      tablesRead: new Set(basis.tables),
    };
    if (retries) await this.#readUnseenRows(snapshot, basis, signal);
    this.#snapshot = snapshot;
    this.#cancelExpiry = this.#host.clock.after(KEEP_REFERENCES_MS, () => this.forget());
    return {
      timeMs: basis.timeMs,
      trashDays: retention.trashDays,
      lastRestoreMs: this.directive?.restore?.atMs ?? 0,
      classify: (key) => snapshot.pinned.livenessOf(key.toString('hex')),
      checkUnseenRows: (key, change) => this.#checkUnseenRows(snapshot, basis, key.toString('hex'), change),
    };
  }

  /** Frees the memory and the timer of the latest snapshot's references. */
  forget(): void {
    this.#cancelExpiry?.();
    this.#snapshot = this.#cancelExpiry = undefined;
  }

  #validateBasis<Basis extends CatalogBasis>(
    schema: z.ZodType<Basis>,
    pinned: unknown,
  ): { basis: Basis; retention: VerifierDirective['retention']; node: string } {
    if (!this.directive) throw new RetryLaterError('there is no retention to check against');
    const { retention, restore, node } = this.directive;
    const { success, data: basis, error } = schema.safeParse(pinned);
    if (!success) {
      const [issue] = error.issues;
      throw new RejectedError(
        `the job does not say what it went by: ${issue?.path.join('.')}: ${issue?.message}`,
      );
    }
    // The writer will abort the job as soon as it hears of the restore too.
    if (basis.restore < (restore?.number ?? 0)) {
      throw new RetryLaterError('the job began before the latest restore');
    }
    // Flags that carried a number from the future would outlast the next restore.
    if (basis.restore > (restore?.number ?? 0)) {
      throw new RetryLaterError(
        `the job goes by restore ${basis.restore}, of which the verifier has not been told`,
      );
    }
    if (basis.timeMs > this.#host.clock.nowMs() + MAX_AHEAD_MS) {
      throw new RejectedError(`the job's time, ${new Date(basis.timeMs).toISOString()}, is in the future`);
    }
    return { basis, retention, node };
  }

  async #readReferences(basis: BlobBasis, signal: AbortSignal): Promise<BlobReferences> {
    try {
      const rows = await scanTables(this.#host, this.#volume, basis.tables);
      return await readReferences(rows, basis, this.#host.clock, signal);
    } catch (error) {
      if (!(error instanceof DamageError) && !hasCode(error, 'ENOENT')) throw error;
      throw new RejectedError(`the catalog that the job went by cannot be read: ${(error as Error).message}`);
    }
  }

  async #readUnseenRows(snapshot: Snapshot, basis: BlobBasis, signal: AbortSignal): Promise<void> {
    const { pinned, unseen, tablesRead } = snapshot;
    const source = { host: this.#host, volume: this.#volume, signal };
    const tables = await forEachUnseenEntry(source, tablesRead, (entry) =>
      unseen.add(decodeEntry(entry), basis, pinned),
    );
    for (const table of tables) tablesRead.add(table);
  }

  #checkUnseenRows(
    { unseen }: Snapshot,
    { timeMs }: BlobBasis,
    key: string,
    change: 'trashed' | 'dropped',
  ): void {
    const liveness = unseen.livenessOf(key);
    if (liveness === 'unreferenced') return;
    if (change === 'trashed') {
      if (liveness === 'held') return;
      // An undelete during the step looks like this, and harms nothing. So that a stream of them cannot starve the
      // job, only one blob is followed up. That is enough to expose a snapshot that lacks rows.
      if (this.#wronglyTrashed?.timeMs !== timeMs) this.#wronglyTrashed = { timeMs, key };
      if (this.#wronglyTrashed.key !== key) return;
    }
    // The next attempt may pin the same tables, and the row may be gone by then.
    this.forget();
    throw new OutdatedError(`blob ${key} was ${change}, but a row that the job did not read refers to it`);
  }
}

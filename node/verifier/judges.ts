// Turns what a receipt pins, and what the verifier itself was told, into the judges that the checks ask for.

import type { z } from 'zod';
import { MAX_CLOCK_SKEW_MS } from '../../common/clock.js';
import type { VerifierDirective } from '../../common/messages.js';
import { parseDirectedPolicy } from '../../common/policy/parse.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import { readPartitions } from '../disk/partitions.js';
import { type BlobBasis, blobBasisSchema, type CatalogBasis, catalogBasisSchema } from '../receipts/basis.js';
import { RejectedError } from '../receipts/receipt.js';
import { scanTables } from './catalog/check.js';
import { type BlobJudge, type HistoryJudge, NotYetError } from './context.js';
import { makeHistoryJudge } from './history-judge.js';
import { readReferences } from './references.js';

/** Twice the writer's limit, so that a clock that is stepped a little between the two rejects nothing. */
const MAX_AHEAD_MS = 2 * MAX_CLOCK_SKEW_MS;
/** The receipts of one job pin one snapshot. Its references are kept this long for the next of them. */
const KEEP_REFERENCES_MS = 5 * 60_000;

export class Judges {
  /** Without one, every step of a GC job waits. */
  directive: VerifierDirective | undefined;
  readonly #host: Host;
  readonly #volume: string;
  #references: { basis: string; judge: BlobJudge['judge']; cancelExpiry: () => void } | undefined;

  constructor(host: Host, volume: string) {
    this.#host = host;
    this.#volume = volume;
  }

  async history(pinned: unknown): Promise<HistoryJudge> {
    const { basis, retention } = this.#admit(catalogBasisSchema, pinned);
    return makeHistoryJudge({
      ...basis,
      policy: parseDirectedPolicy(retention.policy),
      trashDays: retention.trashDays,
      partitions: await readPartitions(this.#host.fs, this.#volume),
    });
  }

  async blobs(pinned: unknown, signal: AbortSignal): Promise<BlobJudge> {
    const { basis, retention } = this.#admit(blobBasisSchema, pinned);
    const text = JSON.stringify(basis);
    let judge = this.#references?.basis === text ? this.#references.judge : undefined;
    this.forget();
    judge ??= await this.#readReferences(basis, signal);
    const cancelExpiry = this.#host.clock.after(KEEP_REFERENCES_MS, () => this.forget());
    this.#references = { basis: text, judge, cancelExpiry };
    const lastRestoreMs = this.directive?.restore?.atMs ?? 0;
    return { timeMs: basis.timeMs, trashDays: retention.trashDays, lastRestoreMs, judge };
  }

  /** Frees the memory and the timer of the latest snapshot's references. */
  forget(): void {
    this.#references?.cancelExpiry();
    this.#references = undefined;
  }

  #admit<Basis extends CatalogBasis>(
    schema: z.ZodType<Basis>,
    pinned: unknown,
  ): { basis: Basis; retention: VerifierDirective['retention'] } {
    if (!this.directive) throw new NotYetError('there is no retention to judge by');
    const { retention, restore } = this.directive;
    const { success, data: basis, error } = schema.safeParse(pinned);
    if (!success) {
      const [issue] = error.issues;
      throw new RejectedError(
        `the job does not say what it went by: ${issue?.path.join('.')}: ${issue?.message}`,
      );
    }
    // The writer will abort the job as soon as it hears of the restore too.
    if (basis.restore < (restore?.number ?? 0)) {
      throw new NotYetError('the job began before the latest restore');
    }
    if (basis.timeMs > this.#host.clock.nowMs() + MAX_AHEAD_MS) {
      throw new RejectedError(`the job's time, ${new Date(basis.timeMs).toISOString()}, is in the future`);
    }
    return { basis, retention };
  }

  async #readReferences(basis: BlobBasis, signal: AbortSignal): Promise<BlobJudge['judge']> {
    try {
      const rows = await scanTables(this.#host, this.#volume, basis.tables);
      return await readReferences(rows, basis, this.#host.clock, signal);
    } catch (error) {
      if (!(error instanceof DamageError) && !hasCode(error, 'ENOENT')) throw error;
      throw new RejectedError(`the catalog that the job went by cannot be read: ${(error as Error).message}`);
    }
  }
}

// A step of a GC job on the hashstore. It is checked before it is installed, so its inputs are still the store.

import { join } from 'node:path';
import { DAY_MS } from '../../../common/clock.js';
import { pathOf, readManifest } from '../../hashstore/manifest.js';
import type { Pins } from '../../hashstore/pins.js';
import { type BlobRecord, isTrash } from '../../hashstore/record.js';
import type { TableFile } from '../../hashstore/table-file.js';
import { RejectedError } from '../../receipts/receipt.js';
import type { BlobJudge, CheckContext } from '../context.js';
import { Moves } from './moves.js';
import { forEachPair, isSameBlob, nameOf } from './pairs.js';

interface Step {
  before: TableFile;
  after: TableFile;
  pins: Pins;
  /** The numbers of the logs that go, and of the new ones. */
  leaving: Set<number>;
  arriving: Set<number>;
}

export async function checkCollection(context: CheckContext, step: Step): Promise<void> {
  const { before, after, leaving, arriving } = step;
  const judge = await context.blobJudge(step.pins.basis);
  const lengths = await checkInputs(context, step);
  const rules = new Rules(judge, before.shape.lastRestoreMs, after.shape.lastRestoreMs);
  const moves = new Moves();
  await forEachPair(before, after, context, (old, fresh) => {
    if (!old) throw new RejectedError(`${nameOf(fresh!)} was invented`);
    // A repair has given up its bytes.
    if (!fresh) return old.offset < (lengths.get(old.log) ?? 0) ? rules.checkDrop(old) : undefined;
    if (leaving.has(fresh.log)) throw new RejectedError(`${nameOf(fresh)} is still in a log that is to go`);
    const moved = old.log !== fresh.log || old.offset !== fresh.offset;
    if (!isSameBlob(old, fresh) || (moved && !arriving.has(fresh.log))) {
      throw new RejectedError(`${nameOf(fresh)} was altered`);
    }
    if (moved) moves.add(old, fresh);
    return rules.checkTrash(old, fresh);
  });
  await moves.check(context);
}

/** The table has to cover all of each log that goes. Returns how much it covers of every log. */
async function checkInputs(
  { host, volume }: CheckContext,
  { before, pins, leaving }: Step,
): Promise<Map<number, number>> {
  const store = (await readManifest(host.fs, volume))?.stores[pins.store];
  if (!store || join(volume, pathOf('table', store.table)) !== before.path) {
    throw new RejectedError(`${before.path} is not the table of store ${pins.store}`);
  }
  const lengths = new Map(store.logs.map(({ number, indexedBytes }) => [number, indexedBytes]));
  for (const number of leaving) {
    const path = pathOf('log', number);
    if (((await host.fs.size(join(volume, path))) ?? 0) > (lengths.get(number) ?? -1)) {
      throw new RejectedError(`${path} holds entries that the table of store ${pins.store} does not cover`);
    }
  }
  return lengths;
}

/** What the retention allows. Keeping too much is never an error. */
class Rules {
  readonly #judge: BlobJudge;
  readonly #today: number;
  /** A restore has come since the old table was written, and the new one says that it has been through one. */
  readonly #restored: boolean;
  readonly #claimsRestore: boolean;

  constructor(judge: BlobJudge, beforeRestoreMs: number, afterRestoreMs: number) {
    this.#judge = judge;
    this.#today = Math.floor(judge.timeMs / DAY_MS);
    this.#claimsRestore = afterRestoreMs > beforeRestoreMs;
    this.#restored = this.#claimsRestore || judge.lastRestoreMs > beforeRestoreMs;
  }

  async checkDrop(old: BlobRecord): Promise<void> {
    const { trashDays } = this.#judge;
    if ((await this.#judge.judge(old.key, old)) !== 'unreferenced') {
      throw new RejectedError(`${nameOf(old)} was dropped, but is still referred to`);
    }
    if (trashDays === 0 || old.expiresDay <= this.#today) return;
    if (isTrash(old) && !this.#restored && this.#today - old.trashDay > trashDays) return;
    throw new RejectedError(`${nameOf(old)} was dropped before it had been in trash for ${trashDays} days`);
  }

  checkTrash(old: BlobRecord, fresh: BlobRecord): Promise<void> | undefined {
    if (!isTrash(fresh)) return undefined;
    const earliest = isTrash(old) && !this.#claimsRestore ? old.trashDay : this.#today;
    if (fresh.trashDay < earliest) throw new RejectedError(`the trashing of ${nameOf(fresh)} was backdated`);
    return isTrash(old) ? undefined : this.#expectNotLive(old);
  }

  async #expectNotLive(record: BlobRecord): Promise<void> {
    if ((await this.#judge.judge(record.key, record)) !== 'live') return;
    throw new RejectedError(`${nameOf(record)} was trashed, but is live`);
  }
}

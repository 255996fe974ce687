// A step of a GC job on the hashstore. It is checked before it is installed, so its inputs are still the store.

import { join } from 'node:path';
import { DAY_MS } from '../../../common/clock.js';
import { DIRECTORY, parsePath, pathOf, readManifest } from '../../hashstore/manifest.js';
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
    // Past that length a repair has given up its bytes, or the entry is replayed from its log.
    if (!fresh) return old.offset < (lengths.get(old.log) ?? 0) ? rules.checkDrop(old) : undefined;
    if (leaving.has(fresh.log)) throw new RejectedError(`${nameOf(fresh)} is still in a log that is to go`);
    const moved = old.log !== fresh.log || old.offset !== fresh.offset;
    if (!isSameBlob(rules.redated(old, fresh), fresh) || (moved && !arriving.has(fresh.log))) {
      throw new RejectedError(`${nameOf(fresh)} was altered`);
    }
    if (moved) moves.add(old, fresh);
    return rules.checkTrash(old, fresh);
  });
  await moves.check(context);
}

/** The table has to cover all of each log that goes. Returns how much of every log it answers for. */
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
  // A log that is there was not lost, even if the manifest leaves it out.
  for (const name of await host.fs.list(join(volume, DIRECTORY))) {
    const file = parsePath(`${DIRECTORY}/${name}`);
    if (file?.kind === 'log' && !lengths.has(file.number)) lengths.set(file.number, Infinity);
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
    // The table would take the next restore for one that it has been through.
    if (afterRestoreMs > Math.max(beforeRestoreMs, judge.lastRestoreMs, judge.timeMs)) {
      throw new RejectedError('the new table claims a restore that is in the future');
    }
    this.#judge = judge;
    this.#today = Math.floor(judge.timeMs / DAY_MS);
    this.#claimsRestore = afterRestoreMs > beforeRestoreMs;
    this.#restored = this.#claimsRestore || judge.lastRestoreMs > beforeRestoreMs;
  }

  /** The old record, with the later day of creation that a restore may have given it. */
  redated(old: BlobRecord, fresh: BlobRecord): BlobRecord {
    const revived = this.#judge.restoreRedates && this.#claimsRestore && isTrash(old) && !isTrash(fresh);
    return revived && fresh.createdDay > old.createdDay ? { ...old, createdDay: fresh.createdDay } : old;
  }

  async checkDrop(old: BlobRecord): Promise<void> {
    const { trashDays } = this.#judge;
    if ((await this.#judge.judge(old.key, old)) !== 'unreferenced') {
      throw new RejectedError(`${nameOf(old)} was dropped, but is still referred to`);
    }
    this.#judge.checkUnseenRows?.(old.key, 'dropped');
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
    if ((await this.#judge.judge(record.key, record)) === 'live') {
      throw new RejectedError(`${nameOf(record)} was trashed, but is live`);
    }
    this.#judge.checkUnseenRows?.(record.key, 'trashed');
  }
}

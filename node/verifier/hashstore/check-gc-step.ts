// A step of a GC job on the hashstore. It is checked before it is installed, so the manifest still lists its inputs.

import { join } from 'node:path';
import { DAY_MS } from '../../../common/async/clock.js';
import type { HashstorePins } from '../../hashstore/compaction/receipt-pins.js';
import { DIRECTORY, parsePath, pathOf, readManifest } from '../../hashstore/manifest.js';
import { type BlobRecord, isTrash } from '../../hashstore/table/blob-record.js';
import type { HashTableFile } from '../../hashstore/table/table-file.js';
import { RejectedError } from '../../receipts/receipt.js';
import type { BlobRetention, CheckContext } from '../check-context.js';
import { MoveChecker } from './check-moves.js';
import { forEachPair, isSameBlob, nameOf } from './table-diff.js';

interface GcStep {
  before: HashTableFile;
  after: HashTableFile;
  pins: HashstorePins;
  /** The numbers of the logs that go, and of the new ones. */
  leaving: Set<number>;
  arriving: Set<number>;
}

export async function checkGcStep(context: CheckContext, step: GcStep): Promise<void> {
  const { before, after, leaving, arriving } = step;
  const retention = await context.blobRetention(step.pins.basis);
  const lengths = await checkInputs(context, step);
  const rules = new TrashRuleChecker(retention, before.header.lastRestoreMs, after.header.lastRestoreMs);
  const moves = new MoveChecker();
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

/** The table has to cover all of each log that goes. Returns the checkpointed length of every log. */
async function checkInputs(
  { host, volume }: CheckContext,
  { before, pins, leaving }: GcStep,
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
class TrashRuleChecker {
  readonly #retention: BlobRetention;
  readonly #today: number;
  /**
   * There has been a restore since the old table was written, by the verifier's directive or the new table's header.
   */
  readonly #restored: boolean;
  readonly #claimsRestore: boolean;

  constructor(retention: BlobRetention, beforeRestoreMs: number, afterRestoreMs: number) {
    // A restore time in the future would make the table skip the next real restore.
    if (afterRestoreMs > Math.max(beforeRestoreMs, retention.lastRestoreMs, retention.timeMs)) {
      throw new RejectedError('the new table claims a restore that is in the future');
    }
    this.#retention = retention;
    this.#today = Math.floor(retention.timeMs / DAY_MS);
    this.#claimsRestore = afterRestoreMs > beforeRestoreMs;
    this.#restored = this.#claimsRestore || retention.lastRestoreMs > beforeRestoreMs;
  }

  /** The old record, with the later day of creation that a restore may have given it. */
  redated(old: BlobRecord, fresh: BlobRecord): BlobRecord {
    const revived = this.#retention.restoreRedates && this.#claimsRestore && isTrash(old) && !isTrash(fresh);
    return revived && fresh.createdDay > old.createdDay ? { ...old, createdDay: fresh.createdDay } : old;
  }

  async checkDrop(old: BlobRecord): Promise<void> {
    const { trashDays } = this.#retention;
    if ((await this.#retention.classify(old.key, old)) !== 'unreferenced') {
      throw new RejectedError(`${nameOf(old)} was dropped, but is still referred to`);
    }
    this.#retention.checkUnseenRows?.(old.key, 'dropped');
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
    if ((await this.#retention.classify(record.key, record)) === 'live') {
      throw new RejectedError(`${nameOf(record)} was trashed, but is live`);
    }
    this.#retention.checkUnseenRows?.(record.key, 'trashed');
  }
}

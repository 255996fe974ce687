// This node's part in a restore. Knowing the restore's number has already lifted its flags; what is left is
// to revert each piece and object whose delete is recent or in trash, through the ordinary write path. All
// owners do so, each from its own catalog, so whatever any of them still has comes back.

import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { z } from 'zod';
import { DAY_MS } from '../../common/clock.js';
import { partitionOf } from '../../common/layout.js';
import type { Restore, Retention, WriterReport } from '../../common/messages.js';
import { parsePolicy } from '../../common/policy/parse.js';
import { Worker } from '../../common/worker.js';
import { type Address, isValue, makeVersion, type Row, type StoredRow } from '../catalog/row.js';
import { readDocument, writeDocument } from '../disk/document.js';
import type { FileSystem } from '../disk/file-system.js';
import { previewPage } from '../gc/preview.js';
import { withoutFlag, withoutTenure } from './calls.js';
import { lowestNextMicros } from './coordinator.js';
import type { Parts } from './parts.js';
import type { QuorumRows } from './quorum-rows.js';
import type { Repair } from './repair.js';

const REVERTED_AT_ONCE = 16;
const RETRY_MS = 250;
const IDLE_MS = 60_000;

const count = z.int().min(0);
const FORMAT = {
  kind: 'restored',
  version: 1,
  schema: z.object({ number: count, reverted: count, trashAgainVersions: count, trashAgainBytes: count }),
};

type Restored = NonNullable<WriterReport['restored']>;

interface Services {
  rows: QuorumRows;
  repair: Repair;
  onChange(): void;
}

export function readRestored(fs: FileSystem, volume: string): Promise<Restored | undefined> {
  return readDocument(fs, join(volume, 'restored'), FORMAT);
}

export class Restorer {
  #restored: Restored | undefined;
  #wanted: { restore: Restore; retention: Retention } | undefined;
  readonly #parts: Parts;
  readonly #services: Services;
  readonly #worker: Worker;

  constructor(parts: Parts, services: Services, restored: Restored | undefined) {
    this.#parts = parts;
    this.#services = services;
    this.#restored = restored;
    this.#worker = new Worker('restore', parts.host, (signal) => this.#step(signal));
  }

  get restored(): Restored | undefined {
    return this.#restored;
  }

  get pending(): boolean {
    return (this.#wanted?.restore.number ?? 0) > (this.#restored?.number ?? 0);
  }

  follow(restore: Restore | undefined, retention: Retention): void {
    this.#wanted = restore && { restore, retention };
    if (this.pending) this.#worker.wake();
  }

  /** A new volume had nothing in trash at the time of a past restore, and must not replay it. */
  skip({ number }: Restore): Promise<void> {
    return this.#record({ number, reverted: 0, trashAgainVersions: 0, trashAgainBytes: 0 });
  }

  stop(): Promise<void> {
    return this.#worker.stop();
  }

  async #record(restored: Restored): Promise<void> {
    await writeDocument(this.#parts.host.fs, join(this.#parts.volume, 'restored'), FORMAT, restored);
    this.#restored = restored;
    this.#services.onChange();
  }

  async #step(signal: AbortSignal): Promise<number> {
    if (!this.#wanted || !this.pending) return IDLE_MS;
    if (!this.#services.repair.caughtUp) return RETRY_MS;
    const { restore, retention } = this.#wanted;
    const { ownership } = this.#parts;
    const { placement } = ownership;
    // Each name is counted by its first owner alone, so that the nodes' figures add up.
    const counts = (row: StoredRow): boolean =>
      ownership.owns(row) && placement.readers(partitionOf(row.name))[0] === placement.self;

    let reverted = 0;
    const revertAll = async (heads: StoredRow[]): Promise<void> => {
      const done = await Promise.all(heads.map((head) => this.#revert(head, restore)));
      reverted += heads.filter((head, index) => done[index] && counts(head)).length;
    };
    for (const space of ['piece', 'object'] as const) {
      const deletes: StoredRow[] = [];
      for await (const head of this.#parts.catalog.heads({ space, accept: (row) => ownership.owns(row) })) {
        signal.throwIfAborted();
        if (isUndone(head, restore, retention)) deletes.push(head);
        else if (isWorkOf(restore, head) && counts(head)) reverted++;
        if (deletes.length === REVERTED_AT_ONCE) await revertAll(deletes.splice(0));
      }
      await revertAll(deletes);
    }

    const restored = { number: restore.number, reverted, trashAgainVersions: 0, trashAgainBytes: 0 };
    const { catalog, host } = this.#parts;
    const query = { catalog, counts, policy: parsePolicy(retention.policy), latestRestore: restore.number };
    let after: Address | undefined;
    do {
      signal.throwIfAborted();
      const page = await previewPage({ ...query, nowMs: host.clock.nowMs(), after });
      restored.trashAgainVersions += page.versions;
      restored.trashAgainBytes += page.bytes;
      after = page.next;
    } while (after);
    await this.#record(restored);
    return 0;
  }

  /** True if the name is back by this restore, through this node or another. */
  async #revert(tombstone: StoredRow, restore: Restore): Promise<boolean> {
    const { rows } = this.#services;
    const value = await this.#valueUnder(tombstone);
    // A value that this restore wrote has been deleted again, whatever the deleting node's clock said.
    if (!value || !isValue(value, this.#parts.host.clock.nowMs()) || isWorkOf(restore, value)) return false;
    const finding = await rows.find(tombstone);
    if (finding.row && finding.row.version > tombstone.version) {
      if (!isWorkOf(restore, finding.row)) return false;
      if (finding.safe) return true;
    }
    // The lowest version that will do, so that a client's write at the same moment wins. The tie-break is the
    // same on every owner, so that they write one row and not one each.
    const micros = lowestNextMicros({ ...finding, row: { ...tombstone, trashed: false } });
    const tieBreak = createHash('sha256').update(tombstone.version).update(value.version).digest();
    const begun = finding.row && isWorkOf(restore, finding.row) ? finding.row.version : undefined;
    const row = {
      ...value,
      version: begun ?? makeVersion(micros, tieBreak),
      writtenAtMicros: microsOf(restore),
    };
    if (await rows.write(row, { holders: [this.#parts.ownership.placement.self] })) return true;
    throw new Error('the owners sealed a version while it was being restored');
  }

  /** This node has caught up, so its own history holds every acknowledged value. */
  async #valueUnder(tombstone: StoredRow): Promise<Row | undefined> {
    for await (const row of this.#parts.catalog.history(tombstone, tombstone.version)) {
      if (row.tenure === tombstone.tenure && !row.deleted) return withoutFlag(withoutTenure(row));
    }
    return undefined;
  }
}

function microsOf({ atMs }: Restore): number {
  return Math.floor(atMs) * 1000 + 1;
}

/** A restore stamps its rows with its own time, plus one microsecond: clients' rows have whole milliseconds. */
function isWorkOf(restore: Restore, row: Row): boolean {
  return !row.deleted && row.writtenAtMicros === microsOf(restore);
}

function isUndone(head: StoredRow, { number, atMs, sinceMs }: Restore, { trashDays }: Retention): boolean {
  const deletedAtMs = head.writtenAtMicros / 1000;
  if (!head.deleted || deletedAtMs > atMs || deletedAtMs <= (sinceMs ?? -Infinity)) return false;
  const wasInTrash = head.trashed !== undefined && head.trashed.restore < number;
  return wasInTrash || atMs - deletedAtMs < trashDays * DAY_MS;
}

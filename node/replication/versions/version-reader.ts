// Turns a name's chain of rows into its versions, each in its latest state. See catalog/rows/versioning.ts.

import { isValue } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import {
  isNullVersion,
  isRemoval,
  isVersioned,
  versionIdOf,
  without,
} from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';

export interface ObjectVersion {
  id: string;
  /** The newest row that states its content, or that it is a delete marker. */
  row: MergedRow;
  removal?: MergedRow;
  /** S3 lists it. It is neither removed, in trash, replaced by a later `null` version, nor an unversioned delete. */
  live: boolean;
  /** It is a `null` version, and other content has been that since. Ids do not say, as a restore keeps them. */
  overwritten?: boolean;
}

class VersionReader {
  readonly #nowMs: number;
  /** The newest row about each version that may have older rows, and the newest that is no removal. */
  readonly #open = new Map<string, { newest: MergedRow; row?: MergedRow }>();
  /** Their ids, ascending. */
  readonly #ids: string[] = [];
  #nullId: string | undefined;
  #nullContentId: string | undefined;
  #versioned: boolean | undefined;
  #above: string | undefined;

  constructor(nowMs: number) {
    this.#nowMs = nowMs;
  }

  /** Takes the next older row. Returns the versions that are now known, newest first. */
  push(row: MergedRow): ObjectVersion[] {
    if (clientVersionOf(row) === this.#above) return [];
    this.#above = clientVersionOf(row);
    const id = versionIdOf(row);
    if (isNullVersion(row)) this.#nullId ??= id;
    if (isNullVersion(row) && !row.deleted) this.#nullContentId ??= id;
    this.#versioned ??= isVersioned(row);
    const state = this.#open.get(id) ?? this.#begin(id, row);
    if (!isRemoval(row)) state.row ??= row;
    return this.takeFrom(this.#above);
  }

  takeFrom(lowestId: string): ObjectVersion[] {
    const versions: ObjectVersion[] = [];
    for (const id of this.#ids.splice(this.#indexOf(lowestId)).reverse()) {
      const { newest, row } = this.#open.get(id)!;
      this.#open.delete(id);
      if (!row) continue;
      const removal = isRemoval(newest) ? newest : undefined;
      const exists = isVersioned(row) || isValue(row, this.#nowMs);
      const replaced = isNullVersion(row) && id !== this.#nullId;
      // Every policy retains the versions of a versioned name, so a flag there is one that the next GC job lifts.
      const live = exists && !removal && !replaced && (this.#versioned === true || !row.trashed);
      const overwritten = isNullVersion(row) && id !== this.#nullContentId;
      versions.push({
        id,
        row: live && row.trashed ? { ...row, trashed: false } : row,
        removal,
        live,
        overwritten,
      });
    }
    return versions;
  }

  #begin(id: string, newest: MergedRow): { newest: MergedRow; row?: MergedRow } {
    // A purged name has a removal open for each of its versions.
    const state = {
      newest: isRemoval(newest) ? { ...newest, metadata: without(newest.metadata, ['current']) } : newest,
    };
    this.#open.set(id, state);
    this.#ids.splice(this.#indexOf(id), 0, id);
    return state;
  }

  #indexOf(id: string): number {
    let [low, high] = [0, this.#ids.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#ids[middle]! < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Newest first. It reads the chain only as far as its caller reads the versions. */
export async function* readVersions(
  chain: AsyncIterable<MergedRow> | Iterable<MergedRow>,
  nowMs: number,
): AsyncGenerator<ObjectVersion> {
  const reader = new VersionReader(nowMs);
  for await (const row of chain) for (const version of reader.push(row)) yield version;
  for (const version of reader.takeFrom('')) yield version;
}

export function versionsIn(chain: readonly MergedRow[], nowMs: number): ObjectVersion[] {
  const reader = new VersionReader(nowMs);
  return [...chain.flatMap((row) => reader.push(row)), ...reader.takeFrom('')];
}

export async function findVersion(
  chain: AsyncIterable<MergedRow> | Iterable<MergedRow>,
  nowMs: number,
  test: (version: ObjectVersion) => boolean,
): Promise<ObjectVersion | undefined> {
  for await (const version of readVersions(chain, nowMs)) if (test(version)) return version;
  return undefined;
}

/** The content that an undelete brings back: the newest that is not removed, or else the newest that is. */
export async function findUndeletable(
  chain: AsyncIterable<MergedRow> | Iterable<MergedRow>,
  nowMs: number,
): Promise<MergedRow | undefined> {
  let removed: MergedRow | undefined;
  for await (const { row, removal, live, overwritten } of readVersions(chain, nowMs)) {
    if (row.deleted || overwritten) continue;
    if (!removal) return live ? row : (removed ?? row);
    removed ??= row;
  }
  return removed;
}

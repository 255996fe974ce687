// What a restore does to a versioned name. It brings back removed versions under their ids, and removes delete
// markers. It removes no content: where other content is current, it adds a version or a marker on top.

import { isDeepStrictEqual } from 'node:util';
import { contentIdOf, isExpired, isValue, type Row } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import {
  contentMetadataOf,
  isDeleteMarker,
  isLocked,
  isNullVersion,
  isRemoval,
  lockOf,
  versionIdOf,
} from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import { type ObjectVersion, versionsIn } from './version-reader.js';
import type { VersionStep } from './version-steps.js';

/** The same bytes, headers and expiry, from whichever put. */
export function hasContentOf(row: Row, value: Row): boolean {
  const isSamePut = contentIdOf(row) !== '' && contentIdOf(row) === contentIdOf(value);
  return (
    (isSamePut || (row.sha256 !== '' && row.sha256 === value.sha256)) &&
    row.expiresAtMs === value.expiresAtMs &&
    isDeepStrictEqual(
      { ...contentMetadataOf(row), contentId: '' },
      { ...contentMetadataOf(value), contentId: '' },
    )
  );
}

/** `isUndone` says whether the restore covers a removal or a delete marker. */
export function planUndo(
  chain: MergedRow[],
  isUndone: (tombstone: MergedRow) => boolean,
  nowMs: number,
): VersionStep[] {
  const versions = versionsIn(chain, nowMs);
  const plan = new Plan(versions, nowMs);
  const isUndoneMarker = (row: MergedRow): boolean => row.deleted && isUndone(asClientsSee(row));
  const mayUndo = (row: MergedRow): boolean =>
    isRemoval(row) ? row.metadata.restoredBy === undefined && isUndone(row) : isUndoneMarker(row);
  // The null version goes back to its state before the deletes and removals that are undone.
  const nullState = chain.find((row) => isNullVersion(row) && !mayUndo(row));
  const nullId = nullState && (isDeleteMarker(nullState) || !nullState.deleted) && versionIdOf(nullState);
  for (const version of versions) {
    const { id, row, removal, live } = version;
    const comesBack = isNullVersion(row)
      ? id === nullId
      : removal && mayUndo(removal) && !isUndoneMarker(row);
    if (comesBack && !live) plan.bringBack(version, false);
  }
  while (plan.current && isUndoneMarker(plan.current.row) && plan.hasContent) plan.remove(plan.current);
  return plan.steps;
}

/** `then` is the chain as it was at the time to go back to. */
export function planReturn(
  chain: MergedRow[],
  then: MergedRow[],
  exact: boolean,
  nowMs: number,
): VersionStep[] {
  const versions = versionsIn(chain, nowMs);
  const plan = new Plan(versions, nowMs);
  const live = new Map(versions.filter(({ live }) => live).map((version) => [version.id, version]));
  const unflagged = then.map((row) => ({ ...row, trashed: false }));
  const wanted = versionsIn(unflagged, nowMs).filter(({ live }) => live);
  for (const version of wanted) {
    const { row } = version;
    const now = live.get(version.id)?.row;
    if (!now) plan.bringBack(version, exact);
    else if (isValue(row, nowMs) && !hasContentOf(now, row)) {
      plan.steps.push({ kind: 'amend', row, lock: lockOf(now) });
    }
  }
  const [target] = wanted;
  if (!target || !isValue(target.row, nowMs)) {
    if (exact && plan.showsContent) plan.steps.push({ kind: 'delete', versioning: plan.versioning });
    return plan.steps;
  }
  while (plan.current?.row.deleted && plan.current.id > target.id) plan.remove(plan.current);
  const { current } = plan;
  if (current?.id !== target.id && !(current && hasContentOf(current.row, target.row))) {
    plan.steps.push({ kind: 'add', row: target.row, versioning: plan.versioning });
  }
  return plan.steps;
}

/** The steps so far, and the versions that are live after them. */
class Plan {
  readonly steps: VersionStep[] = [];
  readonly #nowMs: number;
  /** Newest first. */
  #live: ObjectVersion[];

  constructor(versions: ObjectVersion[], nowMs: number) {
    this.#live = versions.filter(({ live }) => live);
    this.#nowMs = nowMs;
  }

  get current(): ObjectVersion | undefined {
    return this.#live[0];
  }

  get showsContent(): boolean {
    return this.current !== undefined && isValue(this.current.row, this.#nowMs);
  }

  get hasContent(): boolean {
    return this.#live.some(({ row }) => isValue(row, this.#nowMs));
  }

  /** For a new version. It replaces a current `null` version, as a client's write would have, unless that is locked. */
  get versioning(): 'enabled' | 'suspended' {
    const row = this.current?.row;
    return row && isNullVersion(row) && !isLocked(row, this.#nowMs) ? 'suspended' : 'enabled';
  }

  /** A delete marker comes back over the current content only with `mayHide`. */
  bringBack(version: ObjectVersion, mayHide: boolean): void {
    if (isExpired(version.row, this.#nowMs)) return;
    const { id, row } = version;
    const displaced = isNullVersion(row) ? this.#live.find((each) => isNullVersion(each.row)) : undefined;
    if (displaced && isLocked(displaced.row, this.#nowMs)) return;
    const hides = this.showsContent && (id > this.current!.id || displaced === this.current);
    if (row.deleted && hides && !mayHide) return;
    this.steps.push({ kind: 'amend', row });
    if (displaced) this.#live = this.#live.filter((each) => each !== displaced);
    const index = this.#live.findLastIndex((each) => each.id > id) + 1;
    this.#live.splice(index, 0, { id, row, live: true });
  }

  remove(version: ObjectVersion): void {
    this.steps.push({ kind: 'remove', row: version.row });
    this.#live.splice(this.#live.indexOf(version), 1);
  }
}

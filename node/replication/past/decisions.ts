// What one name's history says: its content at a time, whether it can come back, and what a restore does to it.

import { DAY_MS } from '../../../common/async/clock.js';
import { isValue, type Row, versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import { currentOf, isLateHash, isVersioned } from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import { coversDamage, deletedAtMs, isRecentDelete } from '../restore/restore-rules.js';
import { hasContentOf } from '../versions/restore-plans.js';
import { findUndeletable, findVersion } from '../versions/version-reader.js';
import type { History, PastRow } from './histories.js';

export interface RestoreTerms {
  atMs: number;
  trashDays: number;
  toMs?: number;
  exact?: boolean;
  sinceMs?: number;
  fenceMicros?: number;
}

type RestoreAction =
  | {
      kind: 'revert';
      to: Row;
      /** An owner knew its bytes to be bad when it was deleted. */
      suspect: boolean;
    }
  | { kind: 'delete' };

export interface RestoreDecision {
  action?: RestoreAction;
  /** `done` if the name has been written since the fence, just as the action would, and `skipped` if otherwise. */
  state: 'due' | 'done' | 'skipped';
}

/** How a name is counted. */
export type RestoreEffect = { kind: 'revert'; sizeBytes: number } | { kind: 'delete' | 'skip' | 'lose' };

export interface Deleted {
  /** The content that would come back. */
  row: Row;
  /** For a current version that the policy has trashed, the start of that day. */
  deletedAtMs: number;
  byPolicy: boolean;
  /** No GC job drops it before this, unless `trashDays` is shortened. */
  untilMs: number;
}

/** The newest row that was written at or before the time. Versions give the order, whatever the clocks said. */
export function rowAt(history: History, timeMs: number): Promise<PastRow | undefined> {
  return history.find((row) => wasWrittenBy(row, timeMs));
}

/** The name's state at the time. A summary will not do, since GC may have dropped the row that outdated it. */
export async function stateAt(history: History, timeMs: number, nowMs: number): Promise<Row | undefined> {
  const newest = await rowAt(history, timeMs);
  if (!newest || !isVersioned(newest)) return newest;
  async function* chainThen(): AsyncGenerator<MergedRow> {
    for await (const row of history.chain()) if (row.version <= newest!.version) yield row;
  }
  const current = await findVersion(chainThen(), nowMs, ({ live }) => live);
  return current?.row ?? (newest.deleted ? newest : undefined);
}

export async function deletedOf(
  history: History,
  trashDays: number,
  nowMs: number,
): Promise<Deleted | undefined> {
  const newest = currentOf(history.newest);
  if (!newest.deleted && !(newest === history.newest && history.newest.trashed)) return undefined;
  const row: PastRow | undefined = await (isVersioned(newest)
    ? findUndeletable(history.chain(), nowMs)
    : history.find(({ deleted }) => !deleted));
  if (!row || !isValue(row, nowMs)) return undefined;
  const trashDay = row.trashDay ?? Math.floor(row.writtenAtMicros / 1000 / DAY_MS);
  const droppedAtMs = row.trashed ? (trashDay + trashDays + 1) * DAY_MS : nowMs + trashDays * DAY_MS;
  return {
    row,
    deletedAtMs: newest.deleted ? deletedAtMs(newest) : trashDay * DAY_MS,
    byPolicy: !newest.deleted,
    untilMs: Math.min(trashDays === 0 ? nowMs : droppedAtMs, row.expiresAtMs ?? Infinity),
  };
}

/** It goes by the rows under the fence, so a restore that is resumed counts what it has already written. */
export async function decideRestore(
  history: History,
  terms: RestoreTerms,
  nowMs: number,
): Promise<RestoreDecision> {
  const { fenceMicros = Infinity } = terms;
  const isUnderFence = (row: Row): boolean => versionMicros(clientVersionOf(row)) <= fenceMicros;
  const newest = (await history.find((row) => isUnderFence(row) || !isLateHash(row))) ?? history.newest;
  const before = await history.find(isUnderFence);
  const action = before && (await actionFor(history, before, terms, nowMs));
  if (before?.version === newest.version) return { action, state: 'due' };
  const done = action?.kind === 'revert' ? hasContentOf(newest, action.to) : action && newest.deleted;
  return { action, state: done ? 'done' : 'skipped' };
}

export function effectOfDecision({ action, state }: RestoreDecision): RestoreEffect | undefined {
  if (state === 'skipped') return { kind: 'skip' };
  return action?.kind === 'revert' ? { kind: 'revert', sizeBytes: action.to.sizeBytes } : action;
}

async function actionFor(
  history: History,
  current: PastRow,
  terms: RestoreTerms,
  nowMs: number,
): Promise<RestoreAction | undefined> {
  const { toMs } = terms;
  if (toMs === undefined && current.deleted && !(await isUndone(history, current, terms))) return undefined;
  let above: Row | undefined;
  const wanted = await history.find((row) => {
    if (row.version > current.version) return false;
    if (toMs === undefined ? !row.deleted : wasWrittenBy(row, toMs)) return true;
    above = row;
    return false;
  });
  const visible = !current.trashed && isValue(current, nowMs);
  if (!wanted || !isValue(wanted, nowMs)) return terms.exact && visible ? { kind: 'delete' } : undefined;
  if (visible && hasContentOf(current, wanted)) return undefined;
  return { kind: 'revert', to: wanted, suspect: above !== undefined && above.deleted && coversDamage(above) };
}

export async function isUndone(history: History, tombstone: PastRow, terms: RestoreTerms): Promise<boolean> {
  if (terms.sinceMs !== undefined) return deletedAtMs(tombstone) > terms.sinceMs;
  if (isRecentDelete(tombstone, terms.atMs, terms.trashDays)) return true;
  // A repeat is new, and so may not be flagged yet where its original is.
  const original = await history.find(({ version }) => version <= clientVersionOf(tombstone));
  return [tombstone, original].some((row) => row?.deleted && (row.trashed || row.trashDay !== undefined));
}

export function wasWrittenBy(row: Row, timeMs: number): boolean {
  return Math.floor(row.writtenAtMicros / 1000) <= timeMs;
}

// What a restore of a folder does to a versioned name. It may write several rows there, and marks each with its fence.
// So a restore that is resumed tells its own rows from a client's, and counts what it has already written.

import { versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import { isDeleteMarker, isLateHash } from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import { deletedAtMs, isRecentDelete } from '../restore/restore-rules.js';
import { planReturn, planUndo } from '../versions/restore-plans.js';
import type { VersionStep } from '../versions/version-steps.js';
import { type RestoreEffect, type RestoreTerms, wasWrittenBy } from './decisions.js';

export function markOf({ fenceMicros }: RestoreTerms): { restoredBy: string } {
  return { restoredBy: `fence ${fenceMicros}` };
}

export function planVersionRestore(chain: MergedRow[], terms: RestoreTerms, nowMs: number): VersionStep[] {
  const { toMs, sinceMs, exact = false } = terms;
  if (aboveFence(chain, terms).foreign) return [];
  if (toMs !== undefined) {
    const start = chain.findIndex((row) => !isAboveFence(row, terms) && wasWrittenBy(row, toMs));
    return planReturn(chain, start < 0 ? [] : chain.slice(start), exact, nowMs);
  }
  const isUndone = (tombstone: MergedRow): boolean =>
    sinceMs === undefined
      ? (tombstone.trashed && !isDeleteMarker(tombstone)) ||
        isRecentDelete(tombstone, terms.atMs, terms.trashDays)
      : deletedAtMs(tombstone) > sinceMs;
  return planUndo(chain, isUndone, nowMs);
}

/** What the restore has done, by the rows that it left. */
export function effectOfRows(chain: MergedRow[], terms: RestoreTerms): RestoreEffect | undefined {
  const { own, foreign } = aboveFence(chain, terms);
  const [newest] = own;
  if (!newest) return foreign ? { kind: 'skip' } : undefined;
  if (newest.deleted && newest.metadata.versionId === undefined) return { kind: 'delete' };
  const originals = own.filter(({ original }) => original === undefined);
  return { kind: 'revert', sizeBytes: originals.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) };
}

/** What the restore would do. */
export function effectOfSteps(steps: VersionStep[]): RestoreEffect | undefined {
  if (steps.length === 0) return undefined;
  if (steps.at(-1)?.kind === 'delete') return { kind: 'delete' };
  const sizes = steps.map((step) => (step.kind === 'delete' ? 0 : step.row.sizeBytes));
  return { kind: 'revert', sizeBytes: sizes.reduce((sum, size) => sum + size) };
}

export function isAboveFence(row: MergedRow, { fenceMicros = Infinity }: RestoreTerms): boolean {
  return versionMicros(clientVersionOf(row)) > fenceMicros;
}

function aboveFence(chain: MergedRow[], terms: RestoreTerms): { own: MergedRow[]; foreign: boolean } {
  const above = chain.filter((row) => isAboveFence(row, terms) && !isLateHash(row));
  const own = above.filter(({ metadata }) => metadata.restoredBy === markOf(terms).restoredBy);
  return { own, foreign: own.length < above.length };
}

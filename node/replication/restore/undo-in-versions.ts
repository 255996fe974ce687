// What a restore of the whole cluster does to a versioned name. This node's own rows say whether there is anything to
// undo, and which removals were in its trash.

import type { RestoreRequest } from '../../../common/bus/messages.js';
import { type Row, type StoredRow } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import { isDeleteMarker } from '../../catalog/rows/versioning.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { asMerged, ownChain } from '../owner/own-chain.js';
import type { ReplicaContext } from '../replica-context.js';
import { planUndo } from '../versions/restore-plans.js';
import { applySteps, type VersionStep } from '../versions/version-steps.js';
import { type Collect, withWholeChains } from '../versions/whole-chains.js';
import { restoredAtMicros, undoes } from './restore-rules.js';

export type UndoOutcome = 'reverted' | 'lost' | 'superseded';

interface UndoOptions {
  /** Oldest first. */
  restores: RestoreRequest[];
  trashDays: number;
  isReadable: (row: Row) => Promise<boolean>;
  signal: AbortSignal;
}

export async function undoInVersions(
  context: ReplicaContext,
  services: CoordinatorServices,
  head: StoredRow,
  options: UndoOptions,
): Promise<UndoOutcome> {
  return (
    (await withWholeChains(services, (collect) => undo(context, services, head, collect, options))) ?? 'lost'
  );
}

async function undo(
  context: ReplicaContext,
  services: CoordinatorServices,
  head: StoredRow,
  collect: Collect,
  { restores, trashDays, isReadable, signal }: UndoOptions,
): Promise<UndoOutcome> {
  const stored = await collect(ownChain(context, head));
  // A delete marker is in trash only because it was removed, which says nothing of the delete that made it.
  const flags = new Map(
    stored
      .filter((row) => row.trashed && !isDeleteMarker(row) && row.deleted)
      .map((row) => [clientVersionOf(row), row.trashed]),
  );
  const isUndone = (row: MergedRow): boolean => {
    const tombstone = { ...row, tenure: head.tenure, trashed: flags.get(clientVersionOf(row)) };
    return restores.some((restore) => undoes(restore, tombstone, trashDays));
  };
  const plan = (chain: MergedRow[]): VersionStep[] => planUndo(chain, isUndone, context.host.clock.nowMs());
  const ownRows = asMerged(context, stored);
  const latest = restores.at(-1)!;
  const metadata = { restoredBy: `restore ${latest.number}` };
  let outcome = { chain: ownRows, lost: false };
  if (plan(ownRows).length > 0) {
    const writtenAtMicros = restoredAtMicros(latest);
    outcome = await applySteps(context, services, head.name, {
      plan,
      writtenAtMicros,
      metadata,
      ownRows,
      isReadable,
      collect,
      signal,
    });
  }
  if (outcome.lost) return 'lost';
  return outcome.chain.some((row) => row.metadata.restoredBy === metadata.restoredBy)
    ? 'reverted'
    : 'superseded';
}

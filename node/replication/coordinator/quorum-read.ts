// What the answers of a quorum of owners say about one name.

import { isFlagged, isValue, type Row, versionMicros } from '../../catalog/rows/row.js';
import { currentOf } from '../../catalog/rows/versioning.js';
import type { Placement } from '../cluster/placement.js';
import { type ReplicaRow, type RpcResponses, withoutFlag } from '../cluster/rpc-schema.js';

export type MergedRow = Row & { trashed: boolean };

export interface QuorumRead {
  /** The highest that any of them has. */
  row: MergedRow | undefined;
  /** The owners that were seen to have it. */
  holders: Set<number>;
  /** Every later row of the name descends from it, so a client may be told of it. */
  chosen: boolean;
  /** It is known to be on a majority. */
  held: boolean;
  /** Only half of the owners were reached, so the row may yet lose. */
  degraded?: boolean;
  /** An owner knows that its copy of the row's bytes is bad or missing. */
  damaged: boolean;
  /** The number of the latest restore that this node or those owners know of. */
  restore: number;
  /** A new version must be above this. */
  sealMicros: number;
}

/** The current value, if clients can read it. It may be a summary, which has no blobs. */
export function visibleOf({ row }: Pick<QuorumRead, 'row'>, nowMs: number): Row | undefined {
  if (!row) return undefined;
  const current = currentOf(row);
  return (current !== row || !row.trashed) && isValue(current, nowMs) ? current : undefined;
}

export function quorumReadOf(
  placement: Placement,
  partition: number,
  answers: ReadonlyMap<number, RpcResponses['find'] & { votes?: boolean }>,
  ownRestore: number,
): QuorumRead {
  const found = [...answers.values()];
  const restore = found.reduce((latest, answer) => Math.max(latest, answer.restore), 0);
  const row = newestOf(found, restore);
  const holders = new Set<number>();
  for (const [node, answer] of answers) if (answer.row?.version === row?.version) holders.add(node);
  const acceptors = { has: (node: number) => holders.has(node) && answers.get(node)?.accepted === true };
  const settled =
    !row || found.some(({ watermarkMicros = 0 }) => versionMicros(row.version) <= watermarkMicros);
  const everywhere =
    holders.size === placement.writers(partition).length && found.every(({ votes }) => votes !== false);
  return {
    row,
    holders,
    chosen: settled || placement.isWriteQuorum(partition, acceptors) || everywhere,
    held: settled || placement.isWriteQuorum(partition, holders),
    damaged: found.some(({ damaged }) => damaged),
    restore: Math.max(ownRestore, restore),
    sealMicros: Math.max(...found.map(({ sealMicros }) => sealMicros)),
  };
}

/** The first row that `mergeVersions` would give, without its cost. */
function newestOf(found: readonly { row?: ReplicaRow }[], restore: number): MergedRow | undefined {
  let newest: ReplicaRow | undefined;
  for (const { row } of found) if (row && row.version >= (newest?.version ?? '')) newest = row;
  if (!newest) return undefined;
  const { version } = newest;
  const trashed = found.some(({ row }) => row?.version === version && isFlagged(row, restore));
  return Object.assign(withoutFlag(newest), { trashed });
}

/**
 * The owners' rows of one name, each version once, newest first. A row is in trash if any owner has flagged
 * it since the latest restore that any of them knows of: one that was away cannot hide what was restored.
 */
export function mergeVersions(
  pages: readonly { rows: readonly ReplicaRow[]; restore: number }[],
): MergedRow[] {
  const restore = Math.max(...pages.map((page) => page.restore));
  const merged = new Map<string, MergedRow>();
  for (const { rows } of pages) {
    for (const row of rows) {
      const trashed = isFlagged(row, restore) || merged.get(row.version)?.trashed === true;
      merged.set(row.version, Object.assign(withoutFlag(row), { trashed }));
    }
  }
  return [...merged.values()].sort((a, b) => (a.version < b.version ? 1 : -1));
}

import { isFlagged, type StoredRow } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import { withoutFlag } from '../cluster/rpc-schema.js';
import type { MergedRow } from '../coordinator/quorum-read.js';
import type { ReplicaContext } from '../replica-context.js';

/** A name's version chain as this node has it, newest first. Above the watermark it may lack rows. */
export async function* ownChain({ catalog }: ReplicaContext, head: StoredRow): AsyncGenerator<StoredRow> {
  const chain = new VersionChain();
  for await (const row of catalog.history(head)) {
    if (row.tenure === head.tenure && chain.includes(row)) yield row;
  }
}

export function asMerged({ ownership }: ReplicaContext, rows: StoredRow[]): MergedRow[] {
  return rows.map((row) =>
    Object.assign(withoutFlag(row), { trashed: isFlagged(row, ownership.latestRestore) }),
  );
}

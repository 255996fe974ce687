import { isFlagged, type StoredRow } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import { withoutFlag } from '../cluster/rpc-schema.js';
import type { PastRow } from '../past/histories.js';
import type { ReplicaContext } from '../replica-context.js';

/** A name's version chain as this node has it, newest first. Above the watermark it may lack rows. */
export async function ownChain({ catalog, ownership }: ReplicaContext, head: StoredRow): Promise<PastRow[]> {
  const chain = new VersionChain();
  const rows: PastRow[] = [];
  for await (const row of catalog.history(head)) {
    if (row.tenure !== head.tenure || !chain.includes(row)) continue;
    const trashed = isFlagged(row, ownership.latestRestore);
    rows.push(Object.assign(withoutFlag(row), { trashed, trashDay: row.trashed?.day }));
  }
  return rows;
}

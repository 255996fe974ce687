// One owner's share of a listing: the newest row of each name, tombstones and trash included, since only the
// coordinator can tell which of the owners' rows wins.

import { partitionOf } from '../../../common/layout.js';
import { compareNames, isFlagged, type StoredRow } from '../../catalog/rows/row.js';
import { withoutBlobs } from '../../catalog/rows/versioning.js';
import { RowPageBuilder, type RpcRequest, type RpcResponses } from '../cluster/rpc-schema.js';
import { commonPrefixOf, pastPrefix } from '../common-prefixes.js';
import { visibleOf } from '../coordinator/quorum-read.js';
import type { ReplicaContext } from '../replica-context.js';

/** Once a group has a name that is live here, the rest of it is skipped with a seek. */
export async function listNewestRows(
  context: ReplicaContext,
  args: RpcRequest<'heads'>,
): Promise<RpcResponses['heads']> {
  const { catalog, ownership, host } = context;
  const { space, prefix, reverse } = args;
  const { placement, unsynced, latestRestore: restore, partitions } = ownership;
  const accept = (row: StoredRow): boolean => {
    const partition = partitionOf(row.name);
    return row.tenure === partitions.tenures[partition] && placement.isReader(partition);
  };
  const isLive = (row: StoredRow): boolean =>
    visibleOf({ row: { ...row, trashed: isFlagged(row, restore) } }, host.clock.nowMs()) !== undefined;
  const page = new RowPageBuilder(args.limit);
  const skipped: string[] = [];
  const answer = (more: boolean): RpcResponses['heads'] => ({
    rows: page.rows,
    more,
    restore,
    skipped,
    unsynced,
  });

  for (let { after } = args, seeking = true; seeking;) {
    seeking = false;
    const start = startOf({ ...args, after });
    if (!start) break;
    for await (const row of catalog.heads({ space, from: start.from, reverse, accept })) {
      if (row.name === start.excluded) continue;
      if (!row.name.startsWith(prefix)) break;
      if (page.full) return answer(true);
      page.add(args.depth || row.metadata.parts === undefined ? row : withoutBlobs(row));
      for (const older of args.depth ? await rowsUnder(context, row, args.depth - 1) : []) {
        if (page.large) return { ...answer(true), cutShort: true };
        page.add(older);
      }
      const group = commonPrefixOf(row.name, args);
      if (group !== undefined && isLive(row)) {
        skipped.push(row.name);
        [after, seeking] = [{ name: group, wholeGroup: true }, true];
        break;
      }
    }
  }
  return answer(false);
}

async function rowsUnder(
  { catalog }: ReplicaContext,
  newest: StoredRow,
  count: number,
): Promise<StoredRow[]> {
  const rows: StoredRow[] = [];
  for await (const row of catalog.history(newest, newest.version)) {
    if (rows.length === count) break;
    if (row.tenure === newest.tenure) rows.push(row);
  }
  return rows;
}

/** Where to seek to, and the one name there that is not wanted. Undefined if nothing can follow. */
function startOf({
  prefix,
  reverse,
  after,
}: RpcRequest<'heads'>): { from?: string; excluded?: string } | undefined {
  if (reverse) {
    const end = pastPrefix(prefix);
    const from = after && (end === undefined || compareNames(after.name, end) < 0) ? after.name : end;
    return { from, excluded: from };
  }
  const from = after?.wholeGroup ? pastPrefix(after.name) : (after?.name ?? prefix);
  if (from === undefined) return undefined;
  return { from: compareNames(from, prefix) < 0 ? prefix : from, excluded: after?.name };
}

// One owner's share of a listing: the newest row of each name, tombstones and trash included, since only the
// coordinator can tell which of the owners' rows wins.

import { partitionOf } from '../../common/layout.js';
import { compareNames, isFlagged, isValue, type StoredRow } from '../catalog/row.js';
import { type Answers, type Arguments, Page } from './calls.js';
import { groupOf, pastPrefix } from './groups.js';
import type { Parts } from './parts.js';

/** Once a group has a name that is live here, the rest of it is skipped with a seek. */
export async function readHeads(parts: Parts, args: Arguments<'heads'>): Promise<Answers['heads']> {
  const { catalog, ownership, host } = parts;
  const { space, prefix, reverse } = args;
  const { placement, unsynced, latestRestore: restore, partitions } = ownership;
  const accept = (row: StoredRow): boolean => {
    const partition = partitionOf(row.name);
    return row.tenure === partitions.tenures[partition] && placement.isReader(partition);
  };
  const page = new Page(args.limit);
  const skipped: string[] = [];
  const answer = (more: boolean): Answers['heads'] => ({ rows: page.rows, more, restore, skipped, unsynced });

  for (let { after } = args, seeking = true; seeking;) {
    seeking = false;
    const start = startOf({ ...args, after });
    if (!start) break;
    for await (const row of catalog.heads({ space, from: start.from, reverse, accept })) {
      if (row.name === start.excluded) continue;
      if (!row.name.startsWith(prefix)) break;
      if (page.full) return answer(true);
      page.add(row);
      const group = groupOf(row.name, args);
      if (group !== undefined && isValue(row, host.clock.nowMs()) && !isFlagged(row, restore)) {
        skipped.push(row.name);
        [after, seeking] = [{ name: group, wholeGroup: true }, true];
        break;
      }
    }
  }
  return answer(false);
}

/** Where to seek to, and the one name there that is not wanted. Undefined if nothing can follow. */
function startOf({
  prefix,
  reverse,
  after,
}: Arguments<'heads'>): { from?: string; excluded?: string } | undefined {
  if (reverse) {
    const end = pastPrefix(prefix);
    const from = after && (end === undefined || compareNames(after.name, end) < 0) ? after.name : end;
    return { from, excluded: from };
  }
  const from = after?.wholeGroup ? pastPrefix(after.name) : (after?.name ?? prefix);
  if (from === undefined) return undefined;
  return { from: compareNames(from, prefix) < 0 ? prefix : from, excluded: after?.name };
}

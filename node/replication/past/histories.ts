// The histories of a folder's objects, by quorum and a page at a time. Each node sends the newest few rows of its next
// names, so only a name that must be followed further down costs calls of its own.

import { sleep } from '../../../common/async/clock.js';
import { partitionOf } from '../../../common/layout.js';
import { compareNames, type KeySpace } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import type { ReplicaRow, RpcRequest } from '../cluster/rpc-schema.js';
import { gatherPages } from '../coordinator/listing.js';
import { type MergedRow, mergeVersions } from '../coordinator/quorum-read.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { HISTORY_DEPTH } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';

export type PastRow = MergedRow & {
  /** The earliest day on which an owner flagged it, also if a restore has lifted that flag. */
  trashDay?: number;
};

export type HistoryQuery = Pick<RpcRequest<'heads'>, 'prefix' | 'after' | 'reverse' | 'limit'> & {
  space?: KeySpace;
};

export interface HistoryPage {
  histories: History[];
  /** The last name that the page covers. Absent at the end of the folder. */
  next: string | undefined;
}

/** One name's version chain, newest first. It is fetched only as far as it is read. */
export class History {
  readonly newest: PastRow;
  /** Whether a majority of the owners was seen to have the newest row. */
  readonly held: boolean;
  readonly #rows: QuorumRows;
  readonly #known: PastRow[];
  readonly #complete: boolean;
  /** How many rows had to be fetched for this name alone. */
  cost = 0;

  constructor(rows: QuorumRows, known: PastRow[], { complete = false, held = false } = {}) {
    this.newest = known[0]!;
    this.held = held;
    this.#rows = rows;
    this.#known = known;
    this.#complete = complete;
  }

  /** All of it. A versioned name is read anew, since all its pages must come from the same owners. */
  async *chain(): AsyncGenerator<MergedRow> {
    for await (const row of this.#complete ? this.#known : this.#rows.chain(this.newest)) {
      if (!this.#complete) this.cost++;
      yield row;
    }
  }

  async find(test: (row: PastRow) => boolean): Promise<PastRow | undefined> {
    const found = this.#known.find(test);
    if (found || this.#complete) return found;
    for await (const row of this.#rows.chain(this.#known.at(-1)!, 4 * HISTORY_DEPTH)) {
      this.cost++;
      if (test(row)) return row;
    }
    return undefined;
  }
}

export async function readHistories(
  context: ReplicaContext,
  rows: QuorumRows,
  query: HistoryQuery,
): Promise<HistoryPage> {
  // A node that answers itself from its cache would otherwise keep its other requests waiting.
  await sleep(context.host.clock, 0);
  const args = { space: 'object', ...query, delimiter: '', depth: HISTORY_DEPTH } as const;
  const shares = await rows.withRetries(async (placement) => {
    await rows.expectUnsettled(placement);
    return gatherPages(context, placement, args);
  });
  const inOrder = (a: string, b: string): number => (query.reverse ? -1 : 1) * compareNames(a, b);
  const [next] = shares.flatMap(({ rows, more }) => (more ? (rows.at(-1)?.name ?? []) : [])).sort(inOrder);
  const restore = Math.max(...shares.map((share) => share.restore));

  const copiesByName = new Map<string, ReplicaRow[][]>();
  for (const share of shares) {
    const unsynced = new Set(share.unsynced);
    let copy: ReplicaRow[] = [];
    for (const row of share.rows) {
      if (next !== undefined && inOrder(row.name, next) > 0) break;
      if (unsynced.size > 0 && unsynced.has(partitionOf(row.name))) continue;
      if (copy[0]?.name !== row.name) {
        copiesByName.set(row.name, [...(copiesByName.get(row.name) ?? []), (copy = [])]);
      }
      copy.push(row);
    }
  }
  const { writeQuorum } = context.ownership.placement;
  const cutShort = new Set(shares.flatMap((share) => (share.cutShort ? share.rows.slice(-1) : [])));
  const histories = [...copiesByName]
    .sort(([a], [b]) => inOrder(a, b))
    .map(([, copies]) => mergeCopies(rows, copies, { restore, majority: writeQuorum, cutShort }));
  return { histories, next };
}

function mergeCopies(
  rows: QuorumRows,
  copies: ReplicaRow[][],
  { restore, majority, cutShort }: { restore: number; majority: number; cutShort: Set<ReplicaRow> },
): History {
  // Under the last row of a copy that may go on, that owner has not been heard.
  const horizon = copies
    .flatMap((copy) => (copy[HISTORY_DEPTH - 1] ?? copy.find((row) => cutShort.has(row)))?.version ?? [])
    .sort()
    .at(-1);
  const all = copies.flat();
  const chain = new VersionChain();
  const known: PastRow[] = mergeVersions([{ rows: all, restore }]).filter(
    (row) => row.version >= (horizon ?? '') && chain.includes(row),
  );
  for (const { version, trashed } of all) {
    const row = trashed && known.find((each) => each.version === version);
    if (row) row.trashDay = Math.min(row.trashDay ?? Infinity, trashed.day);
  }
  const holders = copies.filter(([newest]) => newest?.version === known[0]?.version);
  return new History(rows, known, { complete: horizon === undefined, held: holders.length >= majority });
}

// A listing across the cluster. Every node gives its next few names; they are merged as far as all of them
// have been heard, and for each name the highest version wins. It fails unless every partition has its quorum.

import { partitionOf } from '../../../common/layout.js';
import { compareNames, type KeySpace, type Row } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { ALL_PARTITIONS, type PackedPartitionVersions } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import type { ReplicaRow, RpcRequest, RpcResponses } from '../cluster/rpc-schema.js';
import { quorumError, scatterGather } from '../cluster/scatter-gather.js';
import { isStale, unpackAllMarks } from '../cluster/sync-state.js';
import { commonPrefixOf } from '../common-prefixes.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { mergeVersions, visibleOf } from './quorum-read.js';
import type { QuorumRows } from './quorum-rows.js';

export interface ListOptions {
  prefix?: string;
  delimiter?: string;
  after?: string;
  limit: number;
  reverse?: boolean;
}

export interface Listing {
  /** Those of objects may lack their blobs. */
  rows: Row[];
  prefixes: string[];
  next?: string;
}

/** The caller may want only the first few. */
const FIRST_PAGE_ROWS = 64;

type NodePage = RpcResponses['heads'];
type ListCursor = RpcRequest<'heads'>['after'];
/** A live row, or a group that has one. */
type Entry = Row | string;

export async function list(
  context: ReplicaContext,
  rows: QuorumRows,
  space: KeySpace,
  options: ListOptions,
): Promise<Listing> {
  const { prefix = '', delimiter = '', reverse = false, limit } = options;
  const query = { space, prefix, delimiter, reverse };
  const entries: Entry[] = [];
  let after = options.after ? cursorAt(commonPrefixOf(options.after, query), options.after) : undefined;
  const { nodes, replicationFactor } = context.ownership.placement.view.layout.current;
  // One entry more than the page tells whether there is a next. Batches grow while tombstones fill them.
  for (let batch = Math.ceil((limit * replicationFactor) / nodes) + 8; entries.length <= limit; batch *= 2) {
    const args = { ...query, after, limit: Math.min(batch, PAGE_ROWS) };
    const shares = await rows.withRetries(async (placement) => {
      await rows.expectUnsettled(placement);
      return gatherPages(context, placement, args);
    });
    after = mergePages(shares, args, context.host.clock.nowMs(), entries);
    if (!after) break;
  }
  const page = entries.slice(0, limit);
  const last = entries.length > limit ? page.at(-1) : undefined;
  return {
    rows: page.filter((entry) => typeof entry !== 'string'),
    prefixes: page.filter((entry) => typeof entry === 'string'),
    next: typeof last === 'string' ? last : last?.name,
  };
}

/** Every live row under the prefix, fetched a page at a time. */
export async function* listAll(
  context: ReplicaContext,
  rows: QuorumRows,
  space: KeySpace,
  { prefix, after }: Pick<ListOptions, 'prefix' | 'after'> = {},
): AsyncGenerator<Row> {
  for (let limit = FIRST_PAGE_ROWS; ; limit = PAGE_ROWS) {
    const page = await list(context, rows, space, { prefix, after, limit });
    yield* page.rows;
    if (page.next === undefined) return;
    after = page.next;
  }
}

function cursorAt(group: string | undefined, name: string): ListCursor {
  return { name: group ?? name, wholeGroup: group !== undefined };
}

export async function gatherPages(
  { host, peers }: ReplicaContext,
  placement: Placement,
  args: RpcRequest<'heads'>,
): Promise<NodePage[]> {
  const { members, readQuorum } = placement;
  const { replicationFactor } = placement.view.layout.current;
  const isQuorum = (shares: ReadonlyMap<number, NodePage>, lastResort: boolean): boolean => {
    const voters = new Map(
      [...withStaleAsUnsynced(shares)].flatMap(([node, { starting, unsynced }]) =>
        starting && !lastResort ? [] : [[node, new Set(unsynced)] as const],
      ),
    );
    return ALL_PARTITIONS.every(
      (partition) =>
        placement.readers(partition).filter((node) => voters.get(node)?.has(partition) === false).length >=
        readQuorum,
    );
  };
  const first = members.length - (replicationFactor - readQuorum);
  const { reached, answers, failures } = await scatterGather<NodePage>(host.clock, {
    nodes: peers.inOrder(placement, members),
    first,
    ask: (node) => peers.call(placement, node, 'heads', args),
    enough: (shares) => shares.size >= readQuorum && isQuorum(shares, false),
    onSlow: (node) => peers.suspect(node),
  });
  const shares = withStaleAsUnsynced(answers);
  if (reached || isQuorum(answers, true)) return [...shares.values()];
  for (const [node, { unsynced }] of shares) {
    if (unsynced.length > 0) failures.set(node, 'it is still resyncing');
  }
  throw quorumError(placement, `A listing needs ${readQuorum} owners of every partition`, failures);
}

/** A share has no vote in the partitions for which another share shows that its node has gone back in time. */
function withStaleAsUnsynced(shares: ReadonlyMap<number, NodePage>): ReadonlyMap<number, NodePage> {
  const marksOf = (packed: PackedPartitionVersions[]): number[] => packed.flat().map(([micros]) => micros);
  const all = [...shares.values()];
  const [watermarks, confirmed] = [
    marksOf(all.map((share) => share.watermarks ?? [])),
    marksOf(all.map((share) => share.confirmed ?? [])),
  ];
  const lowest = {
    sealMicros: Math.min(...all.map(({ sealMicros = Infinity }) => sealMicros)),
    watermarkMicros: Math.min(...watermarks),
  };
  if (
    !isStale(lowest, { watermarkMicros: Math.max(...watermarks), confirmedMicros: Math.max(...confirmed) })
  ) {
    return shares;
  }
  const marks = all.map(unpackAllMarks);
  return new Map(
    [...shares].map(([node, share], index) => {
      const own = marks[index]!;
      const stale = own.watermarks.partitions.filter((partition) =>
        marks.some((other) => isStale(own.marksOf(partition), other.marksOf(partition))),
      );
      return [node, { ...share, unsynced: [...share.unsynced, ...stale] }];
    }),
  );
}

/** Adds what the shares settle to the entries. Returns where to go on, unless the listing is complete. */
function mergePages(
  shares: NodePage[],
  args: RpcRequest<'heads'>,
  nowMs: number,
  entries: Entry[],
): ListCursor {
  const candidates = new Map<string, ReplicaRow[]>();
  for (const share of shares) {
    const unsynced = new Set(share.unsynced);
    for (const row of share.rows) {
      const votes = candidates.get(row.name) ?? [];
      if (unsynced.size === 0 || !unsynced.has(partitionOf(row.name))) votes.push(row);
      candidates.set(row.name, votes);
    }
  }
  const restore = Math.max(...shares.map((share) => share.restore));
  const horizons = new Set(shares.flatMap(({ rows, more }) => (more ? (rows.at(-1)?.name ?? []) : [])));
  const skipped = new Set(shares.flatMap((share) => share.skipped));
  const direction = args.reverse ? -1 : 1;

  for (const [name, rows] of [...candidates].sort(([a], [b]) => direction * compareNames(a, b))) {
    const group = commonPrefixOf(name, args);
    const row = visibleOf({ row: mergeVersions([{ rows, restore }])[0] }, nowMs);
    if (row && (group === undefined || group !== entries.at(-1))) entries.push(group ?? asClientsSee(row));
    const groupListed = group !== undefined && group === entries.at(-1);
    // A node skipped the rest of this group for a row that lost the vote, so it must be asked for that rest.
    if (horizons.has(name) || (skipped.has(name) && !groupListed)) {
      return cursorAt(groupListed ? group : undefined, name);
    }
  }
  return undefined;
}

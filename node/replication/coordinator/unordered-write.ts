// A write at feature level 1, where owners make no promises. It reads the newest row and sends one above it. Of two
// racing writes both may succeed, and the higher version wins.

import { partitionOf } from '../../../common/layout.js';
import { makeVersion, type Row, type RowAddress, versionMicros } from '../../catalog/rows/row.js';
import { isRpcError } from '../cluster/rpc-schema.js';
import { writeQuorumError, scatterGather } from '../cluster/scatter-gather.js';
import type { ReplicaContext } from '../replica-context.js';
import { type Change, type ChangeOutcome, rowOf } from './change.js';
import { transferDeadlineMs } from './outgoing-blob.js';
import type { BlobSource } from './paxos-rounds.js';
import type { QuorumRead } from './quorum-read.js';
import type { QuorumRows } from './quorum-rows.js';

/** Undefined if the owners have sealed the version, so that it must begin again. */
export async function writeUnordered(
  context: ReplicaContext,
  rows: QuorumRows,
  address: RowAddress,
  change: Change,
): Promise<ChangeOutcome | undefined> {
  const { host } = context;
  const quorumRead = await rows.find(address);
  // A delete that finds a tombstone on too few owners writes another, so that its answer is durable.
  const draft =
    (await change.decide(quorumRead)) ?? (quorumRead.held ? undefined : change.fence?.(quorumRead));
  if (!draft) return { quorumRead };
  const nowMs = host.clock.nowMs();
  // Skip one version. A restore writes at newest + 1, so a client's write that races with it always sorts higher,
  // even if this node's clock is slow.
  const micros = Math.max(Math.floor(nowMs) * 1000, lowestNextMicros(quorumRead) + 1);
  const row = rowOf(
    draft,
    change.unorderedVersion?.(quorumRead) ?? makeVersion(micros, host.randomBytes(5)),
    nowMs,
  );
  return (await send(context, rows, row, (await change.bytes?.(row)) ?? {}))
    ? { quorumRead, written: row }
    : undefined;
}

/** Above the newest row whatever the clocks say, and above what the owners have sealed. */
export function lowestNextMicros({ row, sealMicros }: Pick<QuorumRead, 'row' | 'sealMicros'>): number {
  return Math.max(row ? versionMicros(row.version) : 0, sealMicros) + 1;
}

function send(
  { host, peers, ownership }: ReplicaContext,
  rows: QuorumRows,
  row: Row,
  { payload, holders = [] }: BlobSource,
): Promise<boolean> {
  const partition = partitionOf(row.name);
  const options = { deadlineMs: transferDeadlineMs(row) };
  let vouched = false;
  return rows.withRetries(async (placement) => {
    for (;;) {
      const args = { row, vouched, holders: [...holders], payload };
      const { reached, answers, failures } = await scatterGather(host.clock, {
        nodes: placement.writers(partition),
        ask: (node) => peers.call(placement, node, 'write', args, options),
        enough: (answers) => placement.isWriteQuorum(partition, answers),
      });
      // If the level rose meanwhile, an owner may have stored the row as a mere copy, under a write that skips it.
      const isVoid =
        ownership.placement.ordersWrites &&
        (!reached || [...answers.values()].some(({ accepted }) => !accepted));
      if (isVoid) return false;
      if (reached) return true;
      if (![...failures.values()].some((error) => isRpcError(error, 'sealed'))) {
        throw writeQuorumError(placement, 'A write needs a majority of its owners', failures);
      }
      // The seal came between two owners. Repair would spread this row, so a second one would be a duplicate.
      if (vouched || ![...answers.values()].some(({ vouches }) => vouches)) return false;
      vouched = true;
    }
  });
}

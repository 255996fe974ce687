// For counting across the cluster: each partition is given to one owner, so each row counts once.

import type { ReplicaContext } from '../replica-context.js';
import { ALL_PARTITIONS, packSet } from './partition-set.js';
import type { Placement } from './placement.js';
import { quorumError, scatterGather } from './scatter-gather.js';
import { askSyncState } from './sync-state.js';

/** `ask` is given a node and its packed partitions. `purpose` begins the message if some partition has no owner. */
export async function askEachPartitionOnce(
  context: ReplicaContext,
  placement: Placement,
  purpose: string,
  ask: (node: number, partitions: string) => Promise<void>,
): Promise<void> {
  const { clock } = context.host;
  const needed = `${purpose} needs an owner of every partition`;
  const syncStates = await scatterGather(clock, {
    nodes: placement.members,
    ask: async (node) => (await askSyncState(context, placement, node)).watermarks,
    enough: () => false,
  });
  const counters = ALL_PARTITIONS.map((partition) =>
    placement.readers(partition).find((node) => syncStates.answers.get(node)?.has(partition)),
  );
  if (counters.includes(undefined)) throw quorumError(placement, needed, syncStates.failures);
  const { failures } = await scatterGather(clock, {
    nodes: placement.members.filter((node) => counters.includes(node)),
    ask: (node) => ask(node, packSet(ALL_PARTITIONS.filter((partition) => counters[partition] === node))),
    enough: () => false,
  });
  if (failures.size > 0) throw quorumError(placement, needed, failures);
}

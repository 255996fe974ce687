// Which partitions have their quorum, and how many more pods the cluster can spare.

import { type Layout, majorityOf, ownersOf, PARTITIONS, type Topology } from '../../common/layout.js';
import type { PlanContext, PlannedNode } from './plan-context.js';

/** How many partitions lack a majority of owners that count. */
export function partitionsWithoutMajority(topology: Topology, counts: (ordinal: number) => boolean): number {
  const counted = Array.from({ length: topology.nodes }, (_, ordinal) => counts(ordinal));
  if (counted.filter((each) => !each).length <= spareOwners(topology)) return 0;
  let lacking = 0;
  for (let partition = 0; partition < PARTITIONS; partition++) {
    const owners = ownersOf(topology, partition);
    if (owners.filter((ordinal) => counted[ordinal]).length < majorityOf(owners.length)) lacking++;
  }
  return lacking;
}

/** A verifier is not on the path of a request, so only the writers matter. */
export function unavailablePartitions(nodes: PlannedNode[], { current, next }: Layout): number {
  const answers = (ordinal: number): boolean => nodes[ordinal]?.writer?.directive !== undefined;
  // During a change of layout, a node's unsynced partitions are those that it is about to own.
  const reads = (ordinal: number): boolean =>
    answers(ordinal) && (next !== undefined || nodes[ordinal]?.writer?.sync.unsyncedPartitions === 0);
  return Math.max(
    partitionsWithoutMajority(current, reads),
    next ? partitionsWithoutMajority(next, answers) : 0,
  );
}

/**
 * How many pods may be down while all the others are in sync. With fewer than three owners none can be spared; one may
 * go all the same, or its host could never be drained.
 */
export function sparePods(layout: Layout | undefined): number {
  if (!layout) return 1;
  return Math.max(1, Math.min(spareOwners(layout.current), spareOwners(layout.next ?? layout.current)));
}

/**
 * Kubernetes itself counts the pods that are not ready. It cannot see that a ready one is still catching up, so each of
 * those is taken off the budget, from before it becomes ready. While the bus is down the last budget stays.
 */
export function planDisruptionBudget({ status, nodes, input }: PlanContext): void {
  if (input.busProblem) return;
  const catchingUp = nodes.filter(
    ({ status, pod, writer }) => !status.inSync && (pod?.ready === true || writer),
  );
  status.maxUnavailable = Math.max(0, sparePods(status.layout) - catchingUp.length);
}

function spareOwners({ replicationFactor }: Topology): number {
  return replicationFactor - majorityOf(replicationFactor);
}

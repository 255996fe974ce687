// Holds the nodes of `spec.stoppedNodes` stopped, so that fsck can have their volumes. The quorum is not checked: a
// person asked, and a cluster of one node needs fsck too.

import type { Pod } from '../platform.js';
import { listOf, type PlanContext, type PlannedNode } from './plan-context.js';

/** How long a stop waits for a node that a roll-out has taken down, and that may never come back. */
const RESTART_MS = 90_000;

/** Returns the pods to replace by ones that are stopped, or that run again. */
export function planStoppedNodes(context: PlanContext): Pod[] {
  const { spec, nodes } = context;
  const unknown = (spec.stoppedNodes ?? []).filter((name) => !nodes.some((node) => node.name === name));
  if (unknown.length > 0) {
    context.stall(
      'InvalidSpec',
      `spec.stoppedNodes: there is no node ${listOf(unknown)}; the nodes are ${listOf(nodes)}`,
    );
  }
  const stopping = nodes.filter(({ toStop, status }) => toStop && !status.stopped);
  if (stopping.length > 0) context.wait('Stopping', `waiting for ${listOf(stopping)} to stop`);
  const resuming = nodes.filter(({ toStop, pod }) => !toStop && pod?.stopped);
  if (resuming.length > 0) context.wait('Starting', `waiting for ${listOf(resuming)} to start`);
  return nodes.filter((node) => isToBeReplaced(context, node)).flatMap(({ pod }) => pod ?? []);
}

function isToBeReplaced(context: PlanContext, { toStop, pod }: PlannedNode): boolean {
  if (!toStop) return pod?.stopped === true;
  // A stopped pod is left to its fsck, unless it cannot run and the new spec may be what mends it.
  const isWrong = !pod?.stopped || (pod.outdated && pod.problem !== undefined);
  return isWrong && !awaitsRestart(context);
}

/** Whoever stops a node cannot foresee which other one a roll-out has down at that moment. */
function awaitsRestart({ status: { restarting }, nodes, input }: PlanContext): boolean {
  if (!restarting || input.nowMs - Date.parse(restarting.since) >= RESTART_MS) return false;
  return nodes.some(({ name, toStop }) => name === restarting.node && !toStop);
}

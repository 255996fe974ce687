// Holds the nodes of `spec.stoppedNodes` stopped, so that fsck can have their volumes. The quorum is not checked: a
// person asked, and a cluster of one node needs fsck too.

import type { Pod } from '../platform.js';
import { listOf, type PlanContext } from './plan-context.js';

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
  return nodes.flatMap(({ toStop, pod }) => (pod && toStop !== (pod.stopped ?? false) ? pod : []));
}

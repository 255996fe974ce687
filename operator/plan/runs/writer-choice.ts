// Chooses the writer for work that any one of them can do for the whole cluster.

import { isSkewed } from '../node-status.js';
import { isInSync, isUnresponsive, type PlanContext, type PlannedNode } from '../plan-context.js';

/** A healthy writer if there is one. The search begins after `previous`, so that attempts go round the nodes. */
export function chooseWriter({ nodes, status }: PlanContext, previous?: string): PlannedNode | undefined {
  const next = nodes.findIndex(({ name }) => name === previous) + 1;
  const usable = [...nodes.slice(next), ...nodes.slice(0, next)].filter(
    (node) => isUsable(node) && !isSkewed(node),
  );
  const isHealthy = (node: PlannedNode): boolean =>
    isInSync(node, status.layout?.number) && !node.writer?.disk && !node.pod?.outdated;
  return usable.find(isHealthy) ?? usable[0];
}

/** Whether work that the node was given has to go to another. While the bus is down, silence says nothing. */
export function isLost({ nodes, input }: PlanContext, name: string): boolean {
  return !input.busProblem && !nodes.some((node) => node.name === name && isUsable(node));
}

function isUsable(node: PlannedNode): boolean {
  return node.writer?.directive !== undefined && !node.ignoresDirectives && !isUnresponsive(node);
}

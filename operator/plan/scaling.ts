// Scaling. New nodes start first. The layout then holds both topologies while the data is copied, and switches to the
// new one when all of its nodes have caught up. A node is stopped only once those that stay have the final layout.

import {
  isSameTopology,
  type Layout,
  majorityOf,
  ownersOf,
  PARTITIONS,
  type Topology,
} from '../../common/layout.js';
import { listOf, type PlanContext, type PlannedNode } from './plan-context.js';
import { owesRestore } from './restore.js';
import { nodeCountOf } from './volume-adoption.js';

/** Never falls until every node that stays has reported the final layout. */
export function nodesToRun(context: PlanContext, layout: Layout, wanted: Topology | undefined): number {
  const needed = Math.max(nodeCountOf(layout), wanted?.nodes ?? 0);
  const drained = !layout.next && lagging(context.nodes.slice(0, layout.current.nodes), layout).length === 0;
  return drained ? needed : Math.max(needed, context.nodes.length);
}

export function planLayout(context: PlanContext, layout: Layout, asked: Topology | undefined): void {
  const { number, current, next } = layout;
  const wanted = asked ?? next ?? current;
  if (next && !isSameTopology(next, wanted)) {
    context.status.layout = { number: number + 1, current };
    context.note('ScalingCalledOff', `no longer moving to ${describe(next)}`);
    context.wait('Scaling', `scaling: going back to ${describe(current)}`);
  } else if ((next || !isSameTopology(current, wanted)) && awaitsRestore(context, current, wanted)) {
    context.wait('Scaling', `scaling to ${describe(wanted)}: waiting for the restore`);
  } else if (next) {
    finishChange(context, layout, next);
  } else if (!isSameTopology(current, wanted)) {
    beginChange(context, layout, wanted);
  } else if (context.nodes.length > current.nodes) {
    const waitingFor = listOf(lagging(context.nodes.slice(0, current.nodes), layout));
    const leaving = listOf(context.nodes.slice(current.nodes));
    context.wait('Scaling', `scaling: ${leaving} will stop once ${waitingFor} has the new layout`);
  }
}

/** Each owner restores from its own trash, so none may lose a partition before it has. */
function awaitsRestore(context: PlanContext, current: Topology, wanted: Topology): boolean {
  const { replicationFactor } = current;
  const pending = context.nodes.filter((node) => owesRestore(context, node));
  const away = context.nodes.slice(0, current.nodes).filter(({ writer }) => !writer);
  // A node that is gone for good can be scaled away, unless no other owner is left to restore in its place.
  if (away.filter((node) => pending.includes(node)).length >= replicationFactor) return true;
  const restoring = pending.filter(({ writer }) => writer);
  if (away.length <= replicationFactor - majorityOf(replicationFactor)) return restoring.length > 0;
  // Without a majority no restore can finish, and scaling the lost nodes away is what lets it.
  return restoring.some(({ ordinal }) => losesPartition(ordinal, current, wanted));
}

function losesPartition(ordinal: number, from: Topology, to: Topology): boolean {
  for (let partition = 0; partition < PARTITIONS; partition++) {
    if (ownersOf(from, partition).includes(ordinal) && !ownersOf(to, partition).includes(ordinal)) {
      return true;
    }
  }
  return false;
}

/** During a change writes need a majority of the new owners too, so all of them must be there before it begins. */
function beginChange(context: PlanContext, layout: Layout, wanted: Topology): void {
  const waitingFor = lagging(context.nodes.slice(0, wanted.nodes), layout);
  if (waitingFor.length > 0) {
    return context.wait(
      'Scaling',
      `scaling to ${describe(wanted)}: waiting for ${listOf(waitingFor)} to be up`,
    );
  }
  context.status.layout = { number: layout.number + 1, current: layout.current, next: wanted };
  context.note('Scaling', `moving from ${describe(layout.current)} to ${describe(wanted)}`);
  context.wait('Scaling', `scaling to ${describe(wanted)}: starting to copy`);
}

function finishChange(context: PlanContext, layout: Layout, next: Topology): void {
  const copying = context.nodes
    .slice(0, next.nodes)
    .filter(({ writer }) => writer?.sync.caughtUpLayout !== layout.number);
  if (copying.length > 0) {
    const left = copying.reduce((sum, { writer }) => sum + (writer?.sync.unsyncedPartitions ?? 0), 0);
    const message = `waiting for ${listOf(copying)} to catch up, with ${left} partitions to go`;
    return context.wait('Scaling', `scaling to ${describe(next)}: ${message}`);
  }
  context.status.layout = { number: layout.number + 1, current: next };
  context.note('Scaled', `the data is on ${describe(next)}`);
  context.wait('Scaling', `scaling to ${describe(next)}: settling`);
}

function lagging(nodes: PlannedNode[], layout: Layout): PlannedNode[] {
  return nodes.filter(({ pod, writer }) => !pod?.ready || writer?.directive?.layout.number !== layout.number);
}

function describe({ nodes, replicationFactor, domains }: Topology): string {
  const spread = domains ? ` in ${new Set(domains).size} failure domains` : '';
  return `${nodes} ${nodes === 1 ? 'node' : 'nodes'}${spread} with replication factor ${replicationFactor}`;
}

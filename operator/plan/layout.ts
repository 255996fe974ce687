// Scaling. New nodes start first; the layout then names both shapes while the data is copied, and settles on the
// new one when all of its nodes have caught up. A node is stopped only once those that stay have settled.

import { type Layout, majorityOf, ownersOf, PARTITIONS, type Shape } from '../../common/layout.js';
import { spanOf } from './adoption.js';
import { listOf, type Node, type Pass } from './pass.js';
import { owesRestore } from './restore.js';

/** Before the layout's nodes are known to have settled, no node that runs is stopped. */
export function nodesToRun(pass: Pass, layout: Layout, wanted: Shape | undefined): number {
  const needed = Math.max(spanOf(layout), wanted?.nodes ?? 0);
  const drained = !layout.next && lagging(pass.nodes.slice(0, layout.current.nodes), layout).length === 0;
  return drained ? needed : Math.max(needed, pass.nodes.length);
}

export function planLayout(pass: Pass, layout: Layout, asked: Shape | undefined): void {
  const { number, current, next } = layout;
  const wanted = asked ?? next ?? current;
  if (next && !isSameShape(next, wanted)) {
    pass.status.layout = { number: number + 1, current };
    pass.note('ScalingCalledOff', `no longer moving to ${describe(next)}`);
    pass.wait('Scaling', `scaling: going back to ${describe(current)}`);
  } else if ((next || !isSameShape(current, wanted)) && awaitsRestore(pass, current, wanted)) {
    pass.wait('Scaling', `scaling to ${describe(wanted)}: waiting for the restore`);
  } else if (next) {
    finishChange(pass, layout, next);
  } else if (!isSameShape(current, wanted)) {
    beginChange(pass, layout, wanted);
  } else if (pass.nodes.length > current.nodes) {
    const waitingFor = listOf(lagging(pass.nodes.slice(0, current.nodes), layout));
    const leaving = listOf(pass.nodes.slice(current.nodes));
    pass.wait('Scaling', `scaling: ${leaving} will stop once ${waitingFor} has the new layout`);
  }
}

/** Each owner restores from its own trash, so none may lose a partition before it has. */
function awaitsRestore(pass: Pass, current: Shape, wanted: Shape): boolean {
  const { replicationFactor } = current;
  const pending = pass.nodes.filter((node) => owesRestore(pass, node));
  const away = pass.nodes.slice(0, current.nodes).filter(({ writer }) => !writer);
  // A node that is gone for good can be scaled away, unless no other owner is left to restore in its place.
  if (away.filter((node) => pending.includes(node)).length >= replicationFactor) return true;
  const restoring = pending.filter(({ writer }) => writer);
  if (away.length <= replicationFactor - majorityOf(replicationFactor)) return restoring.length > 0;
  // Without a majority no restore can finish, and scaling the lost nodes away is what lets it.
  return restoring.some(({ ordinal }) => losesPartition(ordinal, current, wanted));
}

function losesPartition(ordinal: number, from: Shape, to: Shape): boolean {
  for (let partition = 0; partition < PARTITIONS; partition++) {
    if (ownersOf(from, partition).includes(ordinal) && !ownersOf(to, partition).includes(ordinal)) {
      return true;
    }
  }
  return false;
}

/** During a change writes need a majority of the new owners too, so all of them must be there before it begins. */
function beginChange(pass: Pass, layout: Layout, wanted: Shape): void {
  const waitingFor = lagging(pass.nodes.slice(0, wanted.nodes), layout);
  if (waitingFor.length > 0) {
    return pass.wait('Scaling', `scaling to ${describe(wanted)}: waiting for ${listOf(waitingFor)} to be up`);
  }
  pass.status.layout = { number: layout.number + 1, current: layout.current, next: wanted };
  pass.note('Scaling', `moving from ${describe(layout.current)} to ${describe(wanted)}`);
  pass.wait('Scaling', `scaling to ${describe(wanted)}: starting to copy`);
}

function finishChange(pass: Pass, layout: Layout, next: Shape): void {
  const copying = pass.nodes
    .slice(0, next.nodes)
    .filter(({ writer }) => writer?.sync.caughtUpLayout !== layout.number);
  if (copying.length > 0) {
    const left = copying.reduce((sum, { writer }) => sum + (writer?.sync.unsyncedPartitions ?? 0), 0);
    const message = `waiting for ${listOf(copying)} to catch up, with ${left} partitions to go`;
    return pass.wait('Scaling', `scaling to ${describe(next)}: ${message}`);
  }
  pass.status.layout = { number: layout.number + 1, current: next };
  pass.note('Scaled', `the data is on ${describe(next)}`);
  pass.wait('Scaling', `scaling to ${describe(next)}: settling`);
}

function lagging(nodes: Node[], layout: Layout): Node[] {
  return nodes.filter(({ pod, writer }) => !pod?.ready || writer?.directive?.layout.number !== layout.number);
}

function isSameShape(a: Shape, b: Shape): boolean {
  return a.nodes === b.nodes && a.replicationFactor === b.replicationFactor;
}

function describe({ nodes, replicationFactor }: Shape): string {
  return `${nodes} ${nodes === 1 ? 'node' : 'nodes'} with replication factor ${replicationFactor}`;
}

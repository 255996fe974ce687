// Replaces outdated pods one at a time. The one that is down is named in the status before it is touched, so
// neither its last reports nor a change of operator can let a second one go down beside it. A sound pod goes only when
// all the others are healthy. A failing one goes first and on easier terms, since the new spec may be what mends it.

import type { Report } from '../../common/bus/messages.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { Pod } from '../platform.js';
import {
  hasAppliedDirective,
  isInJob,
  isInSync,
  isReachable,
  isUnhealthyFor,
  listOf,
  type PlanContext,
  type PlannedNode,
} from './plan-context.js';

/** A node that has been unhealthy for this long is not merely starting, or taking a new layout. */
const STUCK_MS = 60_000;

/** Returns the pods to restart. */
export function planUpgrade(context: PlanContext): Pod[] {
  const { status, nodes, input } = context;
  const down = nodes.find(({ name }) => name === status.restarting?.node);
  if (!down || isHealthy(context, down)) status.restarting = undefined;

  // A stopped pod may be in the middle of an fsck, and is replaced anyway when it is let go.
  const outdated = nodes.filter(({ pod, toStop }) => pod?.outdated && !pod.stopped && !toStop);
  const idle = outdated.filter((node) => servesNobody(context, node));
  const candidates = outdated.filter(
    (node) =>
      isItsTurn(context, node, down) && (node.writer ?? (isFailing(context, node) && !input.busProblem)),
  );
  const free = candidates.filter((node) => !idle.includes(node) && !blockedReason(context, node));
  const next = free.findLast((node) => isFailing(context, node)) ?? free.at(-1);
  if (next?.pod && next.pod.id !== status.restarting?.podId) {
    status.restarting = {
      node: next.name,
      since: context.now,
      podId: next.pod.id,
      writerStartedAt: startOf(next.writer),
      verifierStartedAt: startOf(next.verifier),
    };
    context.note('Restarting', `restarting ${next.name} with the new image or resources`);
  }

  const [first] = candidates;
  const waitingFor = status.restarting
    ? `${status.restarting.node} to be back and in sync`
    : ((first && blockedReason(context, first)) ?? `${listOf(outdated)} to report`);
  if (status.restarting || outdated.length > 0) {
    context.wait('Upgrading', `upgrade: ${outdated.length} outdated, waiting for ${waitingFor}`);
  }
  const isChosen = ({ name, pod }: PlannedNode): boolean =>
    name === status.restarting?.node && pod?.id === status.restarting.podId;
  return nodes.filter((node) => idle.includes(node) || isChosen(node)).flatMap(({ pod }) => pod ?? []);
}

/** Such a pod loses nothing by a restart, so it need not wait for its turn. */
function servesNobody({ status }: PlanContext, { pod, writer, writerTooOld }: PlannedNode): boolean {
  return writerTooOld === true || (!pod?.ready && (!status.layout || (!writer && !pod?.writerReady)));
}

function isItsTurn(context: PlanContext, node: PlannedNode, down: PlannedNode | undefined): boolean {
  const { restarting } = context.status;
  // If the node being restarted is outdated again, the spec was corrected after a bad release.
  if (!restarting || node === down) return true;
  // The last pod is back, but may be unable to get in sync until those that are stuck have the new spec too.
  const isBack =
    down !== undefined && isUp(down) && context.input.nowMs - Date.parse(restarting.since) >= STUCK_MS;
  return isBack && isStuck(context, node);
}

function blockedReason(context: PlanContext, node: PlannedNode): string | undefined {
  const failing = isFailing(context, node);
  if (context.status.layout?.next && !failing) return 'the data to be moved';
  const blocks = (other: PlannedNode): boolean => {
    if (other.toStop) return true;
    // Two nodes that both stay out of sync would wait for each other for ever. One that is down is replaced first.
    const waitsToo = isUp(other) || (other.pod?.outdated === true && !servesNobody(context, other));
    if (waitsToo && isStuck(context, node) && isStuck(context, other)) return false;
    return !isServing(context, other) || (!failing && !isHealthy(context, other));
  };
  const blocking = context.nodes.filter((other) => other !== node && blocks(other));
  if (blocking.length > 0) return `${listOf(blocking)} to be in sync`;
  // A job may be waiting for the very verifier that is failing.
  return isInJob(node) && !failing ? `the GC job of ${node.name} to end` : undefined;
}

function isUp(node: PlannedNode): boolean {
  const { pod } = node;
  return isReachable(node) && pod?.ready === true && !pod.problem && !pod.justStarted;
}

function isHealthy({ status }: PlanContext, node: PlannedNode): boolean {
  return isUp(node) && isInSync(node, status.layout?.number);
}

/** Its writer counts towards the quorum, whatever its verifier does. */
function isServing({ status }: PlanContext, node: PlannedNode): boolean {
  const takesRequests = node.pod?.ready === true || node.pod?.writerReady === true;
  return takesRequests && isInSync(node, status.layout?.number) && hasAppliedDirective(node, 'writer');
}

function isFailing(context: PlanContext, node: PlannedNode): boolean {
  if (!node.pod?.ready || node.pod.problem) return true;
  return !isReachable(node) && isUnhealthyFor(context, node, STUCK_MS);
}

function isStuck(context: PlanContext, node: PlannedNode): boolean {
  const { layout } = context.status;
  return !layout?.next && !isInSync(node, layout?.number) && isUnhealthyFor(context, node, STUCK_MS);
}

function startOf(report: Report | undefined): string | undefined {
  return report && formatTimestamp(report.startedAtMs);
}

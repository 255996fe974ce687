// Sets Stalled when a node will not come up by itself. The limits leave time for an ordinary start, and keep the whole
// wait under two minutes.

import { conditionOf } from '../../common/resource/resource-client.js';
import {
  isReachable,
  isUnhealthyFor,
  listOf,
  type PlanContext,
  type PlannedNode,
  truncate,
} from './plan-context.js';

/** When the platform knows a cause. It may still pass, as a wait for a new host does. */
const KNOWN_CAUSE_MS = 45_000;
const SILENCE_MS = 90_000;
/** By then a process that can reach the bus has reported to an operator that has just begun to listen. */
const LISTEN_MS = 10_000;

export function stallOnStuckNodes(context: PlanContext): void {
  const { status, nodes, input } = context;
  const failing = nodes.flatMap((node) => {
    const problem = node.pod ? node.pod.problem : input.missingPodProblem;
    const isStuck = problem !== undefined && !node.problem && isUnhealthyFor(context, node, KNOWN_CAUSE_MS);
    return isStuck ? `${node.name}: ${truncate(problem)}` : [];
  });
  if (failing.length > 0) context.stall('PodProblem', listOf(failing, '; '));

  const silent = nodes.filter((node) => isSilent(context, node));
  if (silent.length > 0) {
    const remedy = 'see the logs of its writer and verifier, and check that they can reach Redis';
    context.stall('NodeSilent', `${listOf(silent)} is running and does not report: ${remedy}`);
  }

  const known = conditionOf(status, 'Available') ?? conditionOf(status, 'Ready');
  const downMs = known?.status === 'Unknown' ? input.nowMs - Date.parse(known.lastTransitionTime) : 0;
  if (input.busProblem && downMs >= SILENCE_MS) {
    const remedy =
      'Check that Redis runs, that its URL and password are right, and that no NetworkPolicy is in the way';
    context.stall('BusDown', `${input.busProblem}. ${remedy}`);
  }
}

function isSilent(context: PlanContext, node: PlannedNode): boolean {
  const { pod } = node;
  if (!pod || pod.stopped || pod.problem || node.problem || isReachable(node)) return false;
  // The time that its pod took to be replaced, scheduled and pulled is no silence.
  if (pod.runningMs !== undefined && pod.runningMs < SILENCE_MS) return false;
  const isHeard = context.input.listenedMs >= LISTEN_MS;
  return isHeard && (pod.ready || pod.running === true) && isUnhealthyFor(context, node, SILENCE_MS);
}

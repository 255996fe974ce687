// The planner computes the next status from the resource, the pods and the live reports. It is pure and keeps no
// state, so another operator can take over after any reconcile. Nothing that it decides takes effect until that
// status has been written.

import { isSameRetention } from '../../common/bus/messages.js';
import { PAUSED } from '../../common/resource/resource-client.js';
import { type Status, statusSchema } from '../../common/resource/status.js';
import { copyOf } from '../plain-data.js';
import type { ClusterEvent, Pod } from '../platform.js';
import { setConditions } from './conditions.js';
import { type DesiredState, desiredStateOf } from './desired-state.js';
import { numberDirectives } from './directives.js';
import { planFeatureLevel } from './feature-level.js';
import { followJobs, issueJobs } from './gc-jobs.js';
import { beginScheduledRound, completeRounds, recordRejections } from './gc-rounds.js';
import { describeNodes, gatherNodes } from './node-status.js';
import { placeNewCluster, placeTopology, recordZones, warnOfSharedDomains } from './placement.js';
import { PlanContext, type PlanInput } from './plan-context.js';
import { planDisruptionBudget } from './quorum.js';
import { describeRestore, followRestore } from './restore.js';
import { chooseRetention, planRetention } from './retention-rollout.js';
import { countJobs, endCompactions, planCompactions } from './runs/compaction-runs.js';
import { trimHistory } from './runs/history.js';
import { directKeptSince, raiseKeptSince } from './runs/kept-since.js';
import { RunQueue } from './runs/queue.js';
import { endRestores, planRestores } from './runs/restore-runs.js';
import { planPreview } from './runs/retention-preview.js';
import {
  beginRetentionChange,
  endRetentionChange,
  isHeldBack,
  retentionChangeOf,
} from './runs/retention-runs.js';
import { nodesToRun, planLayout } from './scaling.js';
import { planStoppedNodes } from './stopped-nodes.js';
import { stallOnStuckNodes } from './stuck-nodes.js';
import { planUpgrade } from './upgrade.js';
import { adoptProcesses, bootstrapCluster, nodeCountOf, nodesToDiscover } from './volume-adoption.js';

export interface Plan {
  /** It says how many nodes to run, and what each process is to be told. */
  status: Status;
  restarts: Pod[];
  events: ClusterEvent[];
}

export function plan(input: PlanInput): Plan {
  const before = input.resource.status ?? statusSchema.parse({});
  const context = new PlanContext(input, { ...copyOf(before), waitingFor: [] });
  const { status } = context;
  const desired = desiredStateOf(context.spec, status.layout?.current, input.nowMs);
  for (const { reason, message } of desired.errors) {
    context.stall(reason, `${message}. What is in force goes on`);
  }

  const restarts = planNodes(context, before, desired);

  for (const { stalled, message } of input.unappliedChanges) {
    if (stalled) context.stall('NotApplied', message);
    else context.wait('Applying', message);
  }
  stallOnStuckNodes(context);
  warnOfSharedDomains(context);
  planDisruptionBudget(context);
  trimHistory(context);
  status.observedGeneration = input.resource.metadata.generation;
  status.certificateExpiresAt = input.certificateExpiresAt;
  status.selector = input.selector;
  status.replicas = status.nodes.length;
  status.readyNodes = status.nodes.filter(({ ready }) => ready).length;
  setConditions(context);
  return { status: copyOf(status), restarts, events: context.events };
}

/** Returns the pods to restart. */
function planNodes(context: PlanContext, before: Status, desired: DesiredState): Pod[] {
  if (context.spec.paused) {
    gatherNodes(context, before.nodes.length);
    describeNodes(context);
    context.status.waitingFor.push(PAUSED);
    // A peer's address may have changed, which the others need in order to go on serving.
    numberDirectives(context, before);
    return [];
  }
  const restarts = before.layout ? planCluster(context, before, desired) : planBootstrap(context, desired);
  return [...new Set([...restarts, ...planStoppedNodes(context)])];
}

function planBootstrap(context: PlanContext, desired: DesiredState): Pod[] {
  gatherNodes(context, nodesToDiscover(context));
  recordZones(context);
  const restarts = planUpgrade(context);
  bootstrapCluster(context, desired);
  context.status.s3 = desired.s3;
  const isNew = !context.nodes.some(({ writer, verifier }) => writer?.directive ?? verifier?.directive);
  if (context.status.layout) planFeatureLevel(context, isNew);
  if (context.status.layout && isNew) placeNewCluster(context, context.status.layout);
  describeNodes(context);
  if (context.status.layout) {
    // No node is ready yet: only the next reconcile compares what the volumes report with the spec.
    for (const node of context.status.nodes) node.ready = node.inSync = false;
    context.wait('Starting', 'giving the nodes their first directives');
  }
  return restarts;
}

function planCluster(context: PlanContext, before: Status, desired: DesiredState): Pod[] {
  const { status } = context;
  const change = retentionChangeOf(context, desired);
  const isLater = isHeldBack(context, change);
  const wanted = chooseRetention(context, isLater ? undefined : desired.retention);
  status.s3 = desired.s3;
  if (desired.rates) {
    status.compaction.bytesPerSecond = desired.rates.compaction;
    status.repair.bytesPerSecond = desired.rates.repair;
  }
  gatherNodes(context, Math.max(status.nodes.length, status.layout ? nodeCountOf(status.layout) : 0));
  adoptProcesses(context, wanted);
  const { layout } = status;
  if (!layout) throw new Error('a bootstrapped cluster has lost its layout');
  gatherNodes(context, nodesToRun(context, layout, desired.topology));
  recordZones(context);
  raiseKeptSince(context);
  followRestore(context);
  const queue = new RunQueue(context, desired, change);
  if (change && !isLater) beginRetentionChange(context, queue, change, before.gc.policy === undefined);
  planPreview(context, before.gc, desired.retention, change);
  const restoring = planRestores(context, queue, wanted);
  planLayout(context, layout, desired.topology && placeTopology(context, layout, desired.topology));
  describeNodes(context);
  describeRestore(context);
  endRestores(context);

  planRetention(context, wanted, !isSameRetention(before.gc, wanted));
  endRetentionChange(context, wanted);
  countJobs(context);
  planCompactions(context, queue, wanted, restoring);
  beginScheduledRound(context, desired.cron);
  // After `planCompactions`, or a request would clear a rejection that came with it and that nobody has seen yet.
  followJobs(context);
  recordRejections(context);
  // Between one job and the next, so that a busy schedule cannot keep a pod from being upgraded.
  const restarts = planUpgrade(context);
  planFeatureLevel(context);
  issueJobs(context, wanted, restoring);
  completeRounds(context);
  endCompactions(context);
  directKeptSince(context);
  queue.publish();
  numberDirectives(context, before);
  return restarts;
}

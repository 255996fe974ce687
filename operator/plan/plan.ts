// The planner: from the resource, the pods and the live reports to the next status. It is pure and remembers
// nothing, so an operator may stop after any pass and another go on. Nothing that it decides takes effect until
// that status has been written.

import { isSameRetention } from '../../common/messages.js';
import { type Status, statusSchema } from '../../common/resource/status.js';
import { copyOf } from '../plain-data.js';
import type { ClusterEvent, Pod } from '../platform.js';
import { adoptProcesses, foundCluster, nodesToHear, spanOf } from './adoption.js';
import { concludeConditions } from './conditions.js';
import { numberDirectives } from './directives.js';
import { planFeatureLevel } from './feature-level.js';
import { type Intent, intentOf } from './intent.js';
import { followJobs, issueJobs } from './jobs.js';
import { nodesToRun, planLayout } from './layout.js';
import { describeNodes, gatherNodes } from './nodes.js';
import { Pass, type PlanInput } from './pass.js';
import { describeRestore, planRestore } from './restore.js';
import { chooseRetention, planRetention } from './retention.js';
import { beginRounds, completeRounds, noticeRejections } from './rounds.js';
import { planUpgrade } from './upgrade.js';

export interface Plan {
  /** It says how many nodes to run, and what each process is to be told. */
  status: Status;
  restarts: Pod[];
  events: ClusterEvent[];
}

export function plan(input: PlanInput): Plan {
  const before = input.resource.status ?? statusSchema.parse({});
  const pass = new Pass(input, { ...copyOf(before), waitingFor: [] });
  const { status } = pass;
  const intent = intentOf(pass.spec, status.layout?.current, input.nowMs);
  for (const { reason, message } of intent.mistakes) {
    pass.stall(reason, `${message}. What is in force goes on`);
  }

  const restarts = before.layout ? planCluster(pass, before, intent) : planFounding(pass, intent);

  for (const { stalled, message } of input.shortfalls) {
    if (stalled) pass.stall('NotApplied', message);
    else pass.wait('Applying', message);
  }
  status.observedGeneration = input.resource.metadata.generation;
  status.selector = input.selector;
  status.replicas = status.nodes.length;
  status.readyNodes = status.nodes.filter(({ ready }) => ready).length;
  concludeConditions(pass);
  return { status: copyOf(status), restarts, events: pass.events };
}

function planFounding(pass: Pass, intent: Intent): Pod[] {
  gatherNodes(pass, nodesToHear(pass));
  const restarts = planUpgrade(pass);
  foundCluster(pass, intent);
  const isNew = !pass.nodes.some(({ writer, verifier }) => writer?.directive ?? verifier?.directive);
  if (pass.status.layout) planFeatureLevel(pass, isNew);
  describeNodes(pass);
  if (pass.status.layout) {
    // What the volumes report is measured against the spec from the next pass on.
    for (const node of pass.status.nodes) node.ready = node.inSync = false;
    pass.wait('Starting', 'giving the nodes their first directives');
  }
  return restarts;
}

function planCluster(pass: Pass, before: Status, intent: Intent): Pod[] {
  const { status } = pass;
  const wanted = chooseRetention(pass, intent.retention);
  if (intent.rates) {
    status.compaction.bytesPerSecond = intent.rates.compaction;
    status.repair.bytesPerSecond = intent.rates.repair;
  }
  gatherNodes(pass, Math.max(status.nodes.length, status.layout ? spanOf(status.layout) : 0));
  adoptProcesses(pass, wanted);
  const { layout } = status;
  if (!layout) throw new Error('a founded cluster has lost its layout');
  gatherNodes(pass, nodesToRun(pass, layout, intent.shape));
  const restoring = planRestore(pass, intent.restore);
  planLayout(pass, layout, intent.shape);
  describeNodes(pass);
  describeRestore(pass);

  planRetention(pass, wanted, !isSameRetention(before.gc, wanted));
  beginRounds(pass, intent);
  // After the requests: a rejection that arrives together with one is a rejection that nobody has looked at yet.
  followJobs(pass);
  noticeRejections(pass);
  // Between one job and the next, so that a busy schedule cannot keep a pod from being upgraded.
  const restarts = planUpgrade(pass);
  planFeatureLevel(pass);
  issueJobs(pass, wanted, restoring);
  completeRounds(pass);
  numberDirectives(pass, before);
  return restarts;
}

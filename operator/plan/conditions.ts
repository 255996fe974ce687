// Summarises the plan in the conditions. Reconciling and Stalled follow kstatus, and are never both true.

import { FIRST_FEATURE_LEVEL, featureLevelOf } from '../../common/feature-level.js';
import { PARTITIONS } from '../../common/layout.js';
import { conditionOf, NODES_STOPPED, PAUSED, WRITES_REFUSED } from '../../common/resource/resource-client.js';
import type { Condition } from '../../common/resource/status.js';
import { refusesWrites, healthWarningsOf } from './node-health.js';
import { listOf, type PlanContext, type PlannedNode } from './plan-context.js';
import { unavailablePartitions } from './quorum.js';

type ConditionValue = Pick<Condition, 'status' | 'reason' | 'message'>;

const holds = (reason: string, message: string): ConditionValue => ({ status: 'True', reason, message });
const fails = (reason: string, message: string): ConditionValue => ({ status: 'False', reason, message });

export function setConditions(context: PlanContext): void {
  const { status, stalls, work, input } = context;
  status.waitingFor = [...work.map(({ message }) => message), ...status.waitingFor];
  const [stall] = stalls;
  const [task] = work;
  const joined = (items: { message: string }[]): string => items.map(({ message }) => message).join('; ');
  const idle = stall
    ? fails('Stalled', 'see the Stalled condition')
    : context.spec.paused
      ? fails('Paused', PAUSED)
      : fails('Settled', 'the spec is in effect');
  const verdicts: Record<Condition['type'], ConditionValue> = {
    Ready: busDownCondition(context) ?? readiness(context),
    Reconciling: task && !stall ? holds(task.reason, joined(work)) : idle,
    Stalled: stall ? holds(stall.reason, joined(stalls)) : fails('NoProblem', 'nothing needs a person'),
    Replicated: busDownCondition(context) ?? replication(context),
    GCVerified: verification(context),
    Available: availability(context),
  };
  if (verdicts.Ready.reason === WRITES_REFUSED && conditionOf(status, 'Ready')?.reason !== WRITES_REFUSED) {
    context.warn(WRITES_REFUSED, verdicts.Ready.message);
  }
  if (stall && conditionOf(status, 'Stalled')?.message !== verdicts.Stalled.message) {
    context.warn(stall.reason, verdicts.Stalled.message);
  }
  if (verdicts.Ready.status === 'True' && conditionOf(status, 'Ready')?.status !== 'True') {
    context.note('Ready', verdicts.Ready.message);
  }
  // The operator of release 0.1.0 cannot read a status with Available, and may come back until the level has risen.
  const mayRollBack = status.layout !== undefined && featureLevelOf(status) === FIRST_FEATURE_LEVEL;
  const types = (Object.keys(verdicts) as Condition['type'][]).filter(
    (type) => type !== 'Available' || !mayRollBack,
  );
  status.conditions = types.map((type) => {
    const before = conditionOf(status, type);
    const lastTransitionTime =
      before?.status === verdicts[type].status ? before.lastTransitionTime : context.now;
    return {
      type,
      ...verdicts[type],
      observedGeneration: input.resource.metadata.generation,
      lastTransitionTime,
    };
  });
}

function busDownCondition({ status, input: { busProblem } }: PlanContext): ConditionValue | undefined {
  if (!busProblem) return undefined;
  if (!status.layout) return fails('Starting', busProblem);
  return {
    status: 'Unknown',
    reason: 'NoReports',
    message: `${busProblem}; the nodes go on serving without it`,
  };
}

function readiness({ status, nodes }: PlanContext): ConditionValue {
  if (nodes.length === 0) return fails('Starting', 'no node has been started');
  const members = nodes.filter((node) => !node.status.ready || !node.status.inSync);
  if (members.length === 0) {
    const unhealthy = nodes.filter((node) => healthWarningsOf(node).length > 0);
    if (status.layout && refusesWrites(nodes, status.layout)) {
      return fails(WRITES_REFUSED, `too few disks can take writes. ${nodeMessages(unhealthy)}`);
    }
    const ready = `${nodes.length} of ${nodes.length} nodes are ready`;
    return unhealthy.length > 0
      ? holds('Degraded', `${ready}. ${nodeMessages(unhealthy)}`)
      : holds('Ready', ready);
  }
  const reason = !status.layout
    ? 'Starting'
    : members.every((node) => node.status.ready)
      ? 'CatchingUp'
      : members.every((node) => node.status.stopped)
        ? NODES_STOPPED
        : 'NodesDown';
  return fails(reason, nodeMessages(members));
}

function availability({ status: { layout }, nodes, input }: PlanContext): ConditionValue {
  if (input.busProblem) return { status: 'Unknown', reason: 'NoReports', message: input.busProblem };
  if (!layout) return fails('Starting', 'the cluster has no layout yet');
  const lacking = unavailablePartitions(nodes, layout);
  if (lacking === 0) return holds('QuorumMet', 'every partition has its quorum');
  const absent = nodes.filter(({ status }) => !status.inSync);
  return fails(
    'QuorumLost',
    `${lacking} of ${PARTITIONS} partitions lack their quorum. ${nodeMessages(absent)}`,
  );
}

function replication({ status: { layout }, nodes }: PlanContext): ConditionValue {
  if (!layout) return fails('Starting', 'the cluster has no layout yet');
  const owners = nodes.slice(0, layout.current.nodes);
  const damaged = owners.filter(({ writer }) => writer && writer.damage.count > 0);
  if (damaged.length > 0) return fails('Damaged', nodeMessages(damaged));
  const away = owners.filter(({ writer }) => !writer);
  if (away.length > 0) {
    return fails('NodesDown', `while ${listOf(away)} is away, there are fewer copies and trash piles up`);
  }
  const lacking = owners.filter(
    ({ status }) => status.lacksBlobs === true || status.disk?.state === 'readOnly',
  );
  if (lacking.length > 0) return fails('CopiesMissing', nodeMessages(lacking));
  const behind = owners.filter(
    ({ status, writer }) => !status.inSync || writer?.sync.waitingFor.length !== 0,
  );
  if (behind.length > 0) return fails('CatchingUp', nodeMessages(behind));
  return holds(
    'InSync',
    `every partition is in sync at replication factor ${layout.current.replicationFactor}`,
  );
}

function verification({ status: { gc } }: PlanContext): ConditionValue {
  if (!gc.rejection) return holds('NoRejection', 'no rejection is outstanding');
  const { node, reason } = gc.rejection;
  const advice = 'GC is stopped on every node until a compaction is requested';
  return fails('Rejected', `the verifier of ${node} rejected a compaction: ${reason}. ${advice}`);
}

function nodeMessages(nodes: PlannedNode[]): string {
  return listOf(
    nodes.map(({ name, status }) => `${name}: ${status.message ?? 'it has yet to take the new layout'}`),
    '; ',
  );
}

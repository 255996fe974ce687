// The volumes may be ahead of the status, if the resource was recreated over them or restored from a backup. So no
// directive is sent until they have reported, and their cluster id, layout and history are copied into the status.

import { isSameRetention, type Retention, type WriterReport } from '../../common/bus/messages.js';
import type { Layout } from '../../common/layout.js';
import type { NodeStatus } from '../../common/resource/status.js';
import type { DesiredState } from './desired-state.js';
import { markHandled } from './one-time-requests.js';
import { enablePlacement } from './placement.js';
import { isReachable, listOf, type PlanContext, type PlannedNode, ROLES } from './plan-context.js';
import { adoptRestore } from './restore.js';
import { skipDueRuns } from './runs/queue.js';
import { readMemo, requestsOf } from './volume-memo.js';

/** How long to wait for every volume to report before going on with those that have. */
const ADOPTION_TIMEOUT_MS = 60_000;

type SavedDirective = NonNullable<WriterReport['directive']>;

/** How many nodes to start and listen to while the status has no layout. */
export function nodesToDiscover({ spec, input }: PlanContext): number {
  const layout = newestOf([...input.reports.values()])?.layout;
  return Math.max(spec.nodes, input.volumes, layout ? nodeCountOf(layout) : 0);
}

export function nodeCountOf({ current, next }: Layout): number {
  return Math.max(current.nodes, next?.nodes ?? 0);
}

/** Gives the status a cluster id and a layout, once enough volumes have reported. */
export function bootstrapCluster(context: PlanContext, desired: DesiredState): void {
  const { nodes, status, spec, input } = context;
  const saved = newestOf(nodes);
  // Volumes beyond the newest layout are left over from a scale-down. If one were a member, it would have a newer
  // layout.
  const members = saved ? nodes.slice(0, nodeCountOf(saved.layout)) : nodes;
  const silent = members.filter((node) => !isReachable(node));
  const enough = saved
    ? members.filter(({ writer }) => writer).length > members.length / 2
    : nodes.slice(0, spec.nodes).every(({ writer }) => writer);
  if (silent.length > 0 && !(enough && input.listenedMs > ADOPTION_TIMEOUT_MS)) {
    return context.wait('Starting', `waiting for ${listOf(silent)} to start`);
  }
  if (saved) return adoptCluster(context, saved);
  if (!desired.topology) return;
  const known = nodes.find(({ verifier }) => verifier?.directive)?.verifier?.directive;
  status.clusterId = known?.clusterId ?? input.newClusterId;
  status.layout = { number: 0, current: desired.topology };
  context.note('Created', `the volumes are empty, so this is a new cluster: ${status.clusterId}`);
}

/** The latest directive of the cluster that most volumes belong to. */
function newestOf(nodes: { writer?: WriterReport }[]): SavedDirective | undefined {
  const saved = nodes.flatMap(({ writer }) => writer?.directive ?? []);
  const votes = (one: SavedDirective): number =>
    saved.filter(({ clusterId }) => clusterId === one.clusterId).length;
  return saved.sort(
    (a, b) => votes(b) - votes(a) || b.layout.number - a.layout.number || b.number - a.number,
  )[0];
}

function adoptCluster(context: PlanContext, saved: SavedDirective): void {
  const { status } = context;
  const memo = readMemo(saved.memo);
  status.clusterId = saved.clusterId;
  status.layout = saved.layout;
  Object.assign(status.gc, saved.retention);
  if (memo.rejectedNode) status.gc.rejection = { node: memo.rejectedNode, reason: memo.rejectedReason ?? '' };
  adoptHistory(context, saved);
  skipDueRuns(context);
  context.note('Adopted', `the volumes hold cluster ${saved.clusterId}, at layout ${saved.layout.number}`);
}

function adoptHistory(context: PlanContext, { layout, restore, memo: notes }: SavedDirective): void {
  const { status } = context;
  const memo = readMemo(notes);
  if (layout.number > (status.layout?.number ?? 0)) status.layout = layout;
  if (memo.placed) enablePlacement(context);
  if (memo.round > status.compaction.round) {
    status.compaction.round = status.compaction.completedRound = memo.round;
  }
  if (restore && restore.number > status.restore.number) adoptRestore(context, restore);
  if ((memo.startedRuns ?? 0) > (status.startedRuns ?? 0)) {
    status.startedRuns = memo.startedRuns;
    skipDueRuns(context);
  }
  markHandled(status.compaction, requestsOf(memo, 'compaction'));
  markHandled(status.restore, requestsOf(memo, 'restore'));
}

/**
 * A process that is new to the status, or ahead of it, is first sent the retention that it reported. One with a new
 * volume is sent its partner's. The roll-out continues from there. Both directives are marked `hearsay`, since the
 * report may be stale: a process that has another retention by now ignores the directive, and is adopted again.
 */
export function adoptProcesses(context: PlanContext, wanted: Retention): void {
  for (const node of context.nodes) {
    for (const role of ROLES) {
      const saved = node[role]?.directive;
      if (!saved || !isAheadOfStatus(saved, node.status[role].directive)) continue;
      // Job ids come from the same counter and are below their directive's number, so no id is reused either.
      context.status.lastNumber = Math.max(context.status.lastNumber, saved.number);
      node.status[role].directive = { ...saved.retention, number: context.nextNumber(), hearsay: true };
      if (saved.role === 'verifier') continue;
      node.status.lastRejectionAt ??= readMemo(saved.memo).lastRejectionAt;
      adoptHistory(context, saved);
    }
    directNewProcesses(context, node, wanted);
  }
}

function isAheadOfStatus(
  saved: Pick<SavedDirective, 'number' | 'retention'>,
  directed: NodeStatus['writer']['directive'],
): boolean {
  return (
    !directed ||
    saved.number > directed.number ||
    (directed.hearsay === true && !isSameRetention(directed, saved.retention))
  );
}

function directNewProcesses(context: PlanContext, node: PlannedNode, wanted: Retention): void {
  const { writer, verifier } = node.status;
  const { policy, trashDays } = writer.directive ?? verifier.directive ?? wanted;
  if (node.writer) writer.directive ??= { number: context.nextNumber(), policy, trashDays, hearsay: true };
  // Wait for the writer's report. It may have an old retention, and its verifier must not require more than that.
  if (node.verifier && writer.directive) {
    verifier.directive ??= { number: context.nextNumber(), policy, trashDays, hearsay: true };
  }
}

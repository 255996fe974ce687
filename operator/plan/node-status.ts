// Matches each node of the status with its pod and its usable reports, and records its state in the status.

import { DAY_MS, MAX_CLOCK_SKEW_MS } from '../../common/async/clock.js';
import type { Role } from '../../common/bus/bus.js';
import type { Report, WriterReport } from '../../common/bus/messages.js';
import { featureLevelOf, maxFeatureLevelOf } from '../../common/feature-level.js';
import { nodeName } from '../../common/layout.js';
import { messageOf } from '../../common/logger.js';
import { parseRules } from '../../common/policy/rules.js';
import type { NodeStatus } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import {
  blockingProblemOf,
  diskProblemOf,
  isPastStallTimeout,
  recordDisk,
  healthWarningsOf,
} from './node-health.js';
import {
  isInSync,
  isReachable,
  listOf,
  type PlanContext,
  type PlannedNode,
  ROLES,
  truncate,
} from './plan-context.js';

/** After this long a replaced pod has stopped reporting, so a report with the recorded start time is the new pod's. */
const LAST_REPORT_MS = 90_000;

/** Smaller changes of space are not written, or a busy cluster would write its status all the time. */
const USED_TOLERANCE = 0.01;
const FREE_TOLERANCE = 0.05;

export function gatherNodes(context: PlanContext, count: number): void {
  const { resource, pods, reports, ignoringDirectives } = context.input;
  const podsByName = new Map(pods.map((pod) => [pod.name, pod]));
  context.nodes = Array.from({ length: count }, (_, ordinal) => {
    const name = nodeName(resource.metadata.name, ordinal);
    const status = context.status.nodes[ordinal] ?? {
      name,
      ready: false,
      inSync: false,
      writer: {},
      verifier: {},
    };
    const node: PlannedNode = {
      skewMs: 0,
      ...reports.get(name),
      name,
      ordinal,
      status,
      pod: podsByName.get(name),
      ignoresDirectives: ignoringDirectives.has(name),
      toStop: context.spec.stoppedNodes?.includes(name) ?? false,
    };
    for (const role of ROLES) dropUnusableReport(context, node, role);
    return node;
  });
  context.status.nodes = context.nodes.map(({ status }) => status);
}

function dropUnusableReport(context: PlanContext, node: PlannedNode, role: Role): void {
  const report = node[role];
  if (!report) return;
  node[role] = undefined;
  if (hasEnded(context, node, report)) return;
  const level = featureLevelOf(context.status);
  if (maxFeatureLevelOf(report) < level) {
    const field = role === 'verifier' && context.spec.verifier?.image ? 'verifier.image' : 'image';
    node.problem ??= `its ${role} is too old for feature level ${level}: set ${field} to a newer release`;
    node.writerTooOld ||= role === 'writer';
    return;
  }
  const problem = problemOf(context, report);
  if (problem) node.problem ??= `its ${role} cannot work: ${truncate(problem)}`;
  else Object.assign(node, { [role]: report });
}

/** Whether the report comes from a process that is gone. Reports stay in the cache for some seconds after that. */
function hasEnded(
  { status: { restarting }, input }: PlanContext,
  { name, pod }: PlannedNode,
  report: Report,
): boolean {
  if (!pod || pod.stopped || (pod.pids && pod.pids[report.role] !== report.pid)) return true;
  if (restarting?.node !== name) return false;
  if (pod.id === restarting.podId) return true;
  const mayLinger = Math.abs(input.nowMs - Date.parse(restarting.since)) < LAST_REPORT_MS;
  return mayLinger && formatTimestamp(report.startedAtMs) === restarting[`${report.role}StartedAt`];
}

function problemOf({ status }: PlanContext, { problem, directive }: Report): string | undefined {
  if (problem !== undefined || !directive) return problem;
  if (status.clusterId && directive.clusterId !== status.clusterId) {
    return `its volume belongs to cluster ${directive.clusterId}, and this is ${status.clusterId}`;
  }
  try {
    if (directive.retention.policy !== status.gc.policy) parseRules(directive.retention.policy);
    return undefined;
  } catch (error) {
    return `this operator cannot read its policy: ${messageOf(error)}`;
  }
}

export function isSkewed(node: PlannedNode): boolean {
  return node.writer !== undefined && Math.abs(node.skewMs) > MAX_CLOCK_SKEW_MS;
}

export function describeNodes(context: PlanContext): void {
  for (const node of context.nodes) {
    const { status, writer } = node;
    for (const role of ROLES) {
      Object.assign(status[role], node[role]?.directive?.retention, { pid: node.pod?.pids?.[role] });
    }
    if (writer) {
      status.url = writer.url;
      status.peerUrl = writer.peerUrl;
      status.s3Url = context.status.s3?.enabled === false ? undefined : writer.s3Url;
      status.space = spaceOf(status.space, writer);
    }
    const ready = ROLES.every((role) => node[role]?.directive) && node.pod?.ready === true;
    recordDisk(context, node);
    const message = messageFor(context, node);
    const messages = healthWarningsOf(node).concat(message ?? []);
    status.message = messages.length > 0 ? messages.join('; ') : undefined;
    if (
      status.ready &&
      !ready &&
      !node.toStop &&
      !context.input.busProblem &&
      context.status.restarting?.node !== node.name
    ) {
      context.warn('NodeDown', `${node.name}: ${status.message}`);
    }
    status.ready = ready;
    status.inSync = isInSync(node, context.status.layout?.number);
    const { stopped, running, problem } = node.pod ?? {};
    status.stopped = stopped && running && !problem ? true : undefined;
    const isWell = status.stopped ?? (ready && status.inSync && !problem);
    status.unhealthySince = isWell ? undefined : (status.unhealthySince ?? context.now);
  }
  const stallOn = (reason: string, causeOf: (node: PlannedNode) => string | undefined): void => {
    const causes = context.nodes.flatMap((node) => {
      const cause = causeOf(node);
      return cause ? `${node.name}: ${cause}` : [];
    });
    if (causes.length > 0) context.stall(reason, listOf(causes, '; '));
  };
  stallOn('NodeProblem', blockingProblemOf);
  // A single error marks a disk as failing for a minute. Only errors that keep coming need a person.
  stallOn('DiskKeepsFailing', (node) => {
    const { disk } = node.status;
    return disk?.state === 'failing' && isPastStallTimeout(context, disk.since)
      ? diskProblemOf(node)
      : undefined;
  });
  const skewed = context.nodes.filter(isSkewed);
  if (skewed.length > 0) {
    const message = `no GC job runs on ${listOf(skewed)}: the clock is over 5 minutes from the operator's`;
    context.stall('ClockSkew', message);
  }
}

function messageFor({ input, status }: PlanContext, node: PlannedNode): string | undefined {
  const { pod, writer, verifier, problem } = node;
  if (problem) return problem;
  if (!pod) return truncate(input.missingPodProblem ?? 'it has not been started');
  if (pod.stopped && !pod.problem) return 'it is held stopped by spec.stoppedNodes';
  if (!isReachable(node) || !writer) {
    if (pod.problem) return truncate(pod.problem);
    if (status.restarting?.node === node.name) return 'it is restarting for an upgrade';
    if (input.busProblem) return 'no report can arrive';
    return writer || verifier
      ? `its ${writer ? 'verifier' : 'writer'} is not reporting`
      : 'it is not reporting';
  }
  if (!writer.directive || !verifier?.directive) return 'it is waiting for its first directive';
  if (!pod.ready) return truncate(pod.problem ?? 'its pod is not ready');
  if (isSkewed(node)) return `its clock is over 5 minutes ${node.skewMs > 0 ? 'ahead' : 'behind'}`;
  const { damage, sync } = writer;
  if (damage.count > 0) {
    return `${damage.count} damaged and beyond repair: ${truncate(listOf(damage.examples))}`;
  }
  if (!isInSync(node, status.layout?.number)) {
    const from = sync.waitingFor.length > 0 ? `, waiting for ${listOf(sync.waitingFor)}` : '';
    return `it is catching up: ${sync.unsyncedPartitions} partitions and ${sync.backlogRows} known rows to go${from}`;
  }
  if (sync.waitingFor.length > 0) {
    return `its trash piles up until it can compare with ${listOf(sync.waitingFor)}`;
  }
  return undefined;
}

function spaceOf(shown: NodeStatus['space'], { space, directive }: WriterReport): NodeStatus['space'] {
  const { oldestTrashDay, ...bytes } = space;
  const trashDays = directive?.retention.trashDays;
  const trashDueAt =
    oldestTrashDay === undefined || trashDays === undefined
      ? undefined
      : formatTimestamp((oldestTrashDay + (trashDays === 0 ? 0 : trashDays + 1)) * DAY_MS);
  const isClose = (figure: keyof typeof bytes): boolean =>
    Math.abs(bytes[figure] - (shown?.[figure] ?? 0)) <=
    bytes[figure] * (figure === 'freeBytes' ? FREE_TOLERANCE : USED_TOLERANCE);
  const figures = Object.keys(bytes) as (keyof typeof bytes)[];
  return { ...(shown && figures.every(isClose) ? shown : bytes), trashDueAt };
}

// Pairs each node of the status with its pod and the reports that can be believed, and writes down how it is.

import type { Role } from '../../common/bus/bus.js';
import { DAY_MS, MAX_CLOCK_SKEW_MS } from '../../common/clock.js';
import { featureLevelOf, maxFeatureLevelOf } from '../../common/feature-level.js';
import { nodeName } from '../../common/layout.js';
import { messageOf } from '../../common/log.js';
import type { Report, WriterReport } from '../../common/messages.js';
import { parseDirectedPolicy } from '../../common/policy/parse.js';
import type { NodeStatus } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/timestamp.js';
import { breakdownOf, diskTroubleOf, hasWaitedLong, recordDisk, symptomsOf } from './health.js';
import { clip, isInSync, isReachable, listOf, type Node, type Pass, ROLES } from './pass.js';

/** A replaced pod's reports are over by then. One that still comes is its successor's, taken for it by mistake. */
const LAST_REPORT_MS = 90_000;

/** Smaller changes are not written, or a cluster in use would never leave the API server in peace. */
const USED_TOLERANCE = 0.01;
const FREE_TOLERANCE = 0.05;

export function gatherNodes(pass: Pass, count: number): void {
  const { resource, pods, heard, ignoringDirectives } = pass.input;
  const podsByName = new Map(pods.map((pod) => [pod.name, pod]));
  pass.nodes = Array.from({ length: count }, (_, ordinal) => {
    const name = nodeName(resource.metadata.name, ordinal);
    const status = pass.status.nodes[ordinal] ?? {
      name,
      ready: false,
      inSync: false,
      writer: {},
      verifier: {},
    };
    const node: Node = {
      skewMs: 0,
      ...heard.get(name),
      name,
      ordinal,
      status,
      pod: podsByName.get(name),
      ignoresDirectives: ignoringDirectives.has(name),
    };
    for (const role of ROLES) screen(pass, node, role);
    return node;
  });
  pass.status.nodes = pass.nodes.map(({ status }) => status);
}

function screen(pass: Pass, node: Node, role: Role): void {
  const report = node[role];
  if (!report) return;
  node[role] = undefined;
  if (hasEnded(pass, node, report)) return;
  const level = featureLevelOf(pass.status);
  if (maxFeatureLevelOf(report) < level) {
    const field = role === 'verifier' && pass.spec.verifier?.image ? 'verifier.image' : 'image';
    node.problem ??= `its ${role} is too old for feature level ${level}: set ${field} to a newer release`;
    node.writerTooOld ||= role === 'writer';
    return;
  }
  const problem = problemOf(pass, report);
  if (problem) node.problem ??= `its ${role} cannot work: ${clip(problem)}`;
  else Object.assign(node, { [role]: report });
}

/** A report stays fresh for some seconds after its sender has gone. */
function hasEnded({ status: { restarting }, input }: Pass, { name, pod }: Node, report: Report): boolean {
  if (!pod || (pod.pids && pod.pids[report.role] !== report.pid)) return true;
  if (restarting?.node !== name) return false;
  if (pod.id === restarting.podId) return true;
  const mayLinger = Math.abs(input.nowMs - Date.parse(restarting.since)) < LAST_REPORT_MS;
  return mayLinger && formatTimestamp(report.startedAtMs) === restarting.writerStartedAt;
}

function problemOf({ status }: Pass, { problem, directive }: Report): string | undefined {
  if (problem !== undefined || !directive) return problem;
  if (status.clusterId && directive.clusterId !== status.clusterId) {
    return `its volume belongs to cluster ${directive.clusterId}, and this is ${status.clusterId}`;
  }
  try {
    if (directive.retention.policy !== status.gc.policy) parseDirectedPolicy(directive.retention.policy);
    return undefined;
  } catch (error) {
    return `this operator cannot read its policy: ${messageOf(error)}`;
  }
}

export function isSkewed(node: Node): boolean {
  return node.writer !== undefined && Math.abs(node.skewMs) > MAX_CLOCK_SKEW_MS;
}

export function describeNodes(pass: Pass): void {
  for (const node of pass.nodes) {
    const { status, writer } = node;
    for (const role of ROLES) {
      Object.assign(status[role], node[role]?.directive?.retention, { pid: node.pod?.pids?.[role] });
    }
    if (writer) {
      status.url = writer.url;
      status.peerUrl = writer.peerUrl;
      status.space = spaceOf(status.space, writer);
    }
    const ready = ROLES.every((role) => node[role]?.directive) && node.pod?.ready === true;
    recordDisk(pass, node);
    const trouble = troubleOf(pass, node);
    const troubles = symptomsOf(node).concat(trouble ?? []);
    status.message = troubles.length > 0 ? troubles.join('; ') : undefined;
    if (status.ready && !ready && !pass.input.busProblem && pass.status.restarting?.node !== node.name) {
      pass.warn('NodeDown', `${node.name}: ${status.message}`);
    }
    status.ready = ready;
    status.inSync = isInSync(node, pass.status.layout?.number);
  }
  const stallOn = (reason: string, causeOf: (node: Node) => string | undefined): void => {
    const causes = pass.nodes.flatMap((node) => {
      const cause = causeOf(node);
      return cause ? `${node.name}: ${cause}` : [];
    });
    if (causes.length > 0) pass.stall(reason, listOf(causes, '; '));
  };
  stallOn('NodeProblem', breakdownOf);
  // One error marks a disk as failing for a minute, and needs nobody if it is the last.
  stallOn('DiskKeepsFailing', (node) => {
    const { disk } = node.status;
    return disk?.state === 'failing' && hasWaitedLong(pass, disk.since) ? diskTroubleOf(node) : undefined;
  });
  const skewed = pass.nodes.filter(isSkewed);
  if (skewed.length > 0) {
    const message = `no GC job runs on ${listOf(skewed)}: the clock is over 5 minutes from the operator's`;
    pass.stall('ClockSkew', message);
  }
}

function troubleOf({ input, status }: Pass, node: Node): string | undefined {
  const { pod, writer, verifier, problem } = node;
  if (problem) return problem;
  if (!pod) return 'it has not been started';
  if (!isReachable(node) || !writer) {
    if (pod.problem) return clip(pod.problem);
    if (status.restarting?.node === node.name) return 'it is restarting for an upgrade';
    if (input.busProblem) return 'no report can arrive';
    return writer || verifier
      ? `its ${writer ? 'verifier' : 'writer'} is not reporting`
      : 'it is not reporting';
  }
  if (!writer.directive || !verifier?.directive) return 'it is waiting for its first directive';
  if (!pod.ready) return clip(pod.problem ?? 'its pod is not ready');
  if (isSkewed(node)) return `its clock is over 5 minutes ${node.skewMs > 0 ? 'ahead' : 'behind'}`;
  const { damage, sync } = writer;
  if (damage.count > 0) return `${damage.count} damaged and beyond repair: ${clip(listOf(damage.examples))}`;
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

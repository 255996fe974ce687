// A StoreCluster at a glance: is it well, where is the space, when does it come back, what is under way.

import { MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { conditionOf } from '../../common/resource/resource-client.js';
import type { Condition, NodeStatus, Status } from '../../common/resource/status.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { counted, humanDuration, humanSize, relativeTime, table } from './format.js';
import { restoreNotes } from './restore.js';
import { runningLines, upcomingLines } from './runs.js';

/** For each condition, the status that is a problem and its label. Reconciling is shown as the Waiting lines. */
const UNHEALTHY_CONDITIONS: Partial<Record<Condition['type'], [Condition['status'], string]>> = {
  Stalled: ['True', 'Stalled'],
  Ready: ['False', 'Not ready'],
  Available: ['False', 'Not available'],
  Replicated: ['False', 'Not replicated'],
  GCVerified: ['False', 'GC not verified'],
};

const DISK_STATES = { full: 'Disk full', readOnly: 'Read-only', failing: 'Disk failing', slow: 'Disk slow' };

/** `target` is the arguments that select this cluster, for use in a suggested command. */
export function statusLines(
  { metadata, spec, status }: StoreCluster,
  nowMs: number,
  target: string[] = [],
): string[] {
  if (!status) return [`${metadata.name}: no status yet. Is the operator running?`];
  const when = (time: string): string => relativeTime(Date.parse(time), nowMs);
  const { gc, compaction, restore, featureLevel = MAX_FEATURE_LEVEL } = status;
  const facts = [
    ...labelled(
      'Retention',
      gc.policy ? [retention({ policy: gc.policy, trashDays: gc.trashDays ?? 0 })] : [],
    ),
    ...labelled('Roll-out', rollout(status, when)),
    ...labelled('Compaction', [
      [
        compaction.lastCompletedAt ? `last ${when(compaction.lastCompletedAt)}` : 'none yet',
        spec.compaction.suspend
          ? 'schedule suspended'
          : compaction.nextAt && `next ${when(compaction.nextAt)}`,
        compaction.pendingNodes.length > 0 && `pending on ${compaction.pendingNodes.join(', ')}`,
      ]
        .filter(Boolean)
        .join(', '),
    ]),
    ...labelled(
      'Restore',
      restore.lastRestore
        ? [restoreLine(restore, when(restore.lastRestore)), ...restoreNotes(restore, target)]
        : [],
    ),
    ...labelled('Running', runningLines(status, nowMs)),
    ...labelled('Upcoming', upcomingLines(status, nowMs)),
    ...labelled('Ignored', [compaction.ignored ?? [], restore.ignored ?? []].flat()),
    ...labelled(
      'Feature level',
      featureLevel < MAX_FEATURE_LEVEL ? [`${featureLevel} of ${MAX_FEATURE_LEVEL}`] : [],
    ),
    ...labelled('S3', status.nodes.flatMap(({ ready, s3Url }) => (ready && s3Url ? s3Url : [])).slice(0, 1)),
    ...labelled('Placement', status.placement?.warning ? [status.placement.warning] : []),
    ...labelled('Waiting', status.waitingFor),
  ];
  const behind = status.observedGeneration < metadata.generation;
  return [
    headline(metadata.name, status),
    ...unhealthyConditionLines(status),
    ...(behind ? ['The operator has not yet seen the latest change.'] : []),
    ...(status.nodes.length > 0 ? ['', ...nodeTable(status, nowMs)] : []),
    ...status.nodes.flatMap(({ name, message, owes }) =>
      [message, owes?.failure && `its last GC job failed: ${owes.failure}`]
        .filter(Boolean)
        .map((text) => `${name}: ${text}`),
    ),
    '',
    ...table(facts),
  ];
}

function headline(name: string, status: Status): string {
  const { layout, nodes } = status;
  const ready = conditionOf(status, 'Ready');
  const health = ready?.status !== 'True' ? 'Not ready' : ready.reason === 'Degraded' ? 'Degraded' : 'Ready';
  const parts = [
    `${name}: ${health}`,
    `${nodes.filter(({ ready }) => ready).length} of ${counted(nodes.length, 'node')} up`,
  ];
  if (layout) parts.push(`replication factor ${layout.current.replicationFactor}`);
  if (layout?.next) {
    parts.push(`moving to ${counted(layout.next.nodes, 'node')} at factor ${layout.next.replicationFactor}`);
  }
  return parts.join(', ');
}

function unhealthyConditionLines(status: Status): string[] {
  const byMessage = new Map<string, string>();
  for (const { type, status: holds, reason, message } of status.conditions) {
    if (type === 'Available' && reason !== 'QuorumLost') continue;
    const [trouble, label] = UNHEALTHY_CONDITIONS[type] ?? [];
    if (holds === trouble) byMessage.set(message, `${label}: ${message}`);
  }
  return [...byMessage.values()];
}

function nodeTable(status: Status, nowMs: number): string[] {
  const zone = (cell: string): string[] => (status.nodes.some((node) => node.zone) ? [cell] : []);
  const rows = status.nodes.map((node) => {
    const { space } = node;
    const sizes = space
      ? [space.liveBytes, space.trashBytes, space.deadBytes + space.awaitingUnlinkBytes, space.freeBytes].map(
          humanSize,
        )
      : ['-', '-', '-', '-'];
    return [
      node.name,
      ...zone(node.zone ?? '-'),
      stateOf(node),
      ...sizes,
      spaceReturns(node, status, nowMs),
      node.url ?? '-',
    ];
  });
  return table([
    ['NODE', ...zone('ZONE'), 'STATE', 'LIVE', 'TRASH', 'DEAD', 'FREE', 'SPACE RETURNS', 'URL'],
    ...rows,
  ]);
}

function stateOf({ ready, inSync, job, disk, lacksBlobs, stopped }: NodeStatus): string {
  if (stopped) return 'Stopped';
  if (!ready) return 'Down';
  if (disk) return DISK_STATES[disk.state];
  if (!inSync || lacksBlobs) return 'Syncing';
  if (!job) return 'Ready';
  const left =
    job.remainingSeconds === undefined ? '' : `, ${humanDuration(job.remainingSeconds * 1000)} left`;
  return `Compacting ${job.percent}%${left}`;
}

/** When the node will next free space. Only a GC job frees any, so trash that is due still waits for a round. */
function spaceReturns({ space }: NodeStatus, { gc, compaction, nodes }: Status, nowMs: number): string {
  if (!space) return '-';
  if (space.awaitingUnlinkBytes > 0) return 'once verified';
  if (space.trashBytes + space.deadBytes === 0) return '-';
  if (gc.rejection) return 'GC is stopped';
  if (space.deadBytes > 0) return 'on `compact`';
  if (nodes.some(({ ready }) => !ready)) return 'when all nodes are up';
  if (!space.trashDueAt) return '-';
  const dueMs = Date.parse(space.trashDueAt);
  if (!compaction.nextAt && dueMs <= nowMs) return 'on `compact`';
  return relativeTime(Math.max(dueMs, Date.parse(compaction.nextAt ?? space.trashDueAt)), nowMs);
}

function retention({ policy, trashDays }: { policy: string; trashDays: number }): string {
  return `${policy}, trash kept ${counted(trashDays, 'day')}`;
}

function rollout({ gc }: Status, when: (time: string) => string): string[] {
  const current = gc.steps.findIndex(({ completedAt }) => !completedAt);
  return table(
    gc.steps.map((step, index) => {
      const underWay = step.waitingFor?.length ? `waiting for ${step.waitingFor.join(', ')}` : 'under way';
      const state = step.completedAt
        ? `done ${when(step.completedAt)}`
        : index === current
          ? underWay
          : 'to come';
      return [`${index + 1}. ${step.role}s`, state, retention(step)];
    }),
  );
}

function restoreLine({ pendingNodes, reverted }: Status['restore'], when: string): string {
  if (pendingNodes.length > 0) return `began ${when}, pending on ${pendingNodes.join(', ')}`;
  return reverted === undefined ? when : `${when}, undid ${counted(reverted, 'delete')}`;
}

function labelled(label: string, lines: string[]): string[][] {
  return lines.map((line, index) => [index === 0 ? `${label}:` : '', line]);
}

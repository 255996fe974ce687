// A directive is computed from the status alone, and its number changes whenever its content does. The status is
// written before the directive is sent, so a number means the same content whichever operator sends it.

import type { Role } from '../../common/bus/bus.js';
import { type Directive, MESSAGE_VERSION } from '../../common/bus/messages.js';
import type { NodeStatus, Status } from '../../common/resource/status.js';
import { isSameData } from '../plain-data.js';
import { type PlanContext, ROLES } from './plan-context.js';
import { directedRestore } from './restore.js';
import { directedFolderRestore } from './runs/folder-restore.js';
import { directedPreview } from './runs/retention-preview.js';
import { memoOf } from './volume-memo.js';

/** Fields of the status that change often, and that no directive is made from. */
const NOT_DIRECTED = new Set([
  'conditions',
  'waitingFor',
  'space',
  'message',
  'unhealthySince',
  'upcoming',
  'history',
  'checkpoint',
]);

/** Undefined for a process that has not yet been heard from. */
export function directiveOf(status: Status, node: NodeStatus, role: Role): Directive | undefined {
  return compose(status, node, role, peersOf(status));
}

/** Gives a new number to each directive whose content has changed. It must be the last step that affects directives. */
export function numberDirectives(context: PlanContext, before: Status): void {
  if (isSameData(before, context.status, NOT_DIRECTED)) return;
  const peersChanged = !isSameData(peersOf(before), peersOf(context.status));
  for (const { status: node, ordinal } of context.nodes) {
    const earlier = before.nodes[ordinal];
    for (const role of ROLES) {
      const directed = node[role].directive;
      if (!earlier || !directed || directed.number !== earlier[role].directive?.number) continue;
      const same = isSameData(compose(before, earlier, role, {}), compose(context.status, node, role, {}));
      if (!same || (role === 'writer' && peersChanged)) directed.number = context.nextNumber();
    }
  }
}

function peersOf({ nodes }: Status): Record<string, string> {
  return Object.fromEntries(nodes.flatMap(({ name, peerUrl }) => (peerUrl ? [[name, peerUrl]] : [])));
}

function compose(
  status: Status,
  node: NodeStatus,
  role: Role,
  peers: Record<string, string>,
): Directive | undefined {
  const { clusterId, layout, restore } = status;
  const directed = node[role].directive;
  if (!directed || !clusterId || !layout) return undefined;
  const common = {
    version: MESSAGE_VERSION,
    clusterId,
    number: directed.number,
    node: node.name,
    retention: { policy: directed.policy, trashDays: directed.trashDays },
    hearsay: directed.hearsay,
    restore: directedRestore(restore),
    featureLevel: status.featureLevel,
  } as const;
  if (role === 'verifier') return { ...common, role };
  const { job } = node;
  return {
    ...common,
    role,
    layout,
    peers,
    compactionBytesPerSecond: status.compaction.bytesPerSecond,
    repairBytesPerSecond: status.repair.bytesPerSecond,
    s3: status.s3,
    job: job && { id: job.id, round: job.round, kind: job.kind, timeMs: Date.parse(job.startedAt) },
    folderRestore: directedFolderRestore(status, node),
    preview: directedPreview(status, node),
    keptSinceMs: restore.directedKeptSince === undefined ? undefined : Date.parse(restore.directedKeptSince),
    memo: memoOf(status, node),
  };
}

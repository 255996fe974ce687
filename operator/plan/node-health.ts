// Describes a node's problems with their remedies, and decides when waiting for a node sets the Stalled condition.

import type { Layout, Topology } from '../../common/layout.js';
import type { NodeStatus } from '../../common/resource/status.js';
import {
  isReachable,
  isUnresponsive,
  listOf,
  type PlanContext,
  type PlannedNode,
  truncate,
} from './plan-context.js';
import { partitionsWithoutMajority } from './quorum.js';

/** Longer than a restart takes, or a pod's move to another host. */
const STALL_AFTER_MS = 600_000;

type DiskStatus = NonNullable<NodeStatus['disk']>;

const DISK_STATES: Record<DiskStatus['state'], { reason: string; words: string }> = {
  full: { reason: 'DiskFull', words: 'full' },
  readOnly: { reason: 'DiskReadOnly', words: 'read-only' },
  failing: { reason: 'DiskFailing', words: 'failing' },
  slow: { reason: 'DiskSlow', words: 'slow' },
};

const LACKS_BLOBS = 'it has yet to copy blobs that it had no room for, or that only an absent owner has';
const UNRESPONSIVE = 'it does not take its directives: see its log, and check that its volume is writable';

/** Copies what the writer says of its disk into the status, with an event for each change. */
export function recordDisk(context: PlanContext, { name, status, writer }: PlannedNode): void {
  if (!writer) return;
  const { disk, sync, damagedBookmarks = [] } = writer;
  const known = disk?.state === status.disk?.state ? status.disk : undefined;
  if (status.disk && !disk) context.note('DiskRecovered', `${name}: its disk is healthy again`);
  status.disk = disk && {
    state: disk.state,
    detail: truncate(disk.detail),
    since: known?.since ?? context.now,
  };
  if (status.disk && !known) {
    context.warn(DISK_STATES[status.disk.state].reason, `${name}: ${describeDisk(status.disk)}`);
  }
  if (sync.lacksBlobs && !status.lacksBlobs) context.warn('BlobsMissing', `${name}: ${LACKS_BLOBS}`);
  status.lacksBlobs = sync.lacksBlobs === true ? true : undefined;

  const bookmarks = damagedBookmarks.length > 0 ? truncate(listOf(damagedBookmarks)) : undefined;
  if (bookmarks && bookmarks !== status.damagedBookmarks) {
    context.warn('BookmarkDamaged', `${name}: ${describeBookmarks(bookmarks)}`);
  }
  status.damagedBookmarks = bookmarks;
}

/** All that is wrong with a node that is up, apart from its being out of sync. */
export function healthWarningsOf(node: PlannedNode): string[] {
  if (!isReachable(node)) return [];
  const { disk, lacksBlobs, damagedBookmarks } = node.status;
  const warnings = disk ? [describeDisk(disk)] : [];
  if (isUnresponsive(node) && disk?.state !== 'readOnly') warnings.push(UNRESPONSIVE);
  if (lacksBlobs) warnings.push(LACKS_BLOBS);
  if (damagedBookmarks) warnings.push(describeBookmarks(damagedBookmarks));
  return warnings;
}

/** Why the node can do no work until a person acts, with the remedy. */
export function blockingProblemOf(node: PlannedNode): string | undefined {
  const { disk } = node.status;
  if (node.problem) return node.problem;
  if (node.writer && disk?.state === 'readOnly') return describeDisk(disk);
  return isUnresponsive(node) ? UNRESPONSIVE : undefined;
}

/** Undefined also while the bus is down, when a node's silence says nothing about it. */
export function unreachableReason({ input }: PlanContext, node: PlannedNode): string | undefined {
  if (isReachable(node) || input.busProblem) return undefined;
  return 'it is away: bring it back, or give it an empty volume if its own is lost';
}

export function diskProblemOf({ writer, status }: PlannedNode): string | undefined {
  return writer && status.disk && describeDisk(status.disk);
}

export function isPastStallTimeout({ input }: PlanContext, since: string | undefined): boolean {
  return since !== undefined && input.nowMs - Date.parse(since) >= STALL_AFTER_MS;
}

/** Whether full and read-only disks leave some partition without a majority of owners that can store a write. */
export function refusesWrites(nodes: PlannedNode[], { current, next }: Layout): boolean {
  const refuses = nodes.map(({ writer }) => ['full', 'readOnly'].includes(writer?.disk?.state ?? ''));
  const lacksMajority = (topology: Topology): boolean =>
    partitionsWithoutMajority(topology, (ordinal) => !refuses[ordinal]) > 0;
  return lacksMajority(current) || (next !== undefined && lacksMajority(next));
}

/** The node's own detail includes the remedy. */
function describeDisk({ state, detail }: DiskStatus): string {
  return `its disk is ${DISK_STATES[state].words}: ${detail}`;
}

function describeBookmarks(bookmarks: string): string {
  return `it found damaged bookmarks (${bookmarks}), and began their work again`;
}

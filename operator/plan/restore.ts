// A restore is a number and a time in every directive, so a node that was away applies it when it returns.

import { formatTimestamp } from '../../common/timestamp.js';
import type { Intent } from './intent.js';
import { isSkewed } from './nodes.js';
import { isReachable, listOf, type Node, type Pass } from './pass.js';
import { isDue, withHandled } from './requests.js';

export function hasRestored({ writer, verifier }: Node, number: number): boolean {
  return (writer?.restored?.number ?? 0) >= number && (verifier?.directive?.restore?.number ?? 0) >= number;
}

/** Returns whether a restore is waiting to begin or is under way on a reachable node. No GC job runs then. */
export function planRestore(pass: Pass, request: Intent['restore']): boolean {
  collectResults(pass);
  const { status, nodes, input } = pass;
  const reachable = nodes.filter(isReachable);
  // A directive holds one restore only, so the next waits: it may have a narrower `since`.
  const busy = reachable.some(({ name }) => status.restore.pendingNodes.includes(name));
  const due = request !== undefined && isDue(status.restore.handled, request.requestedAtMs, input.nowMs);
  // If every node disagrees with our clock, ours is the wrong one, and a restore dated by it would do harm.
  if (due && !busy && !reachable.every(isSkewed)) {
    const since = request.sinceMs === undefined ? undefined : formatTimestamp(request.sinceMs);
    status.restore = {
      number: status.restore.number + 1,
      lastRestore: pass.now,
      since,
      pendingNodes: nodes.map(({ name }) => name),
      reverted: 0,
      trashAgainVersions: 0,
      trashAgainBytes: 0,
      handled: withHandled(status.restore.handled, request.requestedAtMs),
    };
    pass.note('RestoreStarted', `restoring what was deleted${since ? ` since ${since}` : ''}`);
  } else if (due && !busy) {
    pass.wait('Restoring', "restore: waiting for a reachable node whose clock agrees with the operator's");
  }
  const { pendingNodes } = status.restore;
  if (pendingNodes.length > 0) pass.wait('Restoring', `restore: waiting for ${listOf(pendingNodes)}`);
  return due || busy;
}

function collectResults(pass: Pass): void {
  const { restore } = pass.status;
  if (restore.pendingNodes.length === 0) return;
  const pending = pass.nodes.filter(({ name }) => restore.pendingNodes.includes(name));
  for (const node of pending) {
    const result = node.writer?.restored;
    if (!result || !hasRestored(node, restore.number)) continue;
    for (const figure of ['reverted', 'trashAgainVersions', 'trashAgainBytes'] as const) {
      restore[figure] = (restore[figure] ?? 0) + result[figure];
    }
  }
  restore.pendingNodes = pending.filter((node) => !hasRestored(node, restore.number)).map(({ name }) => name);
  if (restore.pendingNodes.length === 0) {
    pass.note('Restored', `restore ${restore.number} is applied on every node`);
  }
}

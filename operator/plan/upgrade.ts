// Replaces outdated pods one at a time. The one that is down is named in the status before it is touched, so
// neither its last reports nor a change of operator can let a second one go down beside it.

import { formatTimestamp } from '../../common/units/timestamp.js';
import type { Pod } from '../platform.js';
import {
  hasAppliedDirective,
  isInJob,
  isInSync,
  isReachable,
  listOf,
  type PlanContext,
  type PlannedNode,
} from './plan-context.js';

/** Returns the pods to restart. */
export function planUpgrade(context: PlanContext): Pod[] {
  const { status, nodes } = context;
  const down = nodes.find(({ name }) => name === status.restarting?.node);
  if (!down || (isReachable(down) && down.pod?.ready && isInSync(down, status.layout?.number))) {
    status.restarting = undefined;
  }

  const outdated = nodes.filter(({ pod }) => pod?.outdated);
  // A pod that serves nobody loses nothing by a restart, and the new image may be just what it needs.
  const broken = outdated.filter(
    ({ pod, writer, writerTooOld }) => writerTooOld === true || (!pod?.ready && (!writer || !status.layout)),
  );
  // If the node being restarted is outdated again, the spec was corrected after a bad release. Only it may go next.
  const candidates = outdated.filter((node) => (!status.restarting || node === down) && node.writer);
  const next = candidates.findLast((node) => !broken.includes(node) && !blockedReason(context, node));
  if (next?.pod && next.writer) {
    const writerStartedAt = formatTimestamp(next.writer.startedAtMs);
    status.restarting = { node: next.name, since: context.now, podId: next.pod.id, writerStartedAt };
    context.note('Restarting', `restarting ${next.name} with the new image or resources`);
  }

  const [first] = candidates;
  const waitingFor = status.restarting
    ? `${status.restarting.node} to be back and in sync`
    : ((first && blockedReason(context, first)) ?? `${listOf(outdated)} to report`);
  if (status.restarting || outdated.length > 0) {
    context.wait('Upgrading', `upgrade: ${outdated.length} outdated, waiting for ${waitingFor}`);
  }
  const isChosen = ({ name, pod }: PlannedNode): boolean =>
    name === status.restarting?.node && pod?.id === status.restarting.podId;
  return nodes.filter((node) => broken.includes(node) || isChosen(node)).flatMap(({ pod }) => pod ?? []);
}

function blockedReason({ status: { layout }, nodes }: PlanContext, node: PlannedNode): string | undefined {
  if (layout?.next) return 'the data to be moved';
  const notInSync = nodes.filter(
    (other) =>
      other !== node &&
      !(other.pod?.ready && isInSync(other, layout?.number) && hasAppliedDirective(other, 'writer')),
  );
  if (notInSync.length > 0) return `${listOf(notInSync)} to be in sync`;
  return isInJob(node) ? `the GC job of ${node.name} to end` : undefined;
}

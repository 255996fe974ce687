// Warns of a retention that would do harm. One writer works out its impact, and nothing waits for the answer.

import { DAY_MS } from '../../../common/async/clock.js';
import {
  isSameRetention,
  type Retention,
  type RetentionImpact,
  type WriterDirective,
} from '../../../common/bus/messages.js';
import { featureLevelOf, HISTORY_LEVEL } from '../../../common/feature-level.js';
import { retainsAtLeast } from '../../../common/policy/rollout.js';
import type { NodeStatus, Status } from '../../../common/resource/status.js';
import { humanSize } from '../../../common/units/quantity.js';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { PlanContext } from '../plan-context.js';
import { historyOf } from './history.js';
import type { QueuedRun } from './queue.js';
import { chooseWriter, isLost } from './writer-choice.js';

/** The data changes while an upgrade waits for its time. */
const REFRESH_MS = DAY_MS;

type Preview = NonNullable<Status['gc']['preview']>;

/** What the node's directive says of it. */
export function directedPreview({ gc: { preview } }: Status, node: NodeStatus): WriterDirective['preview'] {
  if (preview?.asked?.node !== node.name) return undefined;
  const { policy, trashDays, from } = preview;
  return { id: preview.asked.id, retention: { policy, trashDays }, from };
}

/** `before` is the retention that was in force, and `change` the run that goes from it to `asked`. */
export function planPreview(
  context: PlanContext,
  before: Partial<Retention>,
  asked: Retention | undefined,
  change: QueuedRun | undefined,
): void {
  const { gc } = context.status;
  const { policy, trashDays } = before;
  const isKnown = asked && gc.preview && isSameRetention(gc.preview, asked);
  if (change && asked && policy !== undefined && trashDays !== undefined && !isKnown) {
    const from = { policy, trashDays };
    if (!retainsAtLeast(asked, from)) gc.preview = { ...asked, from };
  }
  const { preview } = gc;
  if (!preview) return;
  const isInForce = isSameRetention(gc, preview);
  const isUpcoming = !isInForce && asked !== undefined && isSameRetention(asked, preview);
  const canAsk = featureLevelOf(context.status) >= HISTORY_LEVEL;
  if (!isUpcoming && !(isInForce && canAsk)) return void (gc.preview = undefined);

  collectAnswer(context, preview, isUpcoming ? change : undefined);
  if (isInForce && preview.answeredAt) {
    const { trashedVersions, trashedBytes, warning } = preview;
    const entry = historyOf(context).find(({ kind, startedAt }) => kind === 'retention' && startedAt);
    if (entry) Object.assign(entry, { trashedVersions, trashedBytes, warning });
    gc.preview = undefined;
    return;
  }
  if (change && isUpcoming) change.warning = preview.warning;
  if (canAsk) ask(context, preview);
}

function ask(context: PlanContext, preview: Preview): void {
  const { asked, answeredAt } = preview;
  const isFresh = answeredAt !== undefined && context.input.nowMs - Date.parse(answeredAt) < REFRESH_MS;
  if (asked ? !isLost(context, asked.node) : isFresh) return;
  const node = chooseWriter(context, asked?.node);
  preview.asked = node && { id: context.nextNumber(), node: node.name };
}

function collectAnswer(context: PlanContext, preview: Preview, upcoming: QueuedRun | undefined): void {
  const impact = context.nodes.find(({ name }) => name === preview.asked?.node)?.writer?.preview;
  if (!impact || impact.id !== preview.asked?.id) return;
  const warning = warningOf(impact);
  if (warning && !preview.warning) {
    const remedy = upcoming
      ? `Change spec.gc before ${formatTimestamp(upcoming.atMs)} to withdraw it`
      : 'It is in force: change spec.gc back before the next GC round to prevent that';
    context.warn('RetentionDeletesData', `${warning}. ${remedy}`);
  }
  preview.asked = undefined;
  preview.answeredAt = context.now;
  preview.trashedVersions = impact.versions;
  preview.trashedBytes = impact.bytes;
  preview.warning = warning;
}

function warningOf({
  versions,
  bytes,
  currentVersions,
  trashVersions,
  trashBytes,
}: RetentionImpact): string | undefined {
  const harms: string[] = [];
  if (currentVersions > 0) {
    harms.push(
      `trash ${currentVersions} current versions (${versions} versions and ${humanSize(bytes)} in all)`,
    );
  }
  if (trashVersions > 0) {
    harms.push(`drop ${trashVersions} versions in trash (${humanSize(trashBytes)}) sooner`);
  }
  return harms.length > 0 ? `the new retention would ${harms.join(', and ')}` : undefined;
}

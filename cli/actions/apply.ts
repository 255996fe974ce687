// `apply`, which warns before a retention does harm, and its dry run.

import { isDeepStrictEqual } from 'node:util';
import { portablePolicy } from '../../common/policy/parse.js';
import { planRollout, type Retention, retainsAtLeast } from '../../common/policy/rollout.js';
import { retentionOf } from '../../common/policy/rules.js';
import { applyProgress } from '../../common/resource/resource-client.js';
import type { Spec } from '../../common/resource/spec.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatTimestamp, parseTimestamp } from '../../common/units/timestamp.js';
import { DataFolder } from '../../operator/local/data-folder.js';
import {
  applyManifest,
  localResourceClient,
  readManifest,
  withManifest,
} from '../../operator/local/resource-client.js';
import type { PolicyPreview } from '../client/types.js';
import { explainError } from '../error-messages.js';
import { canAsk, confirm } from '../terminal/confirm.js';
import { counted, humanSize, relativeTime } from '../terminal/format.js';
import { note, print } from '../terminal/output.js';
import { type WaitFlags, waitUntilDone } from '../terminal/wait.js';
import { announceChange, type LocalClusterFlags, warnOfOtherCluster } from './local-cluster.js';
import { previewLines, rolloutLines } from './policy.js';
import { connectToNode, type NodeFlags } from './target.js';

interface ApplyFlags extends WaitFlags, NodeFlags, LocalClusterFlags {
  file: string;
  data: string;
  dryRun?: boolean;
  yes?: boolean;
}

interface RetentionChange {
  from: Retention;
  to: Retention;
  gc: Spec['gc'];
}

export async function apply(flags: ApplyFlags): Promise<void> {
  const manifest = await readManifest(flags.file);
  const { gc } = manifest.spec;
  const folder = new DataFolder(flags.data);
  const kept = await folder.read();
  const wouldChange = (await withManifest(folder, kept, manifest)) !== kept;
  const outcome = (changed: boolean): string =>
    `storecluster/${manifest.name} ${changed ? 'configured' : 'unchanged'}`;

  if (flags.dryRun) {
    if (kept) await warnOfOtherCluster(kept, flags);
    const change = changeOf(kept, gc);
    await print(`${outcome(wouldChange)} (dry run)`);
    return change ? describe(change, flags) : print('No retention would be rolled out.');
  }

  if (kept) await announceChange(kept, flags);
  if (!isDeepStrictEqual(gc, kept?.spec.gc)) await warnAndAsk(kept, gc, flags);
  await print(outcome((await applyManifest(folder, manifest)).changed));
  if (flags.wait) await waitUntilDone(localResourceClient(flags.data), applyProgress, flags.timeout);
}

/** Undefined if the retention stays, or none is in force yet. */
function changeOf(kept: StoreCluster | undefined, gc: Spec['gc']): RetentionChange | undefined {
  const to = retentionOf(gc);
  const { policy, trashDays } = kept?.status?.gc ?? {};
  if (policy === undefined || trashDays === undefined) return undefined;
  const from = { policy, trashDays };
  return isDeepStrictEqual(from, to) ? undefined : { from, to, gc };
}

async function describe(change: RetentionChange, flags: ApplyFlags): Promise<void> {
  await print(...rolloutLines(planRollout(change.from, change.to), change.to.policy), ...timing(change), '');
  const preview = await previewOf(change, flags);
  await print(...previewLines(preview), ...earlyDrop(change, preview));
}

async function warnAndAsk(kept: StoreCluster | undefined, gc: Spec['gc'], flags: ApplyFlags): Promise<void> {
  const change = changeOf(kept, gc);
  if (!change || retainsAtLeast(change.to, change.from)) return;
  const warnings = await warningsOf(change, flags);
  if (warnings.length === 0) return;
  for (const line of [...warnings.map((warning) => `Warning: ${warning}`), ...timing(change)]) note(line);
  if (flags.yes || !canAsk() || (await confirm('Apply it?'))) return;
  throw new Error('nothing was changed');
}

async function warningsOf(change: RetentionChange, flags: ApplyFlags): Promise<string[]> {
  let preview: PolicyPreview;
  try {
    preview = await previewOf(change, flags);
  } catch (error) {
    return [`The new retention keeps less, and no node could say how much: ${explainError(error).message}`];
  }
  const { from, to } = change;
  const { versions, bytes, currentVersions } = preview;
  const trashesMore = !retainsAtLeast({ ...from, policy: to.policy }, from);
  const trashing = `The new retention would trash ${counted(versions, 'version')} (${humanSize(bytes)}), including ${counted(currentVersions, 'current version')}, whose objects would disappear.`;
  return [...(trashesMore && currentVersions > 0 ? [trashing] : []), ...earlyDrop(change, preview)];
}

async function previewOf({ gc }: RetentionChange, flags: ApplyFlags): Promise<PolicyPreview> {
  const client = await connectToNode(flags);
  return client.previewPolicy(portablePolicy(gc.policy), { rules: gc.rules, trashDays: gc.trashDays });
}

function earlyDrop({ from, to }: RetentionChange, preview: PolicyPreview): string[] {
  const { trashVersions = 0, trashBytes = 0 } = preview;
  if (to.trashDays >= from.trashDays || trashVersions === 0) return [];
  return [
    `With trashDays ${to.trashDays} instead of ${from.trashDays}, ${counted(trashVersions, 'version')} (${humanSize(trashBytes)}) in trash would be dropped for good sooner.`,
  ];
}

function timing({ gc: { effectiveAt } }: RetentionChange): string[] {
  const atMs = effectiveAt === undefined ? 0 : parseTimestamp(effectiveAt);
  if (atMs <= Date.now()) return [];
  return [`It takes effect at ${formatTimestamp(atMs)}, ${relativeTime(atMs, Date.now())}.`];
}

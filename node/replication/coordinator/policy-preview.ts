// A policy preview across the cluster. Each partition is counted by one owner, so each version counts once.

import { HISTORY_LEVEL } from '../../../common/feature-level.js';
import { hasRules } from '../../../common/policy/rules.js';
import { emptyPreview, type Preview, type PreviewPage } from '../../gc/policy-preview.js';
import { askEachPartitionOnce } from '../cluster/each-partition.js';
import type { Placement } from '../cluster/placement.js';
import { RequestError } from '../errors.js';
import { SCAN_DEADLINE_MS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';

const MAX_EXAMPLES = 10;

export type { Preview };

export interface PreviewOptions {
  /** Unset: as in force. */
  trashDays?: number;
  signal?: AbortSignal;
}

export async function preview(
  context: ReplicaContext,
  placement: Placement,
  policy: string,
  { trashDays = Infinity, signal }: PreviewOptions,
): Promise<Preview> {
  const { host, peers } = context;
  signal?.throwIfAborted();
  const longerTrashDays = trashDays < (context.trashDays ?? 0) ? context.trashDays : undefined;
  if (placement.featureLevel < HISTORY_LEVEL && (hasRules({ policy }) || longerTrashDays !== undefined)) {
    throw new RequestError(
      'unsupported',
      `A preview of rules or of fewer trashDays needs feature level ${HISTORY_LEVEL}, which the cluster reaches once every node is upgraded.`,
    );
  }
  const nowMs = host.clock.nowMs();
  const total = emptyPreview();
  await askEachPartitionOnce(context, placement, 'A preview', async (node, partitions) => {
    let after: PreviewPage['next'];
    do {
      signal?.throwIfAborted();
      const args = { policy, longerTrashDays, nowMs, partitions, after };
      const page = await peers.call(placement, node, 'preview', args, {
        deadlineMs: SCAN_DEADLINE_MS,
        signal,
      });
      total.versions += page.versions;
      total.bytes += page.bytes;
      total.currentVersions += page.currentVersions;
      total.trashVersions += page.trashVersions ?? 0;
      total.trashBytes += page.trashBytes ?? 0;
      // Losing a current version is what a user most needs to see.
      total.examples = [...total.examples, ...page.examples]
        .sort((a, b) => +b.current - +a.current)
        .slice(0, MAX_EXAMPLES);
      after = page.next;
    } while (after);
  }).finally(() => signal?.throwIfAborted());
  return total;
}

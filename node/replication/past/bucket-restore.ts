// A restore of a folder also brings back the bucket that it lies in, or the buckets that lie in it. Taking a whole
// bucket back to a time gives it the settings of that time, or an intruder's lifecycle rule would empty it again.

import { versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import { bucketNameOf, bucketOf, type BucketSettings, settingsMetadata } from '../buckets/bucket.js';
import { bareDraft } from '../coordinator/change.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { isUndone, type RestoreTerms, rowAt } from './decisions.js';
import { History, readHistories } from './histories.js';

export async function restoreBuckets(
  context: ReplicaContext,
  { rows, rowCache }: CoordinatorServices,
  { prefix, terms, signal }: { prefix: string; terms: RestoreTerms; signal: AbortSignal },
): Promise<void> {
  const restore = (name: string): Promise<unknown> =>
    rowCache.update(
      { space: 'bucket', name },
      {
        async decide({ row }) {
          signal.throwIfAborted();
          if (!row || versionMicros(clientVersionOf(row)) > (terms.fenceMicros ?? Infinity)) return undefined;
          const settings = await settingsFor(new History(rows, [row]), terms, `${name}/`.startsWith(prefix));
          const metadata = settings && settingsMetadata(settings);
          return metadata && metadata.settings !== row.metadata.settings
            ? bareDraft(row, metadata)
            : undefined;
        },
      },
    );
  const only = bucketNameOf(prefix);
  if (prefix !== '' && only === undefined) return;
  let after: string | undefined;
  do {
    const cursor = after === undefined ? undefined : { name: after, wholeGroup: false };
    const query = {
      space: 'bucket',
      prefix: only ?? '',
      after: cursor,
      reverse: false,
      limit: PAGE_ROWS,
    } as const;
    const page = await readHistories(context, rows, query);
    for (const { newest } of page.histories) {
      if ((only ?? newest.name) === newest.name) await restore(newest.name);
    }
    after = page.next;
  } while (after !== undefined);
}

async function settingsFor(
  history: History,
  terms: RestoreTerms,
  whole: boolean,
): Promise<BucketSettings | undefined> {
  const { newest } = history;
  const lastRow = await history.find(({ deleted }) => !deleted);
  if (!lastRow) return undefined;
  const last = bucketOf(lastRow);
  if (terms.toMs === undefined) {
    return newest.deleted && (await isUndone(history, newest, terms)) ? last : undefined;
  }
  const thenRow = await rowAt(history, terms.toMs);
  if (!thenRow || thenRow.deleted) return undefined;
  if (!whole) return last;
  // Locks and versions may exist by now, so neither setting is turned off.
  const then = bucketOf(thenRow);
  if (last.objectLock) return { ...then, objectLock: true, versioning: 'enabled' };
  return { ...then, versioning: then.versioning ?? (last.versioning && 'suspended') };
}

// A bucket's quota counts one copy of every blob that its rows refer to: versions, parts and trash. Each node has the
// cluster count that now and then, and adds what it has taken since. So a bucket can overshoot by what the other
// nodes take between two counts.

import { LRUCache } from 'lru-cache';
import { partitionOf } from '../../../common/layout.js';
import { isExpired } from '../../catalog/rows/row.js';
import { askEachPartitionOnce } from '../cluster/each-partition.js';
import { unpackSet } from '../cluster/partition-set.js';
import type { RpcRequest, RpcResponses } from '../cluster/rpc-schema.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { RequestError } from '../errors.js';
import { SCAN_DEADLINE_MS } from '../limits.js';
import { partsPrefixOf } from '../multipart/upload-rows.js';
import type { ReplicaContext } from '../replica-context.js';
import type { Bucket } from './bucket.js';

/** A count is used for this long, or for 20 times as long as it took. */
const FRESH_MS = 2000;
const FRESH_PER_COUNTING_MS = 20;
const MAX_BUCKETS = 10_000;
const PAGE_ROWS = 20_000;
/** Versions sort newest first, so these lie before and after all of a name's rows. */
const [BEFORE_NAME, AFTER_NAME] = ['f'.repeat(24), '0'.repeat(24)];

interface Usage {
  countedBytes: number;
  /** What this node has taken since the count began. */
  addedBytes: number;
  freshUntilMs: number;
  counting?: Promise<void>;
}

export class Quotas {
  readonly #context: ReplicaContext;
  readonly #rows: QuorumRows;
  readonly #usages = new LRUCache<string, Usage>({ max: MAX_BUCKETS });

  constructor(context: ReplicaContext, rows: QuorumRows) {
    this.#context = context;
    this.#rows = rows;
  }

  /** Throws if the bytes do not fit. With `take`, they count from now on. */
  async expectRoom({ name, quotaBytes }: Bucket, sizeBytes: number, take: boolean): Promise<void> {
    if (quotaBytes === undefined) return;
    const usage = this.#usages.get(name) ?? { countedBytes: 0, addedBytes: 0, freshUntilMs: -Infinity };
    this.#usages.set(name, usage);
    if (this.#context.host.clock.monotonicMs() >= usage.freshUntilMs) {
      await (usage.counting ??= this.#count(name, usage).finally(() => (usage.counting = undefined)));
    }
    const usedBytes = usage.countedBytes + usage.addedBytes;
    if (usedBytes + sizeBytes > quotaBytes) {
      throw new RequestError(
        'diskFull',
        `The bucket holds ${usedBytes} of its quota of ${quotaBytes} bytes, trash included, and has no room for this.`,
        'QuotaExceeded',
      );
    }
    if (take) usage.addedBytes += sizeBytes;
  }

  async #count(name: string, usage: Usage): Promise<void> {
    const { host, peers } = this.#context;
    const [startedAtMs, addedBefore] = [host.clock.monotonicMs(), usage.addedBytes];
    const folders = [
      { space: 'object', prefix: `${name}/` },
      { space: 'upload', prefix: partsPrefixOf(name) },
    ] as const;
    usage.countedBytes = await this.#rows.withRetries(async (placement) => {
      let bytes = 0;
      await askEachPartitionOnce(this.#context, placement, 'Counting a quota', async (node, partitions) => {
        for (const folder of folders) {
          let after: string | undefined;
          do {
            const args = { ...folder, partitions, after };
            const page = await peers.call(placement, node, 'usage', args, { deadlineMs: SCAN_DEADLINE_MS });
            bytes += page.bytes;
            after = page.next;
          } while (after !== undefined);
        }
      });
      return bytes;
    });
    usage.addedBytes -= addedBefore;
    const nowMs = host.clock.monotonicMs();
    usage.freshUntilMs = nowMs + Math.max(FRESH_MS, FRESH_PER_COUNTING_MS * (nowMs - startedAtMs));
  }
}

/** The owner's end: the bytes under a prefix, in some partitions, a page of names at a time. */
export async function countUsage(
  { catalog, host, ownership }: ReplicaContext,
  { space, prefix, partitions, after }: RpcRequest<'usage'>,
): Promise<RpcResponses['usage']> {
  const counted = unpackSet(partitions);
  const start = { space, name: after ?? prefix, version: after === undefined ? BEFORE_NAME : AFTER_NAME };
  const nowMs = host.clock.nowMs();
  let [bytes, rowsRead] = [0, 0];
  let history: { name: string; keys: Set<string>; completed: boolean } | undefined;
  for await (const batch of catalog.scan({ after: start })) {
    for (const row of batch) {
      if (row.space !== space || !row.name.startsWith(prefix)) return { bytes };
      if (row.name !== history?.name) {
        if (history && rowsRead >= PAGE_ROWS) return { bytes, next: history.name };
        history = { name: row.name, keys: new Set(), completed: row.metadata.completed !== undefined };
      }
      rowsRead++;
      if (!counted.has(partitionOf(row.name)) || !ownership.owns(row) || isExpired(row, nowMs)) continue;
      for (const { key, sizeBytes } of row.blobs) {
        // A part that went into an object is counted there.
        if (!history.keys.has(key) && !history.completed) bytes += sizeBytes;
        history.keys.add(key);
      }
      if (!row.deleted) history.completed = false;
    }
  }
  return { bytes };
}

// Copying from one other owner the rows that this node lacks, with their blobs.

import { partitionOf } from '../../../common/layout.js';
import { isExpired, type RowId, versionMicros } from '../../catalog/rows/row.js';
import { BlobUnavailableError, copyMissingBlobs, isLost } from '../blobs/blob-transfer.js';
import { PartitionVersions } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import { isDiskFull, type ReplicaRow } from '../cluster/rpc-schema.js';
import { SCAN_DEADLINE_MS } from '../limits.js';
import type { LocalWrites } from '../owner/local-writes.js';
import type { ReplicaContext } from '../replica-context.js';
import type { Backfill } from './backfill.js';
import type { BlobHealer } from './blob-healer.js';
import { BUCKETS_PER_PARTITION, Digests, type VersionRange } from './digests.js';

/** With fewer rows than this here, a partition's rows cost less to send than its fine digests. */
const WORTH_NARROWING_ROWS = 32;
/** So many partitions' fine digests fit one payload. */
const NARROWED_AT_ONCE = 256;
const COPIED_AT_ONCE = 16;

export interface RepairServices {
  localWrites: LocalWrites;
  healer: BlobHealer;
  backfill: Backfill;
  signal: AbortSignal;
}

export interface PullSource extends RepairServices {
  context: ReplicaContext;
  placement: Placement;
  node: number;
  onCopied(rows: number): void;
}

export async function askDigests(source: PullSource, span: VersionRange, fine: boolean): Promise<Digests> {
  const { context, placement, node, signal } = source;
  const args = { above: span.above.pack(), throughMicros: span.throughMicros, fine };
  const { payload } = await context.peers.call(placement, node, 'digests', args, {
    deadlineMs: SCAN_DEADLINE_MS,
    signal,
  });
  return new Digests(span, fine, payload);
}

/** `differing` holds the partitions whose digests differ, and `own` this node's digests of them. */
export async function pullRows(source: PullSource, differing: VersionRange, own: Digests): Promise<void> {
  const { context, placement, node, signal } = source;
  const { throughMicros } = differing;
  const wanted = new Set(differing.above.partitions);
  const buckets: number[] = [];
  const large = [...wanted].filter((partition) => own.count(partition) >= WORTH_NARROWING_ROWS);
  while (large.length > 0) {
    const span = { above: differing.above.only(large.splice(0, NARROWED_AT_ONCE)), throughMicros };
    const [theirs, ours] = await Promise.all([
      askDigests(source, span, true),
      Digests.compute(context, span, true, signal),
    ]);
    for (const partition of span.above.partitions) {
      const found = buckets.length;
      for (let sub = 0; sub < BUCKETS_PER_PARTITION; sub++) {
        if (theirs.count(partition, sub) > 0 && !theirs.matches(ours, partition, sub)) {
          buckets.push(partition * BUCKETS_PER_PARTITION + sub);
        }
      }
      if (buckets.length === found) wanted.delete(partition);
    }
  }

  let after: RowId | undefined;
  for (let more = wanted.size > 0; more;) {
    const args = { above: differing.above.only([...wanted]).pack(), throughMicros, buckets, after };
    const page = await context.peers.call(placement, node, 'rows', args, {
      deadlineMs: SCAN_DEADLINE_MS,
      signal,
    });
    // Newest first, and in order: a copy that is cut short never leaves a value without the tombstone above it.
    for (let start = 0; start < page.rows.length; start += COPIED_AT_ONCE) {
      signal.throwIfAborted();
      await copyRows(source, page.rows.slice(start, start + COPIED_AT_ONCE));
    }
    const last = page.rows.at(-1);
    after = last && { space: last.space, name: last.name, version: last.version };
    more = page.more;
  }
}

/** Rows in trash keep their flag, so that moving them neither shows them again nor restarts their wait. */
async function copyRows(source: PullSource, offered: ReplicaRow[]): Promise<void> {
  const { context, localWrites, healer, backfill, placement } = source;
  const { ownership } = context;
  const present = await Promise.all(offered.map((row) => localWrites.has(row)));
  const rows = offered.filter((row, index) => {
    const partition = partitionOf(row.name);
    const settled =
      ownership.isInSync(partition) && versionMicros(row.version) <= ownership.watermarkOf(partition);
    return !present[index] && !settled;
  });
  if (rows.length === 0) return;
  await localWrites.protectFromGc(rows, async () => {
    const outcomes = await Promise.allSettled(rows.map((row) => copyBlobs(source, row)));
    const having = (blobs: Blobs): ReplicaRow[] =>
      rows.filter((_, index) => {
        const outcome = outcomes[index];
        if (outcome?.status === 'rejected') throw outcome.reason;
        return outcome?.value === blobs;
      });
    const [lost, deferred] = [having('lost'), having('deferred')];
    // A row whose bytes are lost everywhere is taken all the same: without it, an older value would show.
    const put = (): Promise<void> => localWrites.putCopies(placement, rows);
    await (deferred.length > 0 ? backfill.defer(deferred, put) : put());
    for (const row of lost) healer.suspect(row);
  });
  context.counters.repairedRows += rows.length;
  source.onCopied(rows.length);
}

type Blobs = 'here' | 'lost' | 'deferred';

async function copyBlobs(
  { context, localWrites, placement, node, signal }: PullSource,
  row: ReplicaRow,
): Promise<Blobs> {
  if (await localWrites.retainBlobs(row)) return 'here';
  try {
    const options = { holders: [node], throttle: context.repairThrottle, signal };
    await copyMissingBlobs(context, placement, row, options);
    return 'here';
  } catch (error) {
    const sourceLacks = isLost(error) || (error instanceof BlobUnavailableError && error.lacking.has(node));
    // GC frees an expired value's bytes before its row.
    if (sourceLacks && isExpired(row, context.host.clock.nowMs())) return 'lost';
    // A node that is only about to own the partition must have the bytes before an old owner lets them go.
    const mustWait = isDiskFull(error) || (sourceLacks && !isLost(error));
    if (mustWait && placement.isReader(partitionOf(row.name))) return 'deferred';
    if (sourceLacks && waitsForLeavingNodes(placement, error)) return 'deferred';
    if (!isLost(error)) throw error;
    // It is no loss if the source has dropped the row since it offered it.
    const micros = versionMicros(row.version);
    const above = new PartitionVersions([partitionOf(row.name)], () => micros - 1).pack();
    const args = { above, throughMicros: micros, buckets: [] };
    const { rows } = await context.peers.call(placement, node, 'rows', args, {
      deadlineMs: SCAN_DEADLINE_MS,
      signal,
    });
    if (rows.some(({ name, version }) => name === row.name && version === row.version)) return 'lost';
    throw new Error('it dropped a row while that was being copied', { cause: error });
  }
}

/** A minority of owners that is being scaled away may never answer again, and must not hold up the change of layout. */
function waitsForLeavingNodes(placement: Placement, error: unknown): boolean {
  if (!(error instanceof BlobUnavailableError) || error.absent.length >= placement.writeQuorum) return false;
  return error.absent.every((node) => node >= (placement.view.layout.next?.nodes ?? Infinity));
}

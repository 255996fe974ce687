// Starting a partition over. Below their watermark the other owners may have dropped tombstones, so this node's rows
// down there can be trusted only if it had a part in that watermark. Otherwise deleted data could return.
//
// The steps are in an order that a crash may cut anywhere: stop voting, move the rows above the others' watermark to
// the next tenure, and then begin that tenure. Those rows may be acknowledged writes that the others lack.

import { partitionOf } from '../../../common/layout.js';
import { type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import { disown } from '../cluster/ownership.js';
import { PartitionVersions } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import { isStale, type SyncState } from '../cluster/sync-state.js';
import type { LocalWrites } from '../owner/local-writes.js';
import type { ReplicaContext } from '../replica-context.js';
import { partitionOfBucket, visitRange } from './digests.js';

/** `othersOf` gives the states of those other owners of a partition that answered. */
export async function discardStalePartitions(
  context: ReplicaContext,
  localWrites: LocalWrites,
  placement: Placement,
  othersOf: (partition: number) => SyncState[],
): Promise<void> {
  const { ownership } = context;
  const theirs = new PartitionVersions(placement.owned, (partition) =>
    Math.max(0, ...othersOf(partition).map(({ watermarks }) => watermarks.get(partition) ?? 0)),
  );
  const behind = placement.owned.filter(
    (partition) => theirs.get(partition)! > ownership.watermarkOf(partition),
  );
  await stopVoting(
    context,
    behind.filter(
      (partition) =>
        ownership.isInSync(partition) &&
        othersOf(partition).some((other) => isStale(ownership.marksOf(partition), other.marksOf(partition))),
    ),
  );
  const watermarks = theirs.only(behind.filter((partition) => !ownership.isInSync(partition)));
  if (watermarks.partitions.length === 0) return;
  await localWrites.drain();

  // The rows under this node's own watermark may have come from a snapshot, of this volume or of another owner's.
  const untrusted = new Set(
    watermarks.partitions.filter((partition) => {
      const own = ownership.watermarkOf(partition);
      return own > 0 && othersOf(partition).some(({ confirmed }) => (confirmed.get(partition) ?? 0) > own);
    }),
  );
  const above = new PartitionVersions(watermarks.partitions, (partition) => ownership.watermarkOf(partition));
  const throughMicros = Math.max(...watermarks.partitions.map((partition) => watermarks.get(partition)!));
  await visitRange(context, { above, throughMicros }, (row, bucket) => {
    const partition = partitionOfBucket(bucket);
    if (versionMicros(row.version) <= watermarks.get(partition)!) untrusted.add(partition);
  });
  await moveToNextTenure(context, placement, watermarks.only([...untrusted].sort((a, b) => a - b)));
  await ownership.update((partitions) => {
    ownership.expectLayout(placement.number);
    for (const partition of untrusted) disown(partitions, partition);
    for (const partition of watermarks.partitions) {
      partitions.watermarksMicros[partition] = watermarks.get(partition)!;
    }
    partitions.sealMicros = Math.max(partitions.sealMicros, throughMicros);
    return true;
  });
}

async function stopVoting({ host, ownership }: ReplicaContext, stale: number[]): Promise<void> {
  if (stale.length === 0) return;
  host.log.warn({ partitions: stale.length }, 'this volume is out of date, and resyncs');
  await ownership.update((partitions) => {
    for (const partition of stale) partitions.inSync[partition] = false;
    return true;
  });
}

/** They go on as copies, not as votes, since the promises that went with them may be lost. */
async function moveToNextTenure(
  { catalog, ownership }: ReplicaContext,
  placement: Placement,
  above: PartitionVersions,
): Promise<void> {
  if (above.partitions.length === 0) return;
  for await (const rows of catalog.scan({ aboveMicros: above.lowest })) {
    const moved = rows
      .filter((row) => ownership.owns(row))
      .filter((row) => versionMicros(row.version) > (above.get(partitionOf(row.name)) ?? Infinity))
      .map((row): StoredRow => ({
        ...row,
        tenure: row.tenure + 1,
        ...(placement.ordersWrites && { copied: true }),
      }));
    ownership.expectLayout(placement.number);
    if (moved.length > 0) await catalog.put(moved);
  }
}

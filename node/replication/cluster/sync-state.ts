// How far an owner's copy of a partition has come, and how that exposes a volume that was put back from a snapshot.

import type { ReplicaContext } from '../replica-context.js';
import { type PartitionMarks, PartitionVersions } from './partition-set.js';
import type { Placement } from './placement.js';
import type { PackedSyncState } from './rpc-schema.js';

/**
 * Whether the first owner has gone back in time. No watermark passes an owner's seal, and none is confirmed before
 * every owner has it on disk. So an owner that is below either has lost writes that it once had.
 */
export function isStale(owner: PartitionMarks, other: PartitionMarks): boolean {
  return (
    (owner.sealMicros ?? Infinity) < (other.watermarkMicros ?? 0) ||
    (owner.watermarkMicros ?? Infinity) < (other.confirmedMicros ?? 0)
  );
}

export interface AllMarks {
  /** Of the partitions that the node is in sync for. */
  watermarks: PartitionVersions;
  confirmed: PartitionVersions;
  marksOf(partition: number): PartitionMarks;
}

export type SyncState = AllMarks & { highestMicros: number; sealMicros: number };

export function unpackAllMarks({ sealMicros, ...packed }: PackedSyncState): AllMarks {
  const [watermarks, confirmed] = [
    PartitionVersions.unpack(packed.watermarks ?? []),
    PartitionVersions.unpack(packed.confirmed ?? []),
  ];
  const marksOf = (partition: number): PartitionMarks => ({
    sealMicros,
    watermarkMicros: watermarks.get(partition),
    confirmedMicros: confirmed.get(partition),
  });
  return { watermarks, confirmed, marksOf };
}

export async function askSyncState(
  { peers }: ReplicaContext,
  placement: Placement,
  node: number,
  signal?: AbortSignal,
): Promise<SyncState> {
  const answer = await peers.call(placement, node, 'standing', {}, { signal });
  return { ...unpackAllMarks(answer), highestMicros: answer.highestMicros, sealMicros: answer.sealMicros };
}

/**
 * The owners' answers to a read of one partition that count towards a quorum. An owner that has only just started
 * may be stale without anyone knowing yet, so it counts only when `lastResort` says that nobody else will answer.
 */
export function votersAmong<Answer extends PartitionMarks & { starting?: boolean }>(
  answers: ReadonlyMap<number, Answer>,
  lastResort: boolean,
): ReadonlyMap<number, Answer> {
  const all = [...answers.values()];
  const votes = (answer: Answer): boolean =>
    (lastResort || !answer.starting) && !all.some((other) => isStale(answer, other));
  return all.every(votes) ? answers : new Map([...answers].filter(([, answer]) => votes(answer)));
}

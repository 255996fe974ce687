// Summing up rows so that two nodes can find where they differ. One scan sums every partition at once, and
// reads only what lies above the watermarks. A partition that differs is summed again in finer buckets, and
// only the rows of the buckets that differ are sent.

import { xxh32 } from '@node-rs/xxhash';
import { hashName, PARTITIONS } from '../../../common/layout.js';
import { KEY_SPACES, type RowId, type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import type { PartitionVersions } from '../cluster/partition-set.js';
import type { ReplicaContext } from '../replica-context.js';

/** A bucket is the top 18 bits of a name's hash: its partition's ten, and eight more. */
export const BUCKETS_PER_PARTITION = 256;

/** A count of rows and two sums of their hashes, 32 bits each. Sums do not depend on order. */
const DIGEST_BYTES = 12;

export interface VersionRange {
  above: PartitionVersions;
  throughMicros: number;
}

export function partitionOfBucket(bucket: number): number {
  return bucket >>> 8;
}

/**
 * Calls back for each row of the span that this node owns, in order, until that returns false. A row is
 * `skipped` if one above the span has a parent under it.
 */
export async function visitRange(
  { catalog, ownership }: ReplicaContext,
  { above, throughMicros }: VersionRange,
  visit: (row: StoredRow, bucket: number, nameHash: number, skipped: boolean) => boolean | void,
  { after, signal }: { after?: RowId; signal?: AbortSignal } = {},
): Promise<void> {
  const aboveMicros = above.lowest;
  if (aboveMicros >= throughMicros) return;
  let newer: StoredRow | undefined;
  for await (const rows of catalog.scan({ after, aboveMicros })) {
    signal?.throwIfAborted();
    for (const row of rows) {
      const nameHash = hashName(row.name);
      const bucket = nameHash >>> 14;
      const partition = partitionOfBucket(bucket);
      const micros = versionMicros(row.version);
      if (micros <= (above.get(partition) ?? Infinity) || !ownership.owns(row, partition)) continue;
      if (newer && (newer.name !== row.name || newer.space !== row.space)) newer = undefined;
      if (micros > throughMicros) {
        if (row.parent !== undefined && !(newer?.parent !== undefined && newer.parent < row.parent)) {
          newer = row;
        }
      } else if (visit(row, bucket, nameHash, row.version > (newer?.parent ?? row.version)) === false) return;
    }
  }
}

/** The digests of a span's partitions in ascending order: one each or, if fine, one for each bucket. */
export class Digests {
  readonly span: VersionRange;
  readonly bytes: Buffer;
  readonly #fine: boolean;
  /** Where each partition's digests are, or -1. */
  readonly #positions = new Int16Array(PARTITIONS).fill(-1);

  static async compute(
    context: ReplicaContext,
    span: VersionRange,
    fine: boolean,
    signal?: AbortSignal,
  ): Promise<Digests> {
    const digests = new Digests(span, fine);
    // The newest row under a watermark is taken to be chosen. So while a row is skipped, no two digests may match.
    const salt = context.ownership.placement.self + 1;
    const add = (row: StoredRow, bucket: number, nameHash: number, skipped: boolean): void =>
      digests.#add(row, bucket, skipped ? nameHash ^ salt : nameHash);
    await visitRange(context, span, add, { signal });
    return digests;
  }

  constructor(span: VersionRange, fine: boolean, bytes?: Buffer) {
    const { partitions } = span.above;
    const sizeBytes = partitions.length * (fine ? BUCKETS_PER_PARTITION : 1) * DIGEST_BYTES;
    if (bytes && bytes.length !== sizeBytes) {
      throw new Error(`digests of ${bytes.length} bytes, not ${sizeBytes}`);
    }
    this.bytes = bytes ?? Buffer.alloc(sizeBytes);
    this.#fine = fine;
    this.span = span;
    partitions.forEach((partition, index) => (this.#positions[partition] = index));
  }

  count(partition: number, subBucket = 0): number {
    return this.bytes.readUInt32LE(this.#offset(partition, subBucket));
  }

  matches(other: Digests, partition: number, subBucket = 0): boolean {
    const [own, theirs] = [this.#offset(partition, subBucket), other.#offset(partition, subBucket)];
    for (let index = 0; index < DIGEST_BYTES; index++) {
      if (this.bytes[own + index] !== other.bytes[theirs + index]) return false;
    }
    return true;
  }

  #offset(partition: number, subBucket: number): number {
    const position = this.#positions[partition] ?? -1;
    if (position < 0) throw new RangeError(`partition ${partition} is outside the span`);
    return (this.#fine ? position * BUCKETS_PER_PARTITION + subBucket : position) * DIGEST_BYTES;
  }

  #add(row: StoredRow, bucket: number, nameHash: number): void {
    const offset = this.#offset(partitionOfBucket(bucket), bucket % BUCKETS_PER_PARTITION);
    const seed = (nameHash + KEY_SPACES.indexOf(row.space)) >>> 0;
    this.#addTo(offset, 1);
    this.#addTo(offset + 4, xxh32(row.version, seed));
    this.#addTo(offset + 8, xxh32(row.version, ~seed >>> 0));
  }

  #addTo(offset: number, amount: number): void {
    this.bytes.writeUInt32LE((this.bytes.readUInt32LE(offset) + amount) >>> 0, offset);
  }
}

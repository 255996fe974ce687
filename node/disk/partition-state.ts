// What a volume knows of each partition. The writer keeps this file; the verifier reads it to learn which
// rows may be dropped. Tenures and the seal only grow, and so does a watermark while its partition is in sync.

import { join } from 'node:path';
import { z } from 'zod';
import { PARTITIONS } from '../../common/layout.js';
import { readDocument, writeDocument } from './document.js';
import type { FileSystem } from './file-system.js';

/** One check for the whole array: this file is read often, and a schema for each element costs far more. */
function arrayOf<T>(what: string, isValid: (element: unknown) => boolean): z.ZodType<T[]> {
  return z.custom<T[]>(
    (value) => Array.isArray(value) && value.length === PARTITIONS && value.every(isValid),
    `expected ${PARTITIONS} ${what}`,
  );
}

const perPartition = arrayOf<number>(
  'whole numbers',
  (element) => Number.isSafeInteger(element) && (element as number) >= 0,
);

const schema = z.object({
  /** The layout that the rest was last adjusted to. */
  layoutNumber: z.int().min(0).optional(),
  /** The ownership epoch of each partition. Rows stored under any other are disowned. */
  tenures: perPartition,
  /** All owners had the same rows up to and including this version. */
  watermarksMicros: perPartition,
  /**
   * Every owner is known to have a watermark this high on its disk. Only rows up to here may be dropped, and a volume
   * with a lower watermark must have been rolled back. Release 0.1.0 neither writes nor keeps this field.
   */
  confirmedMicros: perPartition.optional(),
  /** Whether this node counts for reads. */
  inSync: arrayOf<boolean>('booleans', (element) => typeof element === 'boolean'),
  /** No client's write at or below this version is accepted any more. */
  sealMicros: z.int().min(0),
  /** An upper bound on the writer's Paxos promises, which live in memory. After a restart it becomes the seal. */
  ceilingMicros: z.int().min(0).optional(),
  /** Rows up to here were taken under another set of owners, and so count as copied, not as accepted. */
  acceptedAboveMicros: z.int().min(0).optional(),
});

export type PartitionState = z.infer<typeof schema>;

const FORMAT = { kind: 'partitions', version: 1, schema };

/** A new volume is in sync for nothing. */
export async function readPartitions(fs: FileSystem, volume: string): Promise<PartitionState> {
  return (
    (await readDocument(fs, join(volume, 'partitions'), FORMAT)) ?? {
      tenures: Array<number>(PARTITIONS).fill(0),
      watermarksMicros: Array<number>(PARTITIONS).fill(0),
      inSync: Array<boolean>(PARTITIONS).fill(false),
      sealMicros: 0,
    }
  );
}

export async function writePartitions(
  fs: FileSystem,
  volume: string,
  partitions: PartitionState,
): Promise<void> {
  await writeDocument(fs, join(volume, 'partitions'), FORMAT, partitions);
}

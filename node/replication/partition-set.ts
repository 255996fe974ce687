// Sets of partitions, and a number for each, in the few hundred bytes in which they cross the network.

import { z } from 'zod';
import { PARTITIONS } from '../../common/layout.js';

export const ALL_PARTITIONS: readonly number[] = Array.from({ length: PARTITIONS }, (_, index) => index);

/** A bitmap in base 64. */
export function packSet(partitions: Iterable<number>): string {
  const bits = Buffer.alloc(PARTITIONS / 8);
  for (const partition of partitions) bits[partition >> 3]! |= 1 << (partition & 7);
  return bits.toString('base64');
}

export function unpackSet(packed: string): Set<number> {
  const bits = Buffer.from(packed, 'base64');
  return new Set(ALL_PARTITIONS.filter((partition) => (bits[partition >> 3] ?? 0) & (1 << (partition & 7))));
}

/** Partitions mostly share their watermark, so each distinct value is sent once, with the set that has it. */
export const packedMarksSchema = z.array(z.tuple([z.int().min(0), z.string()])).max(PARTITIONS);
export type PackedMarks = z.infer<typeof packedMarksSchema>;

/** A version in microseconds for each of some partitions. */
export type Marks = Map<number, number>;

export function packMarks(marks: Marks): PackedMarks {
  const groups = new Map<number, number[]>();
  for (const [partition, micros] of marks) {
    if (!groups.has(micros)) groups.set(micros, []);
    groups.get(micros)?.push(partition);
  }
  return [...groups].map(([micros, partitions]) => [micros, packSet(partitions)]);
}

export function unpackMarks(packed: PackedMarks): Marks {
  const marks: Marks = new Map();
  for (const [micros, set] of packed) for (const partition of unpackSet(set)) marks.set(partition, micros);
  return marks;
}

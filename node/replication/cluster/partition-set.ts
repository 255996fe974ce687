// Sets of partitions, and a number for each, in the few hundred bytes in which they cross the network.

import { z } from 'zod';
import { PARTITIONS } from '../../../common/layout.js';

export const ALL_PARTITIONS: readonly number[] = Array.from({ length: PARTITIONS }, (_, index) => index);

/** A bitmap in base 64. */
export function packSet(partitions: Iterable<number>): string {
  const bits = Buffer.alloc(PARTITIONS / 8);
  for (const partition of partitions) bits[partition >> 3]! |= 1 << (partition & 7);
  return bits.toString('base64');
}

export function unpackSet(packed: string): Set<number> {
  return new Set(membersOf(packed));
}

function membersOf(packed: string): number[] {
  const bits = Buffer.from(packed, 'base64');
  const members: number[] = [];
  for (let partition = 0; partition < PARTITIONS; partition++) {
    if ((bits[partition >> 3] ?? 0) & (1 << (partition & 7))) members.push(partition);
  }
  return members;
}

/** Partitions mostly share their watermark, so each distinct value is sent once, with the set that has it. */
export const packedVersionsSchema = z.array(z.tuple([z.int().min(0), z.string()])).max(PARTITIONS);
export type PackedPartitionVersions = z.infer<typeof packedVersionsSchema>;

const ABSENT = -1;
const NO_MARKS = ALL_PARTITIONS.map(() => ABSENT);

/** A version in microseconds for each of some partitions. A round of repair makes dozens, so it is an array. */
export class PartitionVersions {
  /** In ascending order. */
  readonly partitions: readonly number[];
  readonly #micros = NO_MARKS.slice();

  /** The partitions are in ascending order. */
  constructor(partitions: readonly number[], microsOf: (partition: number) => number) {
    this.partitions = partitions;
    for (const partition of partitions) this.#micros[partition] = microsOf(partition);
  }

  static unpack(packed: PackedPartitionVersions): PartitionVersions {
    const all = NO_MARKS.slice();
    for (const [micros, set] of packed) for (const partition of membersOf(set)) all[partition] = micros;
    return new PartitionVersions(
      ALL_PARTITIONS.filter((partition) => all[partition] !== ABSENT),
      (partition) => all[partition]!,
    );
  }

  get(partition: number): number | undefined {
    const micros = this.#micros[partition];
    return micros === ABSENT ? undefined : micros;
  }

  has(partition: number): boolean {
    return this.#micros[partition] !== ABSENT;
  }

  /** Infinity if there is none. */
  get lowest(): number {
    return this.partitions.reduce((lowest, at) => Math.min(lowest, this.#micros[at]!), Infinity);
  }

  only(partitions: readonly number[]): PartitionVersions {
    return new PartitionVersions(partitions, (partition) => this.#micros[partition]!);
  }

  pack(): PackedPartitionVersions {
    const groups = new Map<number, number[]>();
    let [previous, group] = [ABSENT, [] as number[]];
    for (const partition of this.partitions) {
      const micros = this.#micros[partition]!;
      if (micros !== previous) groups.set(micros, (group = groups.get(micros) ?? []));
      previous = micros;
      group.push(partition);
    }
    return [...groups].map(([micros, partitions]) => [micros, packSet(partitions)]);
  }
}

/** One owner's marks for one partition. Release 0.1.0 tells only some of them. */
export interface PartitionMarks {
  sealMicros?: number;
  watermarkMicros?: number;
  confirmedMicros?: number;
}

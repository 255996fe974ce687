// Random policies and histories over a range small enough that every boundary is hit often.

import { DAY_MS } from '../../common/async/clock.js';
import { PARTITIONS } from '../../common/layout.js';
import { type Policy, printPolicy } from '../../common/policy/policy.js';
import { makeVersion, type StoredRow } from '../../node/catalog/rows/row.js';
import type { Random } from './random.js';

export const LARGEST_THRESHOLD = 6;
export const DAY_MICROS = DAY_MS * 1000;

/** Each `ttl` is a small multiple of `stepMicros`. */
export function randomPolicy(random: Random, stepMicros = 1, depth = 3): Policy {
  const threshold = BigInt(1 + random.below(LARGEST_THRESHOLD));
  if (depth === 0 || random.chance(0.35)) {
    return random.chance(0.5)
      ? { kind: 'versions', count: threshold }
      : { kind: 'ttl', micros: threshold * BigInt(stepMicros) };
  }
  const length = random.pick([0, 1, 2, 2, 2, 2, 2, 3, 3, 3]);
  const of = Array.from({ length }, () => randomPolicy(random, stepMicros, depth - 1));
  return { kind: random.pick(['any', 'all'] as const), of };
}

/** A value of the object `name`, written at the given time. */
export function rowAt(micros: number, fields: Partial<StoredRow> = {}): StoredRow {
  return {
    space: 'object',
    name: 'name',
    version: makeVersion(micros, Buffer.alloc(5)),
    writtenAtMicros: micros,
    deleted: false,
    sizeBytes: 0,
    sha256: '',
    blobs: [],
    metadata: {},
    tenure: 0,
    ...fields,
  };
}

/** Newest first, written up to day `today`, with expiries, flags, skewed clocks and rows of tenures 0 to 2. */
export function randomHistory(random: Random, today: number): StoredRow[] {
  const space = random.pick(['object', 'object', 'object', 'piece'] as const);
  return Array.from({ length: 1 + random.below(8) }, (_, index) =>
    rowAt((today - index) * DAY_MICROS, {
      space,
      writtenAtMicros: (today - (random.chance(0.8) ? index : random.below(10) - 1)) * DAY_MICROS,
      deleted: random.chance(0.3),
      tenure: random.chance(0.9) ? 1 : random.pick([0, 0, 0, 0, 2]),
      ...(random.chance(0.2) && { expiresAtMs: (today + random.below(3) - 1) * DAY_MS }),
      ...(random.chance(0.6) && {
        trashed: { day: today - random.below(6), restore: random.pick([0, 1, 1, 1]) },
      }),
    }),
  );
}

export function uniformPartitions(tenure: number, watermarkMicros: number) {
  return {
    tenures: Array<number>(PARTITIONS).fill(tenure),
    watermarksMicros: Array<number>(PARTITIONS).fill(watermarkMicros),
    inSync: Array<boolean>(PARTITIONS).fill(true),
    sealMicros: watermarkMicros,
  };
}

const FOLDERS = ['a/', 'a/b/', 'a/b/c/', 'ab/', 'b/'];

/** One directly in each folder of `randomRules`, and some that only look as if they were. */
export const NAMES_IN_FOLDERS = ['a', 'a/b', 'a/b/', 'a/b/c/d', 'ab/a/b', 'b/a/b/c', 'c/a/b'];

export function randomRules(random: Random, ageUnit?: Parameters<typeof randomPolicy>[1]) {
  const policy = () => printPolicy(randomPolicy(random, ageUnit));
  const prefixes = FOLDERS.filter(() => random.chance(0.4));
  return { policy: policy(), rules: prefixes.map((prefix) => ({ prefix, policy: policy() })) };
}

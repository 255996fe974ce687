// A set of blob keys in little more than 8 bytes each: their 64-bit hashes, sorted. It may hold a key that
// was never added, which only keeps a blob longer. It is split by the hash's top byte so that no array is
// large enough for its growth to double the memory, or its sorting to stall requests.

import { xxh64 } from '@node-rs/xxhash';
import { type Clock, sleep } from '../../common/clock.js';

const GROWTH = 1.25;
const SORTED_BETWEEN_YIELDS = 50_000;

interface Shard {
  hashes: BigUint64Array;
  length: number;
}

export class Fingerprints {
  readonly #shards = new Map<number, Shard>();

  /** Keys are in hex. */
  add(key: string): void {
    const hash = xxh64(key);
    let shard = this.#shards.get(shardOf(hash));
    if (!shard) this.#shards.set(shardOf(hash), (shard = { hashes: new BigUint64Array(8), length: 0 }));
    if (shard.length === shard.hashes.length) {
      const grown = new BigUint64Array(Math.ceil(shard.length * GROWTH));
      grown.set(shard.hashes);
      shard.hashes = grown;
    }
    shard.hashes[shard.length++] = hash;
  }

  /** Ends the adding, and returns the test of membership. */
  async seal(clock: Clock, signal: AbortSignal): Promise<(key: string) => boolean> {
    let sorted = 0;
    for (const { hashes, length } of this.#shards.values()) {
      hashes.subarray(0, length).sort();
      sorted += length;
      if (sorted < SORTED_BETWEEN_YIELDS) continue;
      sorted = 0;
      await sleep(clock, 0, signal);
    }
    return (key) => {
      const hash = xxh64(key);
      const shard = this.#shards.get(shardOf(hash));
      return shard !== undefined && contains(shard, hash);
    };
  }
}

function shardOf(hash: bigint): number {
  return Number(hash >> 56n);
}

function contains({ hashes, length }: Shard, hash: bigint): boolean {
  for (let low = 0, high = length; low < high;) {
    const middle = (low + high) >>> 1;
    const found = hashes[middle] ?? 0n;
    if (found === hash) return true;
    if (found < hash) low = middle + 1;
    else high = middle;
  }
  return false;
}

/** A small seeded generator (SplitMix32): the same seed gives the same run. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x2c1b3c6d) >>> 0;
  }

  #next() {
    let mixed = (this.#state = (this.#state + 0x9e3779b9) >>> 0);
    mixed = Math.imul(mixed ^ (mixed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return (mixed ^ (mixed >>> 15)) >>> 0;
  }

  /** From 0 up to, and not including, the bound. */
  below(bound: number) {
    return Math.floor((this.#next() / 2 ** 32) * bound);
  }

  chance(probability: number) {
    return this.#next() / 2 ** 32 < probability;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)]!;
  }

  bytes(count: number) {
    const bytes = Buffer.alloc(count + 3);
    for (let offset = 0; offset < count; offset += 4) bytes.writeUInt32LE(this.#next(), offset);
    return bytes.subarray(0, count);
  }
}

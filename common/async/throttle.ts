import { type Clock, sleep } from './clock.js';

/** A caller may get this far ahead of the rate before it has to sleep, which keeps timers few. */
const BURST_MS = 50;

/** Paces background work to a number of bytes per second, shared by all who hold it. */
export class Throttle {
  /** No limit when undefined. It may change at any time. */
  bytesPerSecond: number | undefined;
  readonly #clock: Clock;
  #paidUntilMs = 0;

  constructor(clock: Clock, bytesPerSecond?: number) {
    this.#clock = clock;
    this.bytesPerSecond = bytesPerSecond;
  }

  async spend(bytes: number, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.bytesPerSecond === undefined) return;
    const nowMs = this.#clock.monotonicMs();
    this.#paidUntilMs = Math.max(this.#paidUntilMs, nowMs) + (bytes / this.bytesPerSecond) * 1000;
    if (this.#paidUntilMs - nowMs > BURST_MS) await sleep(this.#clock, this.#paidUntilMs - nowMs, signal);
  }
}

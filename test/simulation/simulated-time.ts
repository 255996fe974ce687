// Time that passes only when nothing else can happen. Simulated code waits on nothing but promises and these
// timers, so the order of events depends on the seed alone, and an idle hour costs next to nothing.

import { setImmediate } from 'node:timers/promises';
import type { Clock } from '../../common/async/clock.js';

/** Real timers, such as a test's deadline, get a turn this often. */
const TIMERS_PER_TURN = 1000;

interface Timer {
  atMs: number;
  callback: (() => void) | undefined;
}

export class SimulatedTime {
  /** Wall time is this plus the time elapsed. Moving it makes days pass for every machine at once. */
  epochMs = Date.UTC(2030, 0, 1, 12);
  elapsedMs = 0;
  /** Latest first. */
  readonly #timers: Timer[] = [];
  #failure: Error | undefined;
  #moment = 0;

  nowMs() {
    return this.epochMs + this.elapsedMs;
  }

  /** The time elapsed, with a fraction that makes each call's result greater than the last. */
  moment() {
    return (this.#moment = Math.max(this.elapsedMs, this.#moment + 2 ** -16));
  }

  after(delayMs: number, callback: () => void) {
    const timer: Timer = { atMs: this.elapsedMs + Math.max(0, Math.ceil(delayMs)), callback };
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#timers[middle]!.atMs > timer.atMs) low = middle + 1;
      else high = middle;
    }
    this.#timers.splice(low, 0, timer);
    return () => void (timer.callback = undefined);
  }

  sleep(delayMs: number) {
    return new Promise<void>((resolve) => this.after(delayMs, resolve));
  }

  /** One process's clock. Its timers never fire once the process is dead. */
  clock(process: { skewMs(): number; alive(): boolean }): Clock {
    return {
      nowMs: () => this.nowMs() + process.skewMs(),
      monotonicMs: () => this.elapsedMs,
      after: (delayMs, callback) => this.after(delayMs, () => process.alive() && callback()),
    };
  }

  /** Makes `run` throw before the next timer fires. */
  abort(failure: Error) {
    this.#failure ??= failure;
  }

  /** Fires timers in order until the work ends. */
  async run<T>(work: () => Promise<T>): Promise<T> {
    let ended = false;
    const result = work().finally(() => (ended = true));
    result.catch(() => undefined);
    for (let fired = 0; ; fired++) {
      // A tick that is asked for from a promise's callback comes once no such callback is left.
      await (fired % TIMERS_PER_TURN === 0 ? setImmediate() : new Promise((idle) => process.nextTick(idle)));
      if (ended) break;
      if (this.#failure) throw this.#failure;
      while (this.#timers.length > 0 && !this.#timers.at(-1)!.callback) this.#timers.pop();
      const timer = this.#timers.pop();
      if (!timer) throw new Error('deadlock: the work waits, and no timer is set');
      this.elapsedMs = timer.atMs;
      timer.callback!();
    }
    if (this.#failure) throw this.#failure;
    return result;
  }

  async eventually<T>(check: () => T | Promise<T>, deadlineMs = 300_000): Promise<T> {
    for (const giveUpAtMs = this.elapsedMs + deadlineMs; ; await this.sleep(250)) {
      try {
        return await check();
      } catch (error) {
        if (this.elapsedMs > giveUpAtMs) throw error;
      }
    }
  }
}

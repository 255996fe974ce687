// Time is passed in, so that a simulation can control it. Simulated code uses a Clock, never Date.now or a timer.

export interface Clock {
  /** Wall time since the epoch. It may jump. */
  nowMs(): number;
  /** Time that only moves forward, for durations. */
  monotonicMs(): number;
  /** Calls back once after the delay. The result cancels it. */
  after(delayMs: number, callback: () => void): () => void;
}

export const DAY_MS = 86_400_000;

/** A writer refuses a job whose time is further than this from its own clock. */
export const MAX_CLOCK_SKEW_MS = 5 * 60_000;

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  after(delayMs, callback) {
    if (delayMs <= 0) {
      const immediate = setImmediate(callback);
      return () => clearImmediate(immediate);
    }
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Rejects with the signal's reason when it aborts. A delay of 0 lets the event loop turn once. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      cancel();
      reject(signal?.reason as Error);
    };
    const cancel = clock.after(delayMs, () => {
      signal?.removeEventListener('abort', abort);
      resolve();
    });
    signal?.addEventListener('abort', abort, { once: true });
  });
}

/** Stops waiting for the work after the deadline. The work itself goes on. */
export function withDeadline<T>(clock: Clock, deadlineMs: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(deadlineMs, () => reject(new Error(`no answer within ${deadlineMs} ms`)));
    work.finally(cancel).then(resolve, reject);
  });
}

import { setTimeout } from 'node:timers/promises';

/** Tries until the check stops throwing, and returns its result. Past the deadline its last error stands. */
export async function eventually<T>(check: () => T | Promise<T>, deadlineMs = 90_000): Promise<T> {
  const giveUpAtMs = performance.now() + deadlineMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(pauseMs * 2, 200)) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > giveUpAtMs) throw error;
      await setTimeout(pauseMs);
    }
  }
}

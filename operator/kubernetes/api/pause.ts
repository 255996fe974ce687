import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to true after the delay, or to false as soon as the signal aborts. */
export function pause(delayMs: number, signal: AbortSignal): Promise<boolean> {
  return sleep(delayMs, true, { signal }).catch(() => false);
}

// A volume that cannot be opened is no reason to exit: a crash loop would hide the cause, and hold off the next
// attempt for minutes. The process stays up, says what is wrong, and tries again.

import { sleep, systemClock } from '../../common/async/clock.js';
import { messageOf } from '../../common/logger.js';
import { diagnose } from '../disk/disk-health.js';
import { DamageError } from '../disk/errors.js';
import type { Lifecycle } from './lifecycle.js';

/** Short, since the usual cause is that the previous process is still exiting and holds the volume's lock. */
const FIRST_PAUSE_MS = 200;
const MAX_PAUSE_MS = 10_000;

/** Resolves to undefined as soon as the process is told to stop. A recovery under way is safe to abandon. */
export function openWithRetries<T>(
  { log, signal, stopped }: Lifecycle,
  open: () => Promise<T>,
  onProblem: (problem: string) => void,
): Promise<T | undefined> {
  async function retry(): Promise<T | undefined> {
    let problem: string | undefined;
    for (let pauseMs = FIRST_PAUSE_MS; !signal.aborted; pauseMs = Math.min(pauseMs * 2, MAX_PAUSE_MS)) {
      try {
        return await open();
      } catch (error) {
        if (problem !== explain(error)) log.error({ err: error }, 'cannot open the volume; trying again');
        onProblem((problem = explain(error)));
      }
      await sleep(systemClock, pauseMs);
    }
    return undefined;
  }
  return Promise.race([retry(), stopped.then(() => undefined)]);
}

/** The error, with what a person can do about it. */
function explain(error: unknown): string {
  if (error instanceof DamageError) {
    return `${error.message}; stop the node and run piecestore fsck --repair, or empty the volume so that other owners refill it`;
  }
  const fault = diagnose(error);
  if (!fault) return messageOf(error);
  const state = fault.state === 'readOnly' ? 'read-only' : fault.state;
  return `its volume is ${state}: ${fault.detail} (${messageOf(error)})`;
}

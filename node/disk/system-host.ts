import { randomBytes } from 'node:crypto';
import { systemClock } from '../../common/async/clock.js';
import { type Log, silentLog } from '../../common/logger.js';
import type { Host } from './host.js';
import { systemFileSystem } from './system-file-system.js';

/** Every write needs a few random bytes, and a call to the generator costs the same for a few thousand. */
const POOL_BYTES = 8192;

export function systemHost(log: Log = silentLog): Host {
  let pool = Buffer.alloc(0);
  let used = 0;
  return {
    fs: systemFileSystem,
    clock: systemClock,
    log,
    randomBytes(count) {
      if (used + count > pool.length) [pool, used] = [randomBytes(Math.max(count, POOL_BYTES)), 0];
      return pool.subarray(used, (used += count));
    },
  };
}

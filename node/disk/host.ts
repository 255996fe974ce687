import type { Clock } from '../../common/clock.js';
import type { Log } from '../../common/log.js';
import type { Worker } from '../../common/worker.js';
import type { FileSystem } from './file-system.js';

/** All that a process takes from its machine. A simulation supplies its own, and runs the same code. */
export interface Host {
  fs: FileSystem;
  clock: Clock;
  /** From a secure generator. */
  randomBytes(count: number): Buffer;
  log: Log;
  /** Collects the background workers that are started on this host. */
  workers?: Set<Worker>;
}

import type { BackgroundTask } from '../../common/async/background-task.js';
import type { Clock } from '../../common/async/clock.js';
import type { Log } from '../../common/logger.js';
import type { FileSystem } from './file-system.js';

/** All that a process takes from its machine. A simulation supplies its own, and runs the same code. */
export interface Host {
  fs: FileSystem;
  clock: Clock;
  /** From a secure generator. */
  randomBytes(count: number): Buffer;
  log: Log;
  /** Collects the background workers that are started on this host. */
  tasks?: Set<BackgroundTask>;
}

// A background task runs its step at once, and again after the pause that the step returns, or sooner when woken.
// Steps never overlap. A step that throws is logged and tried again.

import { type Log, messageOf } from '../logger.js';
import type { Clock } from './clock.js';

const RETRY_MS = 1000;

/** Does one piece of work and returns the pause before the next. */
export type TaskStep = (signal: AbortSignal) => Promise<number>;

interface TaskHost {
  clock: Clock;
  log: Log;
  /** The task is in this set while it runs, so that its process can report which tasks are failing. */
  tasks?: Set<BackgroundTask>;
}

export class BackgroundTask {
  readonly name: string;
  /** Why the latest step failed, if it did. */
  failure: string | undefined;
  readonly #stopping = new AbortController();
  readonly #stopped: Promise<void>;
  #woken = false;
  #endPause: (() => void) | undefined;

  constructor(name: string, { clock, log, tasks }: TaskHost, step: TaskStep) {
    this.name = name;
    tasks?.add(this);
    this.#stopped = this.#run(name, clock, log, step).finally(() => tasks?.delete(this));
  }

  /** Ends the pause. A call during a step is not lost: the next step then follows at once. */
  wake(): void {
    this.#woken = true;
    this.#endPause?.();
  }

  /** Aborts the step's signal, and resolves once the step under way has returned. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.wake();
    await this.#stopped;
  }

  async #run(name: string, clock: Clock, log: Log, step: TaskStep): Promise<void> {
    const { signal } = this.#stopping;
    // Yield once, so that the constructor that made this task finishes before the first step runs.
    await Promise.resolve();
    while (!signal.aborted) {
      this.#woken = false;
      let pauseMs = RETRY_MS;
      try {
        pauseMs = await step(signal);
        this.failure = undefined;
      } catch (error) {
        if (signal.aborted) return;
        if (this.failure !== messageOf(error)) log.warn({ err: error }, `${name} failed and will try again`);
        this.failure = messageOf(error);
      }
      await new Promise<void>((resolve) => {
        const cancel = clock.after(this.#woken ? 0 : pauseMs, resolve);
        this.#endPause = () => {
          cancel();
          resolve();
        };
      });
    }
  }
}

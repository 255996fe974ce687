// One writer or verifier, kept running: when it ends it is started again, after a pause that grows while it
// keeps ending. It always has an IPC channel, whose closing tells it that `up` is gone.

import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Log, messageOf } from '../../common/logger.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 10_000;
/** A process that lasts this long has started well. */
const STEADY_MS = 10_000;
/** How long a process has between SIGTERM and SIGKILL. A pod gets the same. */
const GRACE_MS = 60_000;

export interface SupervisedProcessOptions {
  /** Node's arguments and environment, asked for at each start. */
  command: () => Promise<{ words: string[]; environment: NodeJS.ProcessEnv }>;
  log: Log;
  onLine: (line: string) => void;
  onMessage: (message: unknown) => void;
  /** It has started, or has ended unasked. */
  onChange: (ending?: ProcessExit) => void;
}

export interface ProcessExit {
  exitCode?: number;
  /** The last error that it printed, or else its exit code or signal. */
  reason: string;
}

export class SupervisedProcess {
  /** Why it last ended, if it has yet to run steadily since. */
  failure: string | undefined;
  /** How often in a row it has ended by itself, and not by a signal. */
  crashes = 0;
  readonly #options: SupervisedProcessOptions;
  readonly #stopping = new AbortController();
  readonly #stopped: Promise<void>;
  #process: ChildProcess | undefined;
  #congested = false;

  constructor(options: SupervisedProcessOptions) {
    this.#options = options;
    this.#stopped = this.#keepRunning();
  }

  get pid(): number | undefined {
    return this.#process?.pid;
  }

  /** Dropped if the process is not there, or is not reading. */
  send(text: string): void {
    if (this.#congested || !this.#process?.connected) return;
    this.#congested = !this.#process.send(text, () => (this.#congested = false));
  }

  async stop(): Promise<void> {
    if (!this.#stopping.signal.aborted) {
      this.#stopping.abort();
      this.#process?.kill('SIGTERM');
      // A suspended process acts on no other signal until it gets this one.
      this.#process?.kill('SIGCONT');
    }
    const deadline = setTimeout(() => this.kill(), GRACE_MS);
    await this.#stopped;
    clearTimeout(deadline);
  }

  kill(): void {
    this.#process?.kill('SIGKILL');
  }

  async #keepRunning(): Promise<void> {
    const { signal } = this.#stopping;
    for (let pauseMs = FIRST_PAUSE_MS; !signal.aborted; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
      const steady = setTimeout(() => {
        pauseMs = FIRST_PAUSE_MS;
        this.failure = undefined;
        this.crashes = 0;
      }, STEADY_MS);
      const ending = await this.#runOnce().catch((error: unknown): ProcessExit => ({
        reason: messageOf(error),
      }));
      clearTimeout(steady);
      this.#process = undefined;
      this.#congested = false;
      if (signal.aborted) return;
      this.#options.onChange(ending);
      if (signal.aborted) return;
      if (ending.reason !== this.failure) this.#options.log.warn({}, `${ending.reason}; starting it again`);
      this.failure = ending.reason;
      this.crashes = ending.exitCode ? this.crashes + 1 : 0;
      await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
    }
  }

  async #runOnce(): Promise<ProcessExit> {
    const { command, onLine, onMessage, onChange } = this.#options;
    const { words, environment } = await command();
    this.#stopping.signal.throwIfAborted();
    const child = spawn(process.execPath, words, {
      env: environment,
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
    });
    this.#process = child.on('message', onMessage);
    let lastError: string | undefined;
    for (const input of [child.stdout, child.stderr]) {
      if (!input) continue;
      createInterface({ input }).on('line', (line) => {
        if (line.startsWith('piecestore: ')) lastError = line.slice('piecestore: '.length);
        else onLine(line);
      });
    }
    onChange();
    return new Promise((resolve, reject) => {
      child.on('error', (error) => child.pid === undefined && reject(error));
      child.on('close', (code, signal) => {
        const reason = lastError ?? (signal ? `killed by ${signal}` : `ended with exit code ${code}`);
        resolve({ exitCode: code ?? undefined, reason });
      });
    });
  }
}

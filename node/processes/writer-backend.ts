// Holds the writer for the API and the reporter, and answers for it while the volume is not open or cannot be used.

import { systemClock } from '../../common/async/clock.js';
import { MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { type Log, messageOf } from '../../common/logger.js';
import type { WriterDirective } from '../../common/bus/messages.js';
import { BackgroundTask } from '../../common/async/background-task.js';
import type { ApiBackend } from '../api/http/exchange.js';
import { DiskHealth } from '../disk/disk-health.js';
import type { Coordinator } from '../replication/coordinator/coordinator.js';
import type { Writer, WriterState } from '../writer/writer.js';

const IDLE_MS = 60_000;

const NO_STATE: WriterState = {
  maxFeatureLevel: MAX_FEATURE_LEVEL,
  sync: { unsyncedPartitions: 0, backlogRows: 0, waitingFor: [] },
  space: {
    liveBytes: 0,
    trashBytes: 0,
    deadBytes: 0,
    awaitingUnlinkBytes: 0,
    metadataBytes: 0,
    freeBytes: 0,
  },
  damage: { count: 0, examples: [] },
};

export class WriterBackend implements ApiBackend {
  writer: Writer | undefined;
  /** Why the volume cannot be opened, or must not be served. */
  problem: string | undefined;
  stopping = false;
  s3Url: string | undefined;
  /** Kept here and not in the writer, so that it remembers the errors of failed attempts to open the volume. */
  readonly health = new DiskHealth(systemClock);
  readonly #log: Log;
  readonly #directiveTask: BackgroundTask;
  /** The newest directive not yet applied. Each carries the whole state, so it replaces any that is still waiting. */
  #pending: WriterDirective | undefined;

  constructor(log: Log) {
    this.#log = log;
    this.#directiveTask = new BackgroundTask('obeying a directive', { clock: systemClock, log }, async () => {
      const directive = this.#pending;
      if (directive) await this.writer?.applyDirective(directive);
      if (this.#pending === directive) this.#pending = undefined;
      return IDLE_MS;
    });
  }

  get coordinator(): Coordinator | undefined {
    return this.writer?.coordinator;
  }

  get s3(): WriterDirective['s3'] {
    return this.writer?.s3Settings;
  }

  get unavailableReason(): string | undefined {
    // A problem names paths and clusters, which are for the operator and not for whoever can reach the port.
    if (this.problem !== undefined) return 'its volume cannot be used (see its log, or piecestore status)';
    if (!this.writer) return 'it is recovering its volume';
    return this.writer.ready() ? undefined : 'it is waiting for its first directive from the operator';
  }

  get starting(): boolean {
    return this.problem === undefined && !this.stopping && !this.writer?.ready();
  }

  receive(directive: WriterDirective): void {
    if (this.#pending && directive.number < this.#pending.number) return;
    this.#pending = directive;
    this.#directiveTask.wake();
  }

  async describe(): Promise<WriterState | undefined> {
    if (!this.writer) {
      const problem = this.health.hang() ?? this.problem;
      return problem === undefined ? undefined : { ...NO_STATE, problem, disk: this.health.report() };
    }
    let state: WriterState;
    try {
      state = await this.writer.report();
    } catch (error) {
      const problem = `it cannot take stock of its volume: ${messageOf(error)}`;
      return { ...NO_STATE, problem, disk: this.health.report() };
    }
    if (state.problem && !this.problem) this.#log.error({ problem: state.problem }, 'refusing to serve');
    this.problem = state.problem;
    const { failure } = this.#directiveTask;
    return { ...state, problem: state.problem ?? (failure && `it cannot obey its directive: ${failure}`) };
  }

  async close(): Promise<void> {
    await this.#directiveTask.stop();
    await this.writer?.close();
  }
}

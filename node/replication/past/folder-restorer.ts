// Carries out the restore of a folder that the operator has given to this writer, and says how far it has come.
// It writes nothing until the operator has recorded the fence and sent it back. A writer that was cut off could
// otherwise take a fence after another has ended the restore, and undo what clients wrote in between.

import { BackgroundTask } from '../../../common/async/background-task.js';
import type { FolderRestore, WriterReport } from '../../../common/bus/messages.js';
import { HISTORY_LEVEL } from '../../../common/feature-level.js';
import { messageOf } from '../../../common/logger.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import type { ReplicaContext } from '../replica-context.js';
import { takeFence } from './fence.js';
import { FolderWalk } from './folder-walk.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 15_000;
const IDLE_MS = 60_000;
/** After this many passes, the restore stops waiting for bytes that only an absent owner could give. */
const PATIENT_PASSES = 6;

const NO_PROGRESS = { examined: 0, reverted: 0, revertedBytes: 0, deleted: 0, skipped: 0 };

type Report = NonNullable<WriterReport['folderRestore']>;

interface Attempt {
  request: FolderRestore;
  trashDays: number;
  report: Report;
  withdrawn: AbortController;
  failedPasses: number;
}

export class FolderRestorer {
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #onChange: () => void;
  readonly #task: BackgroundTask;
  #attempt: Attempt | undefined;

  constructor(context: ReplicaContext, services: CoordinatorServices, onChange: () => void) {
    this.#context = context;
    this.#services = services;
    this.#onChange = onChange;
    this.#task = new BackgroundTask('folder restore', context.host, () => this.#step());
  }

  report(): Report | undefined {
    return this.#attempt && { ...this.#attempt.report };
  }

  follow(request: FolderRestore | undefined, trashDays: number): void {
    const last = this.#attempt;
    const bringsFence = !hasFence(last?.request) && hasFence(request);
    const again = last?.request.id === request?.id && !bringsFence ? last : undefined;
    if (again && !again.withdrawn.signal.aborted) return;
    last?.withdrawn.abort();
    if (!request) return;
    const report = again?.report ?? { id: request.id, done: false, progress: request.from ?? NO_PROGRESS };
    this.#attempt = { request, trashDays, report, withdrawn: new AbortController(), failedPasses: 0 };
    this.#task.wake();
  }

  stop(): Promise<void> {
    this.#attempt?.withdrawn.abort();
    return this.#task.stop();
  }

  async #step(): Promise<number> {
    const attempt = this.#attempt;
    if (!attempt || attempt.report.done || attempt.withdrawn.signal.aborted) return IDLE_MS;
    const { report } = attempt;
    try {
      if (this.#context.ownership.placement.featureLevel < HISTORY_LEVEL) {
        throw new Error(`a restore of a folder needs feature level ${HISTORY_LEVEL}`);
      }
      if (!hasFence(attempt.request)) {
        await this.#offerFence(attempt);
        return IDLE_MS;
      }
      report.done = await this.#pass(attempt);
    } catch (error) {
      if (attempt.withdrawn.signal.aborted) return 0;
      report.waitingFor = messageOf(error);
    }
    if (report.done) report.waitingFor = undefined;
    this.#onChange();
    if (report.done) return IDLE_MS;
    if (attempt.failedPasses === 0) {
      this.#context.host.log.warn({ reason: report.waitingFor }, 'a restore is held up, and will try again');
    }
    return Math.min(FIRST_RETRY_MS * 2 ** attempt.failedPasses++, LONGEST_RETRY_MS);
  }

  async #offerFence({ request, report }: Attempt): Promise<void> {
    if (report.progress.fenceMicros !== undefined) return;
    const { atMs, prefix, toMs, exact, sinceMs } = request;
    const restore = JSON.stringify([atMs, prefix, toMs, exact, sinceMs]);
    const { rows } = this.#services;
    const fenceMicros = await rows.withRetries((placement) => takeFence(this.#context, placement, restore));
    Object.assign(report, { progress: { ...report.progress, fenceMicros }, waitingFor: undefined });
    this.#onChange();
  }

  #pass(attempt: Attempt): Promise<boolean> {
    const { request, trashDays, report } = attempt;
    const walk = new FolderWalk(this.#context, this.#services, {
      prefix: request.prefix,
      terms: { ...request, trashDays, fenceMicros: report.progress.fenceMicros },
      skipUnreachable: attempt.failedPasses >= PATIENT_PASSES,
      signal: attempt.withdrawn.signal,
      onProgress: (progress) => Object.assign(report, { progress, waitingFor: undefined }),
      onFailure: (reason) => (report.waitingFor = reason),
    });
    return walk.run(report.progress);
  }
}

function hasFence(request: FolderRestore | undefined): boolean {
  return request?.from?.fenceMicros !== undefined;
}

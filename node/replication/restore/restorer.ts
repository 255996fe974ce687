// This node's part in a restore. Knowing the restore's number has already lifted its flags; what is left is
// to revert each piece and object whose delete the restore undoes, through the ordinary write path. All
// owners do so, each from its own catalog, so whatever any of them still has comes back.

import { BackgroundTask } from '../../../common/async/background-task.js';
import {
  type Restore,
  restoredSchema,
  type Retention,
  type WriterReport,
} from '../../../common/bus/messages.js';
import { messageOf } from '../../../common/logger.js';
import type { RowAddress, StoredRow } from '../../catalog/rows/row.js';
import { readDocument } from '../../disk/document.js';
import type { FileSystem } from '../../disk/file-system.js';
import { previewPage } from '../../gc/policy-preview.js';
import type { CoordinatorServices } from '../coordinator/services.js';
import type { RepairScheduler } from '../repair/repair-scheduler.js';
import type { ReplicaContext } from '../replica-context.js';
import { RestorePass } from './restore-pass.js';

const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 15_000;
const IDLE_MS = 60_000;
/** After this many passes, the restore stops waiting for bytes that only an absent owner could give. */
const PATIENT_PASSES = 6;

export const RESTORED_FORMAT = { kind: 'restored', version: 1, schema: restoredSchema };

type Restored = NonNullable<WriterReport['restored']>;

interface Services extends CoordinatorServices {
  repair: RepairScheduler;
  onChange(): void;
}

export function readRestored(fs: FileSystem, volume: string): Promise<Restored | undefined> {
  return readDocument(fs, `${volume}/restored`, RESTORED_FORMAT);
}

export class Restorer {
  #restored: Restored | undefined;
  #wanted: { restore: Restore; retention: Retention } | undefined;
  #waitingFor: string | undefined;
  #failedPasses = 0;
  readonly #context: ReplicaContext;
  readonly #services: Services;
  readonly #task: BackgroundTask;

  constructor(context: ReplicaContext, services: Services, restored: Restored | undefined) {
    this.#context = context;
    this.#services = services;
    this.#restored = restored;
    this.#task = new BackgroundTask('restore', context.host, (signal) => this.#step(signal));
  }

  get pending(): boolean {
    return (this.#wanted?.restore.number ?? 0) > (this.#restored?.number ?? 0);
  }

  report(): Pick<WriterReport, 'restored' | 'restoreWaitingFor'> {
    return { restored: this.#restored, restoreWaitingFor: this.pending ? this.#waitingFor : undefined };
  }

  follow(restore: Restore | undefined, retention: Retention): void {
    const isNew = restore?.number !== this.#wanted?.restore.number;
    this.#wanted = restore && { restore, retention };
    if (isNew) this.#task.wake();
  }

  /** A new volume had nothing in trash at the time of a past restore, and must not replay it. */
  skip({ number }: Restore): Promise<void> {
    return this.#record({ number, reverted: 0, trashAgainVersions: 0, trashAgainBytes: 0 });
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #record(restored: Restored): Promise<void> {
    await this.#context.bookmarks.write(RESTORED_FORMAT, restored);
    this.#restored = restored;
    this.#services.onChange();
  }

  async #step(signal: AbortSignal): Promise<number> {
    if (!this.#wanted || !this.pending) return IDLE_MS;
    const { repair } = this.#services;
    if (!repair.caughtUp) {
      const absent = repair.report().waitingFor.join(', ');
      this.#waitingFor = absent ? `this node must first catch up from ${absent}` : undefined;
      return FIRST_RETRY_MS;
    }
    if (this.#failedPasses === 0) this.#waitingFor = undefined;
    this.#waitingFor = await this.#apply(this.#wanted.restore, this.#wanted.retention, signal).catch(
      messageOf,
    );
    signal.throwIfAborted();
    this.#failedPasses = this.#waitingFor === undefined ? 0 : this.#failedPasses + 1;
    if (this.#failedPasses === 0) return 0;
    if (this.#failedPasses === 1) {
      this.#context.host.log.warn({ reason: this.#waitingFor }, 'a restore is held up, and will try again');
    }
    return Math.min(FIRST_RETRY_MS * 2 ** (this.#failedPasses - 1), LONGEST_RETRY_MS);
  }

  /** Applies the restore, and the earlier ones that this node has missed. Returns why it must be tried again. */
  async #apply(restore: Restore, retention: Retention, signal: AbortSignal): Promise<string | undefined> {
    const missed = (restore.earlier ?? []).filter(({ number }) => number > (this.#restored?.number ?? 0));
    const pass = new RestorePass(this.#context, this.#services, {
      restores: [...missed, restore],
      trashDays: retention.trashDays,
      skipUnreachable: this.#failedPasses >= PATIENT_PASSES,
      signal,
    });
    await pass.run();
    if (pass.failure !== undefined) return pass.failure;

    const restored = { number: restore.number, ...pass.result, trashAgainVersions: 0, trashAgainBytes: 0 };
    const { catalog, host } = this.#context;
    const counts = (row: StoredRow): boolean => pass.counts(row);
    const query = { catalog, counts, policy: retention.policy, latestRestore: restore.number };
    let after: RowAddress | undefined;
    do {
      signal.throwIfAborted();
      const page = await previewPage({ ...query, nowMs: host.clock.nowMs(), after });
      restored.trashAgainVersions += page.versions;
      restored.trashAgainBytes += page.bytes;
      after = page.next;
    } while (after);
    await this.#record(restored);
    return undefined;
  }
}

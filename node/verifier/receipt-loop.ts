// The verifier's loop. It checks receipts in order, since the outputs of one are the inputs of a later one, and unlinks
// the inputs of those that are both accepted and released. Its progress is recorded by the marks in the folder, and
// every step is idempotent, so after a crash it just runs again.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { BackgroundTask } from '../../common/async/background-task.js';
import { Mutex } from '../../common/async/mutex.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import { type Receipt, type ReceiptKind, RejectedError } from '../receipts/receipt.js';
import {
  type Engine,
  engineOf,
  isGcStep,
  RECEIPT_VERSION,
  type ReceiptFiles,
  ReceiptFolder,
} from '../receipts/receipt-folder.js';
import { readVerifierState, type VerifierState, writeVerifierState } from '../receipts/verifier-state.js';
import { ReceiptAuditLog } from './receipt-audit-log.js';
import type { CatalogInventory } from './catalog/inventory.js';
import {
  type BlobRetention,
  type EngineChecks,
  type HistoryChecker,
  OutdatedError,
  RetryLaterError,
  type StepContext,
} from './check-context.js';
import { findUninstalledOutputs } from './check-installed.js';
import { readWriterJobId } from './writer-job-id.js';
import { isAccepted, isPending, isUnlinkable, needsVerdict } from './receipt-status.js';
import { emptyStats, type VerifierStats } from './stats.js';
import { StepRetries } from './step-retries.js';
import { unlinkInputs } from './unlink-inputs.js';

const POLL_MS = 1000;
/** The reason is copied into reports and the resource's conditions, so its length is bounded. */
const MAX_REASON_LENGTH = 2000;
/** A check can fail once because the writer changed a file meanwhile. Only repeated failures are reported. */
const FAILURES_BEFORE_PROBLEM = 5;
/** Writer and verifier get their directives seconds apart, so a step that waits this long is reported. */
const WAIT_BEFORE_PROBLEM_MS = 60_000;

export interface ReceiptLoopOptions {
  host: Host;
  volume: string;
  engines: Partial<Record<Engine, EngineChecks>>;
  inventory?: CatalogInventory;
  /** If the one that a GC step needs is absent, the step waits. */
  historyChecker?: (basis: unknown, step: StepContext) => Promise<HistoryChecker>;
  blobRetention?: (basis: unknown, step: StepContext) => Promise<BlobRetention>;
  auditLimitBytes?: number;
}

export class ReceiptLoop {
  /** Called when the backlog or the latest rejection changes. */
  onChange: (() => void) | undefined;
  readonly #options: ReceiptLoopOptions;
  readonly #folder: ReceiptFolder;
  readonly #audit: ReceiptAuditLog;
  readonly #passes = new Mutex();
  readonly #task: BackgroundTask;
  readonly #unlock: () => Promise<void>;
  readonly #unwatch: () => void;
  readonly #stats = emptyStats();
  readonly #callOffs = new StepRetries();
  #state: VerifierState;
  #waiting: { number: number; sinceMs: number; reason: string } | undefined;
  #checking: { number: number; abort: AbortController } | undefined;
  #failures = 0;
  #closed = false;

  /** Takes the verifier's lock on the volume, and runs until closed. */
  static async open(options: ReceiptLoopOptions): Promise<ReceiptLoop> {
    const { host, volume } = options;
    const folder = new ReceiptFolder(host.fs, volume);
    await host.fs.makeDirectory(join(volume, 'verifier'));
    await host.fs.makeDirectory(folder.directory);
    const unlock = await host.fs.lock(join(volume, 'verifier', 'lock'));
    if (!unlock) throw new Error(`another verifier is running on ${volume}`);
    try {
      // A predecessor that was killed may have left a name unsynced, such as that of a directive.
      for (const directory of [volume, join(volume, 'verifier'), folder.directory]) {
        await host.fs.syncDirectory(directory);
      }
      const backlog = (await folder.list()).filter(isPending).length;
      return new ReceiptLoop(options, await readVerifierState(host, volume), backlog, unlock);
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  private constructor(
    options: ReceiptLoopOptions,
    state: VerifierState,
    backlog: number,
    unlock: () => Promise<void>,
  ) {
    const { host, volume } = options;
    this.#options = options;
    this.#state = state;
    this.#stats.backlog = backlog;
    this.#unlock = unlock;
    this.#folder = new ReceiptFolder(host.fs, volume);
    this.#audit = new ReceiptAuditLog(host, join(volume, 'verifier'), options.auditLimitBytes);
    this.#unwatch = host.fs.watch(this.#folder.directory, () => this.#onFolderChange());
    this.#task = new BackgroundTask('verification', host, async () => {
      this.#failures++;
      await this.drain();
      this.#failures = 0;
      return POLL_MS;
    });
  }

  get rejection(): VerifierState['rejection'] {
    return this.#state.rejection;
  }

  /** Why the loop is stuck, if it is. */
  get problem(): string | undefined {
    if (this.#failures >= FAILURES_BEFORE_PROBLEM) return this.#task.failure;
    const waitedMs = this.#options.host.clock.monotonicMs() - (this.#waiting?.sinceMs ?? Infinity);
    return waitedMs >= WAIT_BEFORE_PROBLEM_MS ? `a GC job waits: ${this.#waiting?.reason}` : undefined;
  }

  stats(): VerifierStats {
    return structuredClone(this.#stats);
  }

  wake(): void {
    this.#task.wake();
  }

  /** Does now all that can be done with the receipts filed so far. */
  drain(): Promise<void> {
    return this.#passes.run(() => this.#pass());
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    this.#unwatch();
    this.#checking?.abort.abort();
    await this.#task.stop();
    await this.#passes.run(this.#unlock);
  }

  #onFolderChange(): void {
    this.wake();
    const checking = this.#checking;
    if (!checking) return;
    this.#folder.has(checking.number, 'discarded').then(
      (discarded) => discarded && checking.abort.abort(),
      () => undefined,
    );
  }

  async #pass(): Promise<void> {
    if (this.#closed) return;
    const entries = await this.#folder.list();
    this.#setBacklog(entries);
    await this.#initialiseState(entries);
    // Verdicts come before any unlinking: a job may have pinned files that an earlier receipt replaces.
    for (const entry of entries.filter(needsVerdict)) {
      if (!(await this.#verify(entry, entries))) return;
    }
    this.#waiting = undefined;
    if (entries.some(isUnlinkable)) await this.#checkInstalls(entries);
    const finished = [];
    for (const entry of entries) {
      if (this.#closed) return;
      if (await this.#finish(entry)) finished.push(entry);
    }
    await this.#remove(finished);
    this.#setBacklog(entries);
  }

  /** Saves the readable receipt versions and a first inventory. A full disk is ignored, so that unlinking goes on. */
  async #initialiseState(entries: ReceiptFiles[]): Promise<void> {
    // Once fsck has moved a receipt aside, nothing explains why its inputs left the manifest.
    const startOver = !this.#state.inventory || entries.some(({ parts }) => parts.has('receipt.damaged'));
    const inventory = startOver ? await this.#options.inventory?.update(undefined) : this.#state.inventory;
    const receiptVersions = [RECEIPT_VERSION];
    const announced = isDeepStrictEqual(this.#state.receiptVersions, receiptVersions);
    if (announced && inventory === this.#state.inventory) return;
    await this.#saveState({ ...this.#state, receiptVersions, inventory }).catch((error: unknown) => {
      if (!hasCode(error, 'ENOSPC')) throw error;
    });
  }

  /** False if the receipt has to wait, and all later ones with it. */
  async #verify(entry: ReceiptFiles, entries: ReceiptFiles[]): Promise<boolean> {
    const { number, parts } = entry;
    let receipt: Receipt | undefined;
    try {
      receipt = await this.#read(number);
      if (isGcStep(receipt.kind)) await this.#checkVolume(entries);
      await this.#check(receipt);
    } catch (error) {
      if (this.#closed) return false;
      // The writer marks a discard before it removes the outputs, which explains any error of the check.
      if (await this.#folder.has(number, 'discarded')) parts.add('discarded');
      else if (error instanceof RetryLaterError) return this.#wait(number, error.message);
      else if (error instanceof OutdatedError) await this.#callOff(entry, receipt?.kind, error.message);
      else if (error instanceof RejectedError) await this.#reject(entry, receipt?.kind, error.message);
      else throw error;
      return true;
    }
    await this.#audit.record({ event: 'accepted', receipt: number, kind: receipt.kind });
    await this.#folder.mark(number, 'accepted');
    parts.add('accepted');
    if (isGcStep(receipt.kind)) this.#callOffs.clear();
    this.#stats.verdicts[receipt.kind].accepted++;
    return true;
  }

  #wait(number: number, reason: string): false {
    const sinceMs = this.#waiting?.number === number ? this.#waiting.sinceMs : undefined;
    this.#waiting = { number, reason, sinceMs: sinceMs ?? this.#options.host.clock.monotonicMs() };
    return false;
  }

  /** Checks that no installed file has been lost, since a GC step would take the blobs of lost rows for garbage. */
  async #checkVolume(entries: ReceiptFiles[]): Promise<void> {
    const { host, volume, inventory } = this.#options;
    await this.#checkInstalls(entries);
    const { haltedJob } = this.#state;
    if (haltedJob && haltedJob.id === (await readWriterJobId(host.fs, volume))) {
      throw new RejectedError(`the job builds on a compaction that was rejected: ${haltedJob.reason}`);
    }
    await inventory?.check(this.#state.inventory);
  }

  /** Rejects each accepted receipt that has taken effect without all its outputs. */
  async #checkInstalls(entries: ReceiptFiles[]): Promise<void> {
    const { host, volume, engines, inventory } = this.#options;
    // First, so that an output which passes below is in the inventory by the time that its receipt is removed.
    this.#state = { ...this.#state, inventory: await inventory?.update(this.#state.inventory) };
    const accepted = entries.filter(isAccepted);
    const place = { host, volume, folder: this.#folder, highestRemoved: this.#state.highestRemoved };
    for (const { entry, kind, output } of await findUninstalledOutputs(accepted, engines, place)) {
      await this.#reject(entry, kind, `its output ${output} was not installed`);
    }
  }

  async #check(receipt: Receipt): Promise<void> {
    if (this.#closed) throw new RetryLaterError('the verifier is closing');
    const { host, volume, historyChecker = noRetention, blobRetention = noRetention } = this.#options;
    this.#checking = { number: receipt.number, abort: new AbortController() };
    const step = { signal: this.#checking.abort.signal, retries: receipt.retries === true };
    try {
      await this.#checksOf(receipt).check(
        {
          host,
          volume,
          ...step,
          historyChecker: (basis) => historyChecker(basis, step),
          blobRetention: (basis) => blobRetention(basis, step),
        },
        receipt,
      );
    } finally {
      this.#checking = undefined;
    }
  }

  /** Unlinks what may be unlinked. True if nothing more will happen to the receipt, and it can go. */
  async #finish(entry: ReceiptFiles): Promise<boolean> {
    const { number, parts } = entry;
    if (!parts.has('receipt')) {
      // Marks that a crash left behind. A receipt that is being written is the writer's.
      const writing = parts.has('receipt.tmp') && !parts.has('discarded');
      return !writing && !(await this.#folder.has(number, 'receipt'));
    }
    if (parts.has('discarded')) return true;
    // A rejected receipt that was installed stays, as the record of which inputs are kept for good.
    if (!isUnlinkable(entry)) return false;
    let receipt: Receipt | undefined;
    try {
      receipt = await this.#read(number);
      await this.#unlinkInputs(receipt);
      return true;
    } catch (error) {
      if (!(error instanceof RejectedError)) throw error;
      await this.#reject(entry, receipt?.kind, error.message);
      return false;
    }
  }

  #unlinkInputs(receipt: Receipt): Promise<void> {
    const { host, volume } = this.#options;
    const onUnlinked = (sizeBytes: number): void => {
      this.#stats.unlinkedFiles++;
      this.#stats.unlinkedBytes += sizeBytes;
    };
    return unlinkInputs(receipt, {
      host,
      volume,
      audit: this.#audit,
      checks: this.#checksOf(receipt),
      onUnlinked,
    });
  }

  async #remove(entries: ReceiptFiles[]): Promise<void> {
    const highest = entries.at(-1)?.number;
    if (highest === undefined) return;
    if (highest > this.#state.highestRemoved) {
      await this.#saveState({ ...this.#state, highestRemoved: highest });
    }
    await this.#folder.remove(entries);
  }

  async #callOff(entry: ReceiptFiles, kind: ReceiptKind | undefined, reason: string): Promise<void> {
    if (this.#callOffs.isRepeated(reason)) return this.#reject(entry, kind, reason);
    await this.#audit.record({ event: 'called off', receipt: entry.number, kind, reason });
    await this.#folder.reject(entry.number, { reason, retry: true });
    entry.parts.add('rejected');
  }

  async #reject(
    { number, parts }: ReceiptFiles,
    kind: ReceiptKind | undefined,
    cause: string,
  ): Promise<void> {
    const { host, volume } = this.#options;
    const reason = cause.slice(0, MAX_REASON_LENGTH);
    host.log.error({ receipt: number, kind, reason }, 'rejected a compaction');
    await this.#audit.record({ event: 'rejected', receipt: number, kind, reason });
    // The tally comes first, since the writer answers the mark by discarding the receipt.
    const state = { ...this.#state };
    if (number >= (state.rejection?.receipt ?? 0)) {
      state.rejection = { receipt: number, atMs: host.clock.nowMs(), reason };
    }
    // A bad compaction that is already installed may have lost rows. Halt the running job here, or it could collect
    // their blobs before the operator stops it.
    const tookEffect = !kind || !isGcStep(kind) || parts.has('accepted') || parts.has('released');
    const id = tookEffect ? await readWriterJobId(host.fs, volume) : undefined;
    if (id !== undefined) state.haltedJob = { id, reason };
    await this.#saveState(state);
    this.#callOffs.clear();
    if (kind) this.#stats.verdicts[kind].rejected++;
    await this.#folder.reject(number, { reason });
    parts.add('rejected');
    this.onChange?.();
  }

  async #read(number: number): Promise<Receipt> {
    const receipt = await this.#folder.read(number).catch((error: unknown) => {
      throw error instanceof DamageError ? new RejectedError(error.message) : error;
    });
    if (!receipt) throw new Error(`receipt ${number} has vanished`);
    return receipt;
  }

  #checksOf({ kind }: Receipt): EngineChecks {
    const checks = this.#options.engines[engineOf(kind)];
    if (!checks) throw new Error(`this verifier has no check for ${kind}`);
    return checks;
  }

  async #saveState(state: VerifierState): Promise<void> {
    await writeVerifierState(this.#options.host, this.#options.volume, state);
    this.#state = state;
  }

  #setBacklog(entries: ReceiptFiles[]): void {
    const backlog = entries.filter(isPending).length;
    if (backlog === this.#stats.backlog) return;
    this.#stats.backlog = backlog;
    this.onChange?.();
  }
}

function noRetention(): Promise<never> {
  return Promise.reject(new RetryLaterError('there is no retention to check against'));
}

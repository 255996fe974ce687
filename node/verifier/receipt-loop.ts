// The verifier's loop. It judges receipts in order, since the outputs of one are the inputs of a later one, and
// has the inputs of those unlinked that are accepted and released. All its state is the marks in the folder, and
// every step can be repeated, so a crash anywhere only causes a second try.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Mutex } from '../../common/mutex.js';
import { Worker } from '../../common/worker.js';
import { DamageError } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import {
  type Engine,
  engineOf,
  type Entry,
  isGcStep,
  RECEIPT_VERSION,
  ReceiptFolder,
} from '../receipts/folder.js';
import { type Receipt, type ReceiptKind, RejectedError } from '../receipts/receipt.js';
import { readTally, type Tally, writeTally } from '../receipts/tally.js';
import { AuditLog } from './audit-log.js';
import { CallOffs } from './call-offs.js';
import type { CatalogInventory } from './catalog/inventory.js';
import {
  type BlobJudge,
  type EngineChecks,
  type HistoryJudge,
  NotYetError,
  OutdatedError,
  type StepContext,
} from './context.js';
import { findUninstalledOutputs } from './installs.js';
import { readLatestJobId } from './latest-job.js';
import { isAccepted, isPending, isUnlinkable, needsVerdict } from './marks.js';
import { emptyStats, type VerifierStats } from './stats.js';
import { unlinkInputs } from './unlink.js';

const POLL_MS = 1000;
/** A reason travels in reports and conditions. */
const MAX_REASON_LENGTH = 2000;
/** A check can fail once because the writer moved on under it. Only a run of failures is worth telling. */
const FAILURES_BEFORE_PROBLEM = 5;
/** Writer and verifier get their directives seconds apart, so a step that waits this long is worth telling. */
const WAIT_BEFORE_PROBLEM_MS = 60_000;

export interface ReceiptLoopOptions {
  host: Host;
  volume: string;
  engines: Partial<Record<Engine, EngineChecks>>;
  inventory?: CatalogInventory;
  /** Without its judge, a step of a GC job waits. */
  historyJudge?: (basis: unknown, step: StepContext) => Promise<HistoryJudge>;
  blobJudge?: (basis: unknown, step: StepContext) => Promise<BlobJudge>;
  auditLimitBytes?: number;
}

export class ReceiptLoop {
  /** Called when the backlog or the latest rejection changes. */
  onChange: (() => void) | undefined;
  readonly #options: ReceiptLoopOptions;
  readonly #folder: ReceiptFolder;
  readonly #audit: AuditLog;
  readonly #passes = new Mutex();
  readonly #worker: Worker;
  readonly #unlock: () => Promise<void>;
  readonly #unwatch: () => void;
  readonly #stats = emptyStats();
  readonly #callOffs = new CallOffs();
  #tally: Tally;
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
      return new ReceiptLoop(options, await readTally(host, volume), backlog, unlock);
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  private constructor(
    options: ReceiptLoopOptions,
    tally: Tally,
    backlog: number,
    unlock: () => Promise<void>,
  ) {
    const { host, volume } = options;
    this.#options = options;
    this.#tally = tally;
    this.#stats.backlog = backlog;
    this.#unlock = unlock;
    this.#folder = new ReceiptFolder(host.fs, volume);
    this.#audit = new AuditLog(host, join(volume, 'verifier'), options.auditLimitBytes);
    this.#unwatch = host.fs.watch(this.#folder.directory, () => this.#onFolderChange());
    this.#worker = new Worker('verification', host, async () => {
      this.#failures++;
      await this.drain();
      this.#failures = 0;
      return POLL_MS;
    });
  }

  get rejection(): Tally['rejection'] {
    return this.#tally.rejection;
  }

  /** Why the loop is stuck, if it is. */
  get problem(): string | undefined {
    if (this.#failures >= FAILURES_BEFORE_PROBLEM) return this.#worker.failure;
    const waitedMs = this.#options.host.clock.monotonicMs() - (this.#waiting?.sinceMs ?? Infinity);
    return waitedMs >= WAIT_BEFORE_PROBLEM_MS ? `a GC job waits: ${this.#waiting?.reason}` : undefined;
  }

  stats(): VerifierStats {
    return structuredClone(this.#stats);
  }

  wake(): void {
    this.#worker.wake();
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
    await this.#worker.stop();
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
    await this.#refreshTally(entries);
    // Verdicts come before any unlinking: a job may have pinned files that an earlier receipt replaces.
    for (const entry of entries.filter(needsVerdict)) {
      if (!(await this.#judge(entry, entries))) return;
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

  /** Announces the versions, and takes a first inventory. On a full disk this has to wait, and unlinking must not. */
  async #refreshTally(entries: Entry[]): Promise<void> {
    // Once fsck has moved a receipt aside, nothing explains why its inputs left the manifest.
    const startOver = !this.#tally.inventory || entries.some(({ parts }) => parts.has('receipt.damaged'));
    const inventory = startOver ? await this.#options.inventory?.update(undefined) : this.#tally.inventory;
    const receiptVersions = [RECEIPT_VERSION];
    const announced = isDeepStrictEqual(this.#tally.receiptVersions, receiptVersions);
    if (announced && inventory === this.#tally.inventory) return;
    await this.#saveTally({ ...this.#tally, receiptVersions, inventory }).catch((error: unknown) => {
      if (!hasCode(error, 'ENOSPC')) throw error;
    });
  }

  /** False if the receipt has to wait, and all later ones with it. */
  async #judge(entry: Entry, entries: Entry[]): Promise<boolean> {
    const { number, parts } = entry;
    let receipt: Receipt | undefined;
    try {
      receipt = await this.#read(number);
      if (isGcStep(receipt.kind)) await this.#checkVolume(entries);
      await this.#check(receipt);
    } catch (error) {
      if (this.#closed) return false;
      // The writer marks a discard before it removes the outputs, so whatever the check missed is explained.
      if (await this.#folder.has(number, 'discarded')) parts.add('discarded');
      else if (error instanceof NotYetError) return this.#wait(number, error.message);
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

  /** A step goes by the files that are installed, so nothing may have been lost from those. */
  async #checkVolume(entries: Entry[]): Promise<void> {
    const { host, volume, inventory } = this.#options;
    await this.#checkInstalls(entries);
    const { haltedJob } = this.#tally;
    if (haltedJob && haltedJob.id === (await readLatestJobId(host.fs, volume))) {
      throw new RejectedError(`the job builds on a compaction that was rejected: ${haltedJob.reason}`);
    }
    await inventory?.check(this.#tally.inventory);
  }

  /** Rejects each accepted receipt that has taken effect without all its outputs. */
  async #checkInstalls(entries: Entry[]): Promise<void> {
    const { host, volume, engines, inventory } = this.#options;
    // First, so that an output which passes below is in the inventory by the time that its receipt is removed.
    this.#tally = { ...this.#tally, inventory: await inventory?.update(this.#tally.inventory) };
    const accepted = entries.filter(isAccepted);
    const place = { host, volume, folder: this.#folder, highestRemoved: this.#tally.highestRemoved };
    for (const { entry, kind, output } of await findUninstalledOutputs(accepted, engines, place)) {
      await this.#reject(entry, kind, `its output ${output} was not installed`);
    }
  }

  async #check(receipt: Receipt): Promise<void> {
    if (this.#closed) throw new NotYetError('the verifier is closing');
    const { host, volume, historyJudge = noJudge, blobJudge = noJudge } = this.#options;
    this.#checking = { number: receipt.number, abort: new AbortController() };
    const step = { signal: this.#checking.abort.signal, retries: receipt.retries === true };
    try {
      await this.#checksOf(receipt).check(
        {
          host,
          volume,
          ...step,
          historyJudge: (basis) => historyJudge(basis, step),
          blobJudge: (basis) => blobJudge(basis, step),
        },
        receipt,
      );
    } finally {
      this.#checking = undefined;
    }
  }

  /** Unlinks what may be unlinked. True if nothing more will happen to the receipt, and it can go. */
  async #finish(entry: Entry): Promise<boolean> {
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

  async #remove(entries: Entry[]): Promise<void> {
    const highest = entries.at(-1)?.number;
    if (highest === undefined) return;
    if (highest > this.#tally.highestRemoved) {
      await this.#saveTally({ ...this.#tally, highestRemoved: highest });
    }
    await this.#folder.remove(entries);
  }

  async #callOff(entry: Entry, kind: ReceiptKind | undefined, reason: string): Promise<void> {
    if (this.#callOffs.isRepeated(reason)) return this.#reject(entry, kind, reason);
    await this.#audit.record({ event: 'called off', receipt: entry.number, kind, reason });
    await this.#folder.reject(entry.number, { reason, retry: true });
    entry.parts.add('rejected');
  }

  async #reject({ number, parts }: Entry, kind: ReceiptKind | undefined, cause: string): Promise<void> {
    const { host, volume } = this.#options;
    const reason = cause.slice(0, MAX_REASON_LENGTH);
    host.log.error({ receipt: number, kind, reason }, 'rejected a compaction');
    await this.#audit.record({ event: 'rejected', receipt: number, kind, reason });
    // The tally comes first, since the writer answers the mark by discarding the receipt.
    const tally = { ...this.#tally };
    if (number >= (tally.rejection?.receipt ?? 0)) {
      tally.rejection = { receipt: number, atMs: host.clock.nowMs(), reason };
    }
    // The running job would take what such a compaction has lost for garbage, before the operator could stop it.
    const tookEffect = !kind || !isGcStep(kind) || parts.has('accepted') || parts.has('released');
    const id = tookEffect ? await readLatestJobId(host.fs, volume) : undefined;
    if (id !== undefined) tally.haltedJob = { id, reason };
    await this.#saveTally(tally);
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

  async #saveTally(tally: Tally): Promise<void> {
    await writeTally(this.#options.host, this.#options.volume, tally);
    this.#tally = tally;
  }

  #setBacklog(entries: Entry[]): void {
    const backlog = entries.filter(isPending).length;
    if (backlog === this.#stats.backlog) return;
    this.#stats.backlog = backlog;
    this.onChange?.();
  }
}

function noJudge(): Promise<never> {
  return Promise.reject(new NotYetError('there is no retention to judge by'));
}

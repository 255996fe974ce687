// The writer's side of the receipts folder: it files receipts, waits for verdicts, and marks how each ended.
// It never removes a receipt; the verifier does, when it has finished with it.

import { join } from 'node:path';
import { Mutex } from '../../common/async/mutex.js';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';
import {
  PreemptedError,
  type Receipt,
  type ReceiptDraft,
  type ReceiptHandle,
  type ReceiptLedger,
  RejectedError,
} from './receipt.js';
import {
  type Engine,
  engineOf,
  isGcStep,
  RECEIPT_VERSION,
  type ReceiptFiles,
  ReceiptFolder,
} from './receipt-folder.js';
import { readVerifierState } from './verifier-state.js';

/** A watch on the folder usually tells of a verdict at once. This is for when it does not. */
const POLL_MS = 1000;
/** After this many receipts, forget those that the verifier has removed, so that `#released` stays bounded. */
const FORGET_EVERY = 256;
/** A verifier that has stopped since its last verdict holds up the end of a job for no longer than this. */
const UNLINK_TIMEOUT_MS = 10_000;

export interface VolumeLedger extends ReceiptLedger {
  /** The size of the released inputs that are still there, including those kept for good. */
  awaitingUnlinkBytes(): Promise<number>;
  /** Waits, for a while at most, until the verifier has finished with the receipts released so far. */
  unlinking(signal: AbortSignal): Promise<void>;
  /** Ends the waits for verdicts. Close the engines first. */
  close(): Promise<void>;
}

/** The caller holds the writer's lock on the volume. */
export async function openLedger(host: Host, volume: string): Promise<VolumeLedger> {
  const ledger = new FolderLedger(host, volume);
  await ledger.recover();
  return ledger;
}

export async function withLedger<T>(
  host: Host,
  volume: string,
  use: (ledger: ReceiptLedger) => Promise<T>,
): Promise<T> {
  const ledger = await openLedger(host, volume);
  try {
    return await use(ledger);
  } finally {
    await ledger.close();
  }
}

class FolderLedger implements VolumeLedger {
  readonly #host: Host;
  readonly #volume: string;
  readonly #folder: ReceiptFolder;
  /** Receipts must appear in the order of their numbers. */
  readonly #filing = new Mutex();
  readonly #closing = new AbortController();
  readonly #unfinished = new Map<number, ReceiptHandle>();
  readonly #released = new Map<number, { inputs: string[]; sizeBytes?: number }>();
  #highest = 0;

  constructor(host: Host, volume: string) {
    this.#host = host;
    this.#volume = volume;
    this.#folder = new ReceiptFolder(host.fs, volume);
  }

  async recover(): Promise<void> {
    await this.#host.fs.makeDirectory(this.#folder.directory);
    // A process that was killed may have left a mark unsynced, and the engines are about to act on it.
    await this.#folder.sync();
    const entries = await this.#folder.list();
    // The tally is read second: the verifier writes it before it removes a receipt.
    const { highestRemoved } = await readVerifierState(this.#host, this.#volume);
    this.#highest = Math.max(highestRemoved, entries.at(-1)?.number ?? 0);
    for (const entry of entries) await this.#recoverEntry(entry);
  }

  file(draft: ReceiptDraft): Promise<ReceiptHandle> {
    return this.#filing.run(async () => {
      this.#closing.signal.throwIfAborted();
      // Flushes, merges and table growth skip this check, because writes depend on them. Their inputs stay on disk
      // until a verifier can read the receipt.
      if (isGcStep(draft.kind)) await this.#expectReadableReceipts();
      const receipt = { ...draft, number: ++this.#highest, ...(isGcStep(draft.kind) && { retries: true }) };
      if (receipt.number % FORGET_EVERY === 0) await this.#forgetUnlinked();
      try {
        await this.#folder.write(receipt);
      } catch (error) {
        // The receipt may be there all the same, and its engine is about to remove the outputs.
        await this.#folder.mark(receipt.number, 'discarded').catch(() => undefined);
        throw error;
      }
      return this.#handleFor(receipt);
    });
  }

  unfinished(engine: Engine): ReceiptHandle[] {
    return [...this.#unfinished.values()].filter(({ receipt }) => engineOf(receipt.kind) === engine);
  }

  handedOver(): Promise<Set<string>> {
    return Promise.resolve(new Set([...this.#released.values()].flatMap(({ inputs }) => inputs)));
  }

  async awaitingUnlinkBytes(): Promise<number> {
    await this.#forgetUnlinked();
    let totalBytes = 0;
    for (const released of [...this.#released.values()]) {
      released.sizeBytes ??= await this.#sizeOf(released.inputs);
      totalBytes += released.sizeBytes;
    }
    return totalBytes;
  }

  unlinking(signal: AbortSignal): Promise<void> {
    const { clock } = this.#host;
    const giveUpAtMs = clock.monotonicMs() + UNLINK_TIMEOUT_MS;
    const awaited = new Set(this.#released.keys());
    const isAwaited = ({ number, parts }: ReceiptFiles): boolean =>
      awaited.has(number) && !parts.has('rejected');
    return this.#until(
      async () => clock.monotonicMs() >= giveUpAtMs || !(await this.#folder.list()).some(isAwaited),
      signal,
    );
  }

  close(): Promise<void> {
    this.#closing.abort(new Error('the ledger is closed'));
    return this.#filing.run(() => Promise.resolve());
  }

  async #expectReadableReceipts(): Promise<void> {
    const { receiptVersions } = await readVerifierState(this.#host, this.#volume);
    if (!receiptVersions || receiptVersions.includes(RECEIPT_VERSION)) return;
    throw new Error(
      `the verifier reads receipts of version ${receiptVersions.join(', ')}, and this writer writes ${RECEIPT_VERSION}: run releases that are closer together`,
    );
  }

  async #recoverEntry({ number, parts }: ReceiptFiles): Promise<void> {
    if (parts.has('receipt.tmp')) await this.#host.fs.unlink(this.#folder.pathOf(number, 'receipt.tmp'));
    if (!parts.has('receipt') || parts.has('discarded')) return;
    try {
      const receipt = await this.#folder.read(number);
      if (receipt && parts.has('released')) this.#released.set(number, { inputs: receipt.inputs });
      else if (receipt) this.#handleFor(receipt);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      // The verifier rejects it and unlinks nothing. That is no reason to stop serving.
      this.#host.log.error({ err: error }, 'passing over a damaged receipt');
    }
  }

  #handleFor(receipt: Receipt): ReceiptHandle {
    const { number, inputs } = receipt;
    const end = async (mark: 'released' | 'discarded'): Promise<void> => {
      if (!this.#unfinished.has(number)) return;
      await this.#folder.mark(number, mark);
      this.#unfinished.delete(number);
      if (mark === 'released') this.#released.set(number, { inputs });
    };
    const receiptHandle: ReceiptHandle = {
      receipt,
      verdict: (signal) => this.#until(() => this.#isAccepted(number), signal),
      release: () => end('released'),
      discard: () => end('discarded'),
    };
    this.#unfinished.set(number, receiptHandle);
    return receiptHandle;
  }

  /** Waits until `holds` is true. It is checked whenever the folder changes, and on a timer. */
  async #until(holds: () => Promise<boolean>, signal: AbortSignal): Promise<void> {
    const signals = [signal, this.#closing.signal];
    let wake = (): void => undefined;
    const onChange = (): void => wake();
    const unwatch = this.#host.fs.watch(this.#folder.directory, onChange);
    for (const each of signals) each.addEventListener('abort', onChange);
    try {
      for (;;) {
        const changed = new Promise<void>((resolve) => (wake = resolve));
        const held = await holds();
        for (const each of signals) each.throwIfAborted();
        if (held) return;
        const cancel = this.#host.clock.after(POLL_MS, onChange);
        await changed;
        cancel();
      }
    } finally {
      unwatch();
      for (const each of signals) each.removeEventListener('abort', onChange);
    }
  }

  async #isAccepted(number: number): Promise<boolean> {
    const rejection = await this.#folder.rejectionOf(number);
    if (rejection?.retry) throw new PreemptedError(rejection.reason);
    if (rejection) throw new RejectedError(rejection.reason);
    if (!(await this.#folder.has(number, 'accepted'))) return false;
    // The mark may be visible before it is durable. Sync it, or a crash could leave a step installed but not accepted.
    await this.#folder.sync();
    return true;
  }

  async #forgetUnlinked(): Promise<void> {
    const known = [...this.#released.keys()];
    if (known.length === 0) return;
    const present = new Set((await this.#folder.list()).map(({ number }) => number));
    for (const number of known) if (!present.has(number)) this.#released.delete(number);
  }

  async #sizeOf(paths: string[]): Promise<number> {
    let sizeBytes = 0;
    for (const path of paths) sizeBytes += (await this.#host.fs.size(join(this.#volume, path))) ?? 0;
    return sizeBytes;
  }
}

// Owns the manifest, and tracks files that are about to enter or leave it. A new file is a draft until a manifest lists
// it, and the writer unlinks only drafts. Releasing or discarding a receipt is queued as a cleanup, which waits until
// its inputs have no readers and is retried after a disk error.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Mutex } from '../../common/async/mutex.js';
import type { Host } from '../disk/host.js';
import type { ReceiptHandle } from '../receipts/receipt.js';
import {
  DIRECTORY,
  type FileKind,
  filesOf,
  type Manifest,
  pathOf,
  readManifest,
  type StoreIndex,
  type StoreState,
  writeManifest,
} from './manifest.js';

export interface DraftFile {
  number: number;
  /** Within the volume. */
  path: string;
}

interface Cleanup {
  isDue(): boolean;
  run(): Promise<void>;
}

export class ManifestInstaller {
  manifest: Manifest;
  manifestBytes: number;
  readonly #host: Host;
  readonly #volume: string;
  readonly #writing = new Mutex();
  readonly #cleaningUp = new Mutex();
  readonly #cleanups = new Set<Cleanup>();
  readonly #drafts = new Set<string>();
  readonly #unreleased = new Set<number>();
  #nextNumber: number;
  /** A write of the manifest failed, so the disk may hold either version. */
  #lastWriteFailed = false;

  constructor(
    host: Host,
    volume: string,
    found: { manifest: Manifest; sizeBytes: number; nextNumber: number },
  ) {
    this.#host = host;
    this.#volume = volume;
    this.manifest = found.manifest;
    this.manifestBytes = found.sizeBytes;
    this.#nextNumber = found.nextNumber;
  }

  draft(kind: FileKind): DraftFile {
    const number = this.#nextNumber++;
    this.#drafts.add(pathOf(kind, number));
    return { number, path: pathOf(kind, number) };
  }

  /** Durable on return. `onInstalled` runs synchronously with the switch to the new manifest. */
  update(
    store: StoreIndex,
    edit: (state: StoreState) => StoreState,
    { receiptHandle, onInstalled }: { receiptHandle?: ReceiptHandle; onInstalled?: () => void } = {},
  ): Promise<void> {
    return this.#writing.run(async () => {
      const stores: Manifest['stores'] = [...this.manifest.stores];
      stores[store] = edit(stores[store]);
      const files = new Set(filesOf({ stores }));
      const drafts = [...this.#drafts].filter((path) => !files.has(path));
      const installed = [...this.#unreleased, ...(receiptHandle ? [receiptHandle.receipt.number] : [])];
      await this.#write({ ...this.manifest, stores, nextNumber: this.#nextNumber, drafts, installed });
      for (const path of this.#drafts) if (files.has(path)) this.#drafts.delete(path);
      if (receiptHandle) this.#unreleased.add(receiptHandle.receipt.number);
      onInstalled?.();
    });
  }

  /** Hands the inputs of an installed compaction to the verifier, once they are idle and closed. */
  retire(receiptHandle: ReceiptHandle, inputs?: { areIdle(): boolean; close(): Promise<unknown> }): void {
    this.#unreleased.add(receiptHandle.receipt.number);
    this.#cleanups.add({
      isDue: () => inputs?.areIdle() ?? true,
      run: async () => {
        await inputs?.close();
        await receiptHandle.release();
        this.#unreleased.delete(receiptHandle.receipt.number);
      },
    });
  }

  /** `onAbandoned` runs once it is certain that no manifest on disk names the drafts. */
  abandon(
    receiptHandle: ReceiptHandle | undefined,
    drafts: readonly string[],
    onAbandoned?: () => void,
  ): void {
    const { fs } = this.#host;
    for (const path of drafts) this.#drafts.add(path);
    this.#cleanups.add({
      isDue: () => true,
      run: async () => {
        await this.#writing.run(() => this.#resolveFailedWrite());
        await receiptHandle?.discard();
        for (const path of drafts) await fs.unlink(join(this.#volume, path));
        if (drafts.length > 0) await fs.syncDirectory(join(this.#volume, DIRECTORY));
        for (const path of drafts) this.#drafts.delete(path);
        onAbandoned?.();
      },
    });
  }

  /** Does the cleanups that can be done now. */
  runCleanups(): Promise<void> {
    return this.#cleaningUp.run(async () => {
      for (const cleanup of this.#cleanups) {
        if (!cleanup.isDue()) continue;
        await cleanup.run();
        this.#cleanups.delete(cleanup);
      }
    });
  }

  async #write(manifest: Manifest): Promise<void> {
    const { fs } = this.#host;
    this.#lastWriteFailed = true;
    this.manifestBytes = await writeManifest(fs, this.#volume, manifest);
    this.#lastWriteFailed = false;
    this.manifest = manifest;
  }

  /**
   * After a failed write the disk may hold the new manifest. This puts the current one back, so that the drafts can be
   * unlinked safely. It writes only if the two differ, since the disk may be full.
   */
  async #resolveFailedWrite(): Promise<void> {
    if (!this.#lastWriteFailed) return;
    const { fs } = this.#host;
    if (!isDeepStrictEqual(await readManifest(fs, this.#volume), this.manifest)) {
      return this.#write(this.manifest);
    }
    await fs.syncDirectory(join(this.#volume, DIRECTORY));
    this.#lastWriteFailed = false;
  }
}

// Protects blobs from a running GC job, like the write barrier of a concurrent mark-and-sweep collector. The marks come
// from a snapshot, so they miss blobs that are committed or retained later. New blobs are recognised by lying past the
// log lengths at the job's start, and retained ones are added by key.
//
// A key may be added after a step has decided to drop it. `install` checks for that, and awaits nothing between its
// last check and setting `installing`. So either the step is preempted, or the caller of `add` sees `installing`.

import { PreemptedError } from '../../receipts/receipt.js';
import type { BlobLog } from '../log/log-pool.js';
import { type BlobRecord, idOf, isTrash } from '../table/blob-record.js';
import type { Liveness } from './gc-action.js';

/** About 60 MB. A job during which more keys are added begins again with a new mark phase. */
const MAX_KEYS = 500_000;

export class GcBarrier {
  /**
   * Set while a step is being installed. A caller of `add` must await it, and then check that the blob still exists.
   */
  installing: Promise<unknown> | undefined;
  readonly #lengths: Map<number, number>;
  readonly #ids = new Set<string>();
  /** The keys added since the current step began to classify records. */
  #late: string[] = [];

  constructor(logs: readonly BlobLog[]) {
    this.#lengths = new Map(logs.map(({ number, sizeBytes }) => [number, sizeBytes]));
  }

  add(key: Buffer): void {
    const id = idOf(key);
    if (this.#ids.size > MAX_KEYS || this.#ids.has(id)) return;
    this.#ids.add(id);
    this.#late.push(id);
  }

  /** Undefined if the marks decide. A blob that this job has moved looks new, and so keeps its state. */
  livenessOf(record: BlobRecord): Liveness | undefined {
    if (this.#ids.size > 0 && this.#ids.has(idOf(record.key))) return 'live';
    if (record.offset < (this.#lengths.get(record.log) ?? 0)) return undefined;
    return isTrash(record) ? 'held' : 'live';
  }

  beginStep(): void {
    this.#late = [];
  }

  /** Runs `install`, or throws PreemptedError if the step drops a key that was added after the step began. */
  async install(drops: (key: Buffer) => Promise<boolean>, install: () => Promise<void>): Promise<void> {
    for (let id; (id = this.#late.pop()) !== undefined;) {
      if (await drops(Buffer.from(id, 'latin1'))) {
        throw new PreemptedError('a blob that was to go is wanted again');
      }
    }
    if (this.#ids.size > MAX_KEYS) {
      throw new PreemptedError('too many blobs were asked for since the mark phase');
    }
    const installing = install();
    this.installing = installing.catch(() => undefined);
    await installing.finally(() => (this.installing = undefined));
  }
}

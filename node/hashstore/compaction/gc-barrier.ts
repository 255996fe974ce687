// What a running job must leave alone, whatever its mark phase says: blobs that were committed since it began, and
// those that someone has asked for since.

import { PreemptedError } from '../../receipts/receipt.js';
import type { BlobLog } from '../log/log-pool.js';
import { type BlobRecord, idOf, isTrash } from '../table/blob-record.js';
import type { Liveness } from './gc-action.js';

/** About 60 MB. A job that outlasts this many begins again with a new mark phase. */
const MAX_KEYS = 500_000;

export class GcBarrier {
  /** Set while a step is being installed: whoever is spared meanwhile has to look again afterwards. */
  installing: Promise<unknown> | undefined;
  readonly #lengths: Map<number, number>;
  readonly #ids = new Set<string>();
  /** Spared since the current step began to judge. */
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

  /** Undefined if it is for the mark phase to say. A blob that this job has moved looks new, and so stays as it is. */
  livenessOf(record: BlobRecord): Liveness | undefined {
    if (this.#ids.size > 0 && this.#ids.has(idOf(record.key))) return 'live';
    if (record.offset < (this.#lengths.get(record.log) ?? 0)) return undefined;
    return isTrash(record) ? 'held' : 'live';
  }

  beginStep(): void {
    this.#late = [];
  }

  /** Throws PreemptedError instead, if the step would drop a blob that was asked for after it was judged. */
  async install(drops: (key: Buffer) => Promise<boolean>, install: () => Promise<void>): Promise<void> {
    for (let id; (id = this.#late.pop()) !== undefined;) {
      if (await drops(Buffer.from(id, 'latin1'))) {
        throw new PreemptedError('a blob that was to go is wanted again');
      }
    }
    if (this.#ids.size > MAX_KEYS) throw new PreemptedError('too many blobs were asked for since the survey');
    const installing = install();
    this.installing = installing.catch(() => undefined);
    await installing.finally(() => (this.installing = undefined));
  }
}

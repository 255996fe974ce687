// Blobs that a read, the scrub or repair found missing or damaged here. Each is replaced by a good copy from
// another owner. What no owner can give is listed, and tried again, until a user deletes it or puts it again.

import { z } from 'zod';
import { BackgroundTask } from '../../../common/async/background-task.js';
import type { Throttle } from '../../../common/async/throttle.js';
import type { WriterReport } from '../../../common/bus/messages.js';
import { type BlobReference, isFlagged, isValue, type Row, type RowId } from '../../catalog/rows/row.js';
import { isNullVersion, versionIdOf } from '../../catalog/rows/versioning.js';
import { DamageError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import { copyBlob, isLost } from '../blobs/blob-transfer.js';
import { isDiskFull, rowIdSchema } from '../cluster/rpc-schema.js';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES } from '../limits.js';
import type { LocalWrites } from '../owner/local-writes.js';
import type { ReplicaContext } from '../replica-context.js';
import type { Backfill } from './backfill.js';

/** The next scrub finds again whatever does not fit. */
const MAX_SUSPECTS = 10_000;
const RETRY_MS = 5000;

export const DAMAGE_FORMAT = { kind: 'damage', version: 1, schema: z.array(rowIdSchema) };

interface Suspect {
  id: RowId;
  /** It is bad here, and so far no other owner could give a good copy. */
  unrepaired: boolean;
}

export class BlobHealer {
  readonly #context: ReplicaContext;
  readonly #localWrites: LocalWrites;
  readonly #backfill: Backfill;
  readonly #suspects = new Map<string, Suspect>();
  readonly #task: BackgroundTask;
  /** The list as it is on disk. Undefined if that file is damaged. */
  #saved: string | undefined;
  #retryAtMs = 0;

  constructor(context: ReplicaContext, localWrites: LocalWrites, backfill: Backfill, saved: RowId[] = []) {
    for (const id of saved) this.#suspects.set(keyOf(id), { id, unrepaired: true });
    if (!context.bookmarks.damaged.has(DAMAGE_FORMAT.kind)) this.#saved = JSON.stringify(saved);
    this.#backfill = backfill;
    this.#context = context;
    this.#localWrites = localWrites;
    this.#task = new BackgroundTask('mending', context.host, (signal) => this.#step(signal));
  }

  suspect({ space, name, version }: RowId): void {
    const id = { space, name, version };
    if (this.#suspects.has(keyOf(id)) || this.#suspects.size >= MAX_SUSPECTS) return;
    this.#suspects.set(keyOf(id), { id, unrepaired: false });
    this.#task.wake();
  }

  knowsOf(id: RowId): boolean {
    return this.#suspects.size > 0 && this.#suspects.has(keyOf(id));
  }

  report(): WriterReport['damage'] {
    const damage = [
      ...this.#context.catalog.damaged.map(
        (file) => `${file}: stop the node and run piecestore fsck --repair`,
      ),
      ...this.#unrepaired().map(
        ({ space, name, version }) => `${space} ${JSON.stringify(name)}, version ${version}`,
      ),
    ];
    return { count: damage.length, examples: damage.slice(0, 10) };
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  #unrepaired(): RowId[] {
    return [...this.#suspects.values()].filter(({ unrepaired }) => unrepaired).map(({ id }) => id);
  }

  async #step(signal: AbortSignal): Promise<number> {
    const { bookmarks, host, ownership } = this.#context;
    if (!ownership.placed) return RETRY_MS;
    const retrying = host.clock.monotonicMs() >= this.#retryAtMs;
    for (const [key, suspect] of [...this.#suspects]) {
      if (suspect.unrepaired && !retrying) continue;
      if (await this.#heal(suspect, signal)) this.#suspects.delete(key);
      else suspect.unrepaired = true;
    }
    if (retrying) this.#retryAtMs = host.clock.monotonicMs() + RETRY_MS;
    const listed = this.#unrepaired();
    if (JSON.stringify(listed) !== this.#saved) {
      await bookmarks.write(DAMAGE_FORMAT, listed);
      this.#saved = JSON.stringify(listed);
    }
    return RETRY_MS;
  }

  /** True once there is nothing more to do about it. */
  async #heal({ id, unrepaired }: Suspect, signal: AbortSignal): Promise<boolean> {
    const { catalog, host, ownership } = this.#context;
    const row = await catalog.get(id);
    if (!row || !ownership.owns(row) || !isValue(row, host.clock.nowMs())) return true;
    try {
      await this.#replaceBadBlobs(row, signal);
      return true;
    } catch (error) {
      if (!(error instanceof RequestError) && !isDiskFull(error)) throw error;
      // That is no damage: the blob is copied when there is room.
      if (isDiskFull(error) && (await this.#backfill.lacks(row))) return true;
      if (!unrepaired) {
        host.log.error({ row: id, err: error }, 'a blob is damaged, and could not be repaired');
      }
      return isLost(error) && (isFlagged(row, ownership.latestRestore) || (await this.#isSuperseded(row)));
    }
  }

  /** One that is lost does not keep the others from being replaced. */
  async #replaceBadBlobs(row: Row, signal: AbortSignal): Promise<void> {
    const context = this.#context;
    const { host, ownership, repairThrottle: throttle } = context;
    const { space, name, version } = row;
    let loss: RequestError | undefined;
    for (const blob of row.blobs) {
      if (await isIntact(context, blob, throttle, signal)) continue;
      try {
        await this.#localWrites.protectFromGc([row], () =>
          copyBlob(context, ownership.placement, row, blob, { throttle, signal }),
        );
        context.counters.healedBlobs++;
        host.log.warn(
          { row: { space, name, version } },
          'replaced a missing or damaged blob with a good copy',
        );
      } catch (error) {
        if (!isLost(error)) throw error;
        loss = error as RequestError;
      }
    }
    if (loss) throw loss;
  }

  /** Since it was written, its version was deleted or given the same bytes again. */
  async #isSuperseded(row: Row): Promise<boolean> {
    for await (const newer of this.#context.catalog.history(row)) {
      if (newer.version <= row.version) break;
      if (!(isNullVersion(row) ? isNullVersion(newer) : versionIdOf(newer) === versionIdOf(row))) continue;
      const hasSameBytes = row.sha256 !== '' && newer.sha256 === row.sha256;
      if (newer.deleted || (hasSameBytes && newer.blobs[0]?.key !== row.blobs[0]?.key)) return true;
    }
    return false;
  }
}

function keyOf({ space, name, version }: RowId): string {
  return `${space}/${version}/${name}`;
}

/** Reads the whole of this node's copy against its checksums. */
export async function isIntact(
  { blobs }: ReplicaContext,
  { key, sizeBytes }: BlobReference,
  throttle: Throttle,
  signal: AbortSignal,
): Promise<boolean> {
  let reader;
  try {
    reader = await blobs.read(Buffer.from(key, 'hex'), { revive: false });
    if (reader?.sizeBytes !== sizeBytes) return false;
    for (let offset = 0; offset < sizeBytes; offset += CHUNK_BYTES) {
      const chunk = await reader.read(offset, Math.min(CHUNK_BYTES, sizeBytes - offset));
      await throttle.spend(chunk.length, signal);
    }
    return true;
  } catch (error) {
    if (error instanceof DamageError || hasCode(error, 'EIO')) return false;
    throw error;
  } finally {
    reader?.release();
  }
}

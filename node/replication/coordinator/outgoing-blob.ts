// The sender's end of a large upload. One chunk is on its way to all owners while the next is being read
// from the client. An owner that fails or lags is left behind, and copies the blob later.

import { DAY_MS } from '../../../common/async/clock.js';
import type { Row } from '../../catalog/rows/row.js';
import type { Placement } from '../cluster/placement.js';
import type { RpcRequest } from '../cluster/rpc-schema.js';
import { writeQuorumError } from '../cluster/scatter-gather.js';
import { WRITE_DEADLINE_MS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';

/** A majority waits for the rest for this long in all, and beyond that for no longer than it has worked itself. */
const GRACE_MS = 200;
const LONGEST_GRACE_MS = 2000;
/** An owner that ran out of that time is not waited for during this long. */
const LAGGING_MS = 10_000;

/** A timer cannot be set much further ahead. */
const LONGEST_TRANSFER_MS = 7 * DAY_MS;

type BlobTerms = Pick<RpcRequest<'append'>, 'key' | 'expiresAtMs' | 'follows'>;

export class OutgoingBlob {
  /** The nodes that have every chunk so far. */
  readonly holders: Set<number>;
  readonly #context: ReplicaContext;
  readonly #placement: Placement;
  readonly #partition: number;
  readonly #blob: BlobTerms;
  readonly #failures = new Map<number, unknown>();
  readonly #startedAtMs: number;
  /** The time that the majority has spent waiting for the rest. */
  #waitedMs = 0;
  #offset = 0;
  #sending: Promise<void> = Promise.resolve();

  constructor(context: ReplicaContext, partition: number, blob: BlobTerms) {
    this.#context = context;
    this.#placement = context.ownership.placement;
    this.#partition = partition;
    this.#startedAtMs = context.host.clock.monotonicMs();
    this.#blob = blob;
    this.holders = new Set(this.#placement.writers(partition));
  }

  get sentBytes(): number {
    return this.#offset;
  }

  /** Returns once the chunk before this one has arrived. */
  async append(chunk: Buffer): Promise<void> {
    await this.#sending;
    this.#sending = this.#send(chunk);
    this.#sending.catch(() => undefined);
  }

  /** Returns once a majority has the whole blob on disk. */
  async commit(lastChunk: Buffer, row: Row): Promise<void> {
    await this.#sending;
    await this.#send(lastChunk, row);
  }

  /** Frees what the owners hold for this upload. A committed blob stays. */
  end(): void {
    const { key } = this.#blob;
    void this.#sending
      .catch(() => undefined)
      .then(() => {
        for (const node of this.#placement.writers(this.#partition)) {
          this.#context.peers.hint(this.#placement, node, 'cancel', { key });
        }
      });
  }

  async #send(payload: Buffer, row?: Row): Promise<void> {
    const { host, peers, counters } = this.#context;
    const args = { ...this.#blob, offset: this.#offset, row, payload };
    this.#offset += payload.length;
    const deadlineMs = row ? transferDeadlineMs(row) : WRITE_DEADLINE_MS;
    const arrived = new Set<number>();
    const awaited = new Set(this.holders);
    let stopTimer: (() => void) | undefined;
    let majorityAtMs: number | undefined;
    await new Promise<void>((resolve) => {
      const onAnswer = (node: number): void => {
        awaited.delete(node);
        if (awaited.size === 0) return resolve();
        if (!this.#placement.isWriteQuorum(this.#partition, arrived)) return;
        if ([...awaited].every((late) => peers.isLagging(late))) return resolve();
        majorityAtMs ??= host.clock.monotonicMs();
        const workedMs = majorityAtMs - this.#startedAtMs - this.#waitedMs;
        const graceMs = Math.min(GRACE_MS + workedMs - this.#waitedMs, LONGEST_GRACE_MS);
        stopTimer ??= host.clock.after(graceMs, () => {
          for (const late of awaited) peers.noteLagging(late, LAGGING_MS);
          resolve();
        });
      };
      for (const node of awaited) {
        void peers
          .call(this.#placement, node, 'append', args, { deadlineMs })
          .then(
            () => arrived.add(node),
            (error: unknown) => this.#failures.set(node, error),
          )
          .then(() => onAnswer(node));
      }
    });
    // Late answers must not start a timer.
    awaited.clear();
    stopTimer?.();
    if (majorityAtMs !== undefined) this.#waitedMs += host.clock.monotonicMs() - majorityAtMs;
    for (const node of this.holders) if (!arrived.has(node)) this.holders.delete(node);
    if (this.#placement.isWriteQuorum(this.#partition, this.holders)) return;
    counters.quorumFailures++;
    throw writeQuorumError(this.#placement, 'An upload needs a majority of its owners', this.#failures);
  }
}

/** Long enough to sync or copy the row's bytes at 4 MB a second. */
export function transferDeadlineMs(row: Row): number {
  return Math.min(WRITE_DEADLINE_MS + Math.ceil(row.sizeBytes / 4000), LONGEST_TRANSFER_MS);
}

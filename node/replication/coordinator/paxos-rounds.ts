// The two rounds of an ordered write, as the coordinator sends and counts them. See docs/consistency.md.

import { partitionOf } from '../../../common/layout.js';
import { makeVersion, type Row, type RowAddress, versionMicros } from '../../catalog/rows/row.js';
import type { Placement } from '../cluster/placement.js';
import { isRpcError, type RpcErrorCode, type RpcResponses } from '../cluster/rpc-schema.js';
import { writeQuorumError, scatterGather } from '../cluster/scatter-gather.js';
import { votersAmong } from '../cluster/sync-state.js';
import { PREPARE_MS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { transferDeadlineMs } from './outgoing-blob.js';
import { type QuorumRead, quorumReadOf } from './quorum-read.js';

const HIGHEST_TIE_BREAK = Buffer.alloc(5, 0xff);
/** Asking every owner is only ever a short cut, so it does not wait long for one that hangs. */
const SHORT_DEADLINE_MS = 500;

export interface BlobSource {
  /** The whole blob, if it fits a chunk. */
  payload?: Buffer;
  /** Nodes that have the blob already. */
  holders?: Iterable<number>;
}

export interface Prepared {
  ballot: string;
  quorumRead: QuorumRead;
  /** The parent of a row that is decided on that read. */
  parent: string;
  /** GC may have dropped rows up to here. */
  confirmedMicros: number;
}

/** Where a row is, after it was sent to all owners. */
export interface Placed {
  /** Every later row of the name descends from it. */
  chosen: boolean;
  /** A majority has the row. */
  held: boolean;
  /** A majority has the row and its bytes. */
  durable: boolean;
  /** No owner has it, and none will. */
  refusedByAll: boolean;
  /** It was refused for the sake of another write or a seal. */
  outbid: boolean;
  layoutChanged: boolean;
  /** Why no majority took it. */
  error(): Error;
}

export class PaxosRounds {
  readonly #context: ReplicaContext;
  /** The highest ballot that this node has used or been told of. */
  #lastMicros = 0;

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  /** Round one. Undefined if an owner has promised a higher ballot, which the next call then exceeds. */
  async prepare(
    placement: Placement,
    address: RowAddress,
    priorityMs?: number,
  ): Promise<Prepared | undefined> {
    const { host, peers, ownership } = this.#context;
    const partition = partitionOf(address.name);
    const args = { space: address.space, name: address.name, ballot: this.#nextBallot(), priorityMs };
    const isQuorum = (answers: ReadonlyMap<number, RpcResponses['prepare']>, lastResort: boolean): boolean =>
      placement.isWriteQuorum(partition, votersAmong(answers, true)) &&
      [...votersAmong(answers, lastResort).values()].filter(({ votes }) => votes).length >=
        placement.readQuorum;
    const isOutbid = (answers: ReadonlyMap<number, RpcResponses['prepare']>): boolean =>
      [...answers.values()].some(({ promised }) => !promised);
    const owners = placement.writers(partition);
    const first = placement.changing ? owners.length : placement.writeQuorum;
    const startedAtMs = host.clock.monotonicMs();
    let promisedAtMs = startedAtMs;
    const { reached, answers, failures } = await scatterGather<RpcResponses['prepare']>(host.clock, {
      nodes: peers.inOrder(placement, owners),
      first,
      async ask(node) {
        const answer = await peers.call(placement, node, 'prepare', args);
        promisedAtMs = host.clock.monotonicMs();
        return answer;
      },
      enough: (answers) =>
        isOutbid(answers) || (answers.size >= placement.writeQuorum && isQuorum(answers, false)),
      onSlow: (node) => peers.suspect(node),
    });
    for (const { highestMicros } of answers.values()) {
      this.#lastMicros = Math.max(this.#lastMicros, highestMicros);
    }
    if (isOutbid(answers)) return undefined;
    const usable = votersAmong(answers, true);
    if (!reached && !isQuorum(answers, true)) {
      for (const [node, { votes }] of answers) {
        if (!usable.has(node)) failures.set(node, 'its volume is out of date');
        else if (!votes) failures.set(node, 'it is still resyncing');
      }
      throw writeQuorumError(placement, 'A write needs a majority of its owners', failures);
    }

    if (promisedAtMs - startedAtMs > PREPARE_MS) return undefined;

    let [watermarkMicros, confirmedMicros] = [0, 0];
    for (const answer of usable.values()) {
      watermarkMicros = Math.max(watermarkMicros, answer.watermarkMicros ?? 0);
      confirmedMicros = Math.max(confirmedMicros, answer.confirmedMicros ?? 0);
    }
    // Under the watermark, an owner that is not in sync may hold what the others have deleted and dropped.
    for (const answer of usable.values()) {
      if (!answer.votes && answer.row && versionMicros(answer.row.version) <= watermarkMicros) {
        answer.row = undefined;
      }
    }
    const quorumRead = quorumReadOf(placement, partition, usable, ownership.latestRestore);
    // The owners may differ in what they have dropped under the watermark, so a parent is never below it.
    const newest = quorumRead.row?.version;
    const above = newest !== undefined && versionMicros(newest) > watermarkMicros;
    const parent = above ? newest : makeVersion(watermarkMicros, HIGHEST_TIE_BREAK);
    return { ballot: args.ballot, quorumRead, parent, confirmedMicros };
  }

  /**
   * While ballots are ahead of the clock they only count up. A coordinator that pauses must then skip those that its
   * rivals use meanwhile, or it would always be outbid.
   */
  skipBallots(count: number): void {
    this.#lastMicros += count;
  }

  /** Whether every owner promises the ballot too and has no row above the parent, so no older write can still land. */
  async isUnopposed(
    placement: Placement,
    address: RowAddress,
    { ballot, parent }: Prepared,
  ): Promise<boolean> {
    const { host, peers } = this.#context;
    const args = { space: address.space, name: address.name, ballot };
    const { answers, failures } = await scatterGather<RpcResponses['prepare']>(host.clock, {
      nodes: placement.writers(partitionOf(address.name)),
      ask: (node) => peers.call(placement, node, 'prepare', args, { deadlineMs: SHORT_DEADLINE_MS }),
      enough: () => false,
    });
    return (
      failures.size === 0 &&
      [...answers.values()].every(({ promised, row }) => promised && (row?.version ?? '') <= parent)
    );
  }

  /** Round two, for a row of this coordinator's ballot. */
  accept(placement: Placement, row: Row, bytes: BlobSource): Promise<Placed> {
    return this.#send(placement, row, bytes, false, ({ chosen }) => chosen);
  }

  /** Copies a row that some owner has to all of them, until `isDone` or nothing more can come of it. */
  writeBack(
    placement: Placement,
    row: Row,
    holders: Iterable<number>,
    isDone: (placed: Placed) => boolean,
  ): Promise<Placed> {
    return this.#send(placement, row, { holders }, true, isDone);
  }

  async #send(
    placement: Placement,
    row: Row,
    { payload, holders = [] }: BlobSource,
    vouched: boolean,
    isDone: (placed: Placed) => boolean,
  ): Promise<Placed> {
    const { host, peers } = this.#context;
    const partition = partitionOf(row.name);
    const owners = placement.writers(partition);
    const args = { row, vouched, holders: [...holders], payload };
    const options = { deadlineMs: transferDeadlineMs(row) };
    let placed: Placed | undefined;
    await scatterGather<RpcResponses['write']>(host.clock, {
      nodes: owners,
      ask: (node) => peers.call(placement, node, 'write', args, options),
      enough: (answers, failures) => isDone((placed = count(placement, partition, answers, failures))),
      // Only an owner that may be down is left to answer, and trying again is quicker than waiting for it.
      hopeless: () => placed !== undefined && (placed.outbid || (placed.held && !placed.chosen)),
    });
    return placed!;
  }

  /** A hybrid logical clock: the time, or else one more than any ballot that this node knows of. */
  #nextBallot(): string {
    const { host, promises } = this.#context;
    const nowMicros = Math.floor(host.clock.nowMs()) * 1000;
    this.#lastMicros = Math.max(nowMicros, this.#lastMicros + 1, promises.highestMicros + 1);
    return makeVersion(this.#lastMicros, host.randomBytes(5));
  }
}

function count(
  placement: Placement,
  partition: number,
  answers: ReadonlyMap<number, RpcResponses['write']>,
  failures: ReadonlyMap<number, unknown>,
): Placed {
  const isQuorum = (test: (answer: RpcResponses['write'] | undefined) => boolean | undefined): boolean =>
    answers.size > 0 &&
    placement.isWriteQuorum(partition, { has: (node) => test(answers.get(node)) === true });
  const owners = placement.writers(partition);
  const refusals = (code: RpcErrorCode): number =>
    failures.size === 0 ? 0 : [...failures.values()].filter((error) => isRpcError(error, code)).length;
  return {
    chosen: isQuorum((answer) => answer?.accepted) || owners.every((node) => answers.get(node)?.newest),
    held: isQuorum((answer) => answer !== undefined),
    durable: isQuorum((answer) => answer?.hasBlobs),
    refusedByAll: refusals('sealed') === owners.length,
    outbid: refusals('sealed') > 0,
    layoutChanged: refusals('layout') > 0,
    error: () => writeQuorumError(placement, 'A write needs a majority of its owners', failures),
  };
}

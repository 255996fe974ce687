// Rows as the cluster knows them: read from enough owners to meet every write.

import { sleep } from '../../../common/async/clock.js';
import { majorityOf, ownersOf, partitionOf } from '../../../common/layout.js';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import { VersionChain } from '../../catalog/rows/version-chain.js';
import { currentOf, isVersioned } from '../../catalog/rows/versioning.js';
import type { Placement } from '../cluster/placement.js';
import type { RpcRequest, RpcResponses } from '../cluster/rpc-schema.js';
import { quorumError, scatterGather } from '../cluster/scatter-gather.js';
import { votersAmong } from '../cluster/sync-state.js';
import { RequestError } from '../errors.js';
import { PAGE_ROWS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { transferDeadlineMs } from './outgoing-blob.js';
import { type MergedRow, mergeVersions, type QuorumRead, quorumReadOf } from './quorum-read.js';

/** Pauses before further attempts. They bridge a change of layout or a broken connection, not an outage. */
const RETRY_PAUSES_MS = [0, 50, 200];
const RETRY_WITHIN_MS = 2000;
const MAX_READ_REPAIRS = 64;

export class QuorumRows {
  readonly #context: ReplicaContext;
  #readRepairs = 0;

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  /** Runs an attempt under the layout in force, and again if that changed or it failed at once. */
  async withRetries<T>(attempt: (placement: Placement) => Promise<T>): Promise<T> {
    const { host, ownership, counters } = this.#context;
    const startedAtMs = host.clock.monotonicMs();
    for (let tries = 0; ; tries++) {
      const { placement } = ownership;
      try {
        return await attempt(placement);
      } catch (error) {
        if (!(error instanceof RequestError && error.kind === 'unavailable')) throw error;
        const pauseMs = RETRY_PAUSES_MS[tries];
        const quick = host.clock.monotonicMs() - startedAtMs < RETRY_WITHIN_MS;
        if (pauseMs === undefined || !(quick || ownership.placement.number !== placement.number)) {
          counters.quorumFailures++;
          throw error;
        }
        await sleep(host.clock, pauseMs);
      }
    }
  }

  /** The newest row that a quorum has of a name, or the given version; flagged or not, and chosen or not. */
  find(address: RowAddress, version?: string): Promise<QuorumRead> {
    return this.withRetries((placement) => this.findOnce(placement, address, version));
  }

  async findOnce(placement: Placement, { space, name }: RowAddress, version?: string): Promise<QuorumRead> {
    const answers = await this.#ask(placement, 'find', { space, name, version });
    const quorumRead = quorumReadOf(
      placement,
      partitionOf(name),
      answers,
      this.#context.ownership.latestRestore,
    );
    if (quorumRead.row && !placement.ordersWrites) {
      for (const node of answers.keys()) {
        if (!quorumRead.holders.has(node)) this.#readRepair(placement, node, quorumRead.row);
      }
    }
    return quorumRead;
  }

  /** The current state of a versioned name. A version that the policy had trashed before then is retained again. */
  async current(newest: MergedRow): Promise<MergedRow | undefined> {
    const current = currentOf(newest);
    const row = current === newest ? newest : (await this.find(newest, current.version)).row;
    return row && { ...row, trashed: false };
  }

  /**
   * The given row and those that it descends from, newest first, repeats included. `onPage` is told the version up to
   * which GC may have dropped some.
   */
  async *chain(
    from: MergedRow,
    expected = 16,
    onPage?: (confirmedMicros: number) => void,
  ): AsyncGenerator<MergedRow> {
    const chain = new VersionChain();
    chain.includes(from);
    yield from;
    for await (const row of this.#history(from, expected, onPage)) if (chain.includes(row)) yield row;
  }

  /**
   * The old owners may not have heard that the change of layout has settled, while the new ones take writes without
   * them. So a read also needs enough of the new owners, of one partition or of all, to be still in the change.
   */
  async expectUnsettled(placement: Placement, partition?: number): Promise<void> {
    const { host, peers } = this.#context;
    const { next } = placement.view.layout;
    if (!next || !placement.ordersWrites) return;
    const nodes =
      partition === undefined
        ? Array.from({ length: next.nodes }, (_, node) => node)
        : ownersOf(next, partition);
    const needed = nodes.length - majorityOf(next.replicationFactor) + 1;
    const { reached, failures } = await scatterGather(host.clock, {
      nodes,
      ask: (node) => peers.call(placement, node, 'ping', {}),
      enough: (answers) => answers.size >= needed,
    });
    if (!reached) {
      throw quorumError(
        placement,
        `While the layout changes, ${needed} of the next owners must answer`,
        failures,
      );
    }
  }

  /** Newest first. Pages start at the size that the caller expects to need, and grow. */
  async *#history(
    from: Row,
    expected: number,
    onPage?: (confirmedMicros: number) => void,
  ): AsyncGenerator<MergedRow> {
    const { space, name } = from;
    let below = from.version;
    let among: ReadonlySet<number> | undefined;
    for (let limit = Math.min(expected, PAGE_ROWS); ; limit = Math.min(limit * 4, PAGE_ROWS)) {
      const args = { space, name, below, limit };
      const answers = await this.withRetries((placement) => this.#ask(placement, 'history', args, among));
      // Owners drop a removed version at different times. One that joined in now could show it without its removal.
      if (isVersioned(from)) among = new Set(answers.keys());
      const pages = [...answers.values()];
      onPage?.(Math.max(...pages.map(({ confirmedMicros = 0 }) => confirmedMicros)));
      // Past the end of the shortest unfinished page, that owner has not been heard.
      const horizon = pages
        .flatMap(({ rows, more }) => (more ? (rows.at(-1)?.version ?? []) : []))
        .sort()
        .at(-1);
      yield* mergeVersions(pages).filter(({ version }) => version >= (horizon ?? ''));
      if (horizon === undefined) return;
      below = horizon;
    }
  }

  async #ask<Name extends 'find' | 'history'>(
    placement: Placement,
    name: Name,
    args: RpcRequest<Name>,
    among?: ReadonlySet<number>,
  ): Promise<ReadonlyMap<number, RpcResponses[Name]>> {
    const { host, peers } = this.#context;
    const owners = placement.readers(partitionOf(args.name));
    const { readQuorum } = placement;
    const { reached, answers, failures } = await scatterGather<RpcResponses[Name]>(host.clock, {
      nodes: peers.inOrder(placement, among ? owners.filter((node) => among.has(node)) : owners),
      first: readQuorum,
      ask: (node) => peers.call(placement, node, name, args),
      enough: (answers) => answers.size >= readQuorum && votersAmong(answers, false).size >= readQuorum,
      onSlow: (node) => peers.suspect(node),
    });
    const voters = votersAmong(answers, true);
    if (reached || voters.size >= readQuorum) {
      if (placement.changing) await this.expectUnsettled(placement, partitionOf(args.name));
      return voters;
    }
    for (const node of answers.keys()) if (!voters.has(node)) failures.set(node, 'its volume is out of date');
    throw quorumError(placement, `${readQuorum} of ${owners.length} owners must answer`, failures);
  }

  /** At feature level 1 a read does not wait for this. */
  #readRepair(placement: Placement, node: number, { trashed, ...row }: MergedRow): void {
    if (trashed || this.#readRepairs >= MAX_READ_REPAIRS) return;
    this.#readRepairs++;
    this.#context.peers
      .call(
        placement,
        node,
        'write',
        { row, vouched: true, holders: [] },
        { deadlineMs: transferDeadlineMs(row) },
      )
      .catch(() => undefined)
      .finally(() => this.#readRepairs--);
  }
}

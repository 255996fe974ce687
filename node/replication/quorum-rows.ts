// Rows as the cluster knows them: read from enough owners to meet every write, and written to a majority.

import { sleep } from '../../common/clock.js';
import { partitionOf } from '../../common/layout.js';
import { type Address, isFlagged, type Row } from '../catalog/row.js';
import { type Answers, type Arguments, type HeldRow, isRefusal, withoutFlag } from './calls.js';
import { RequestError } from './errors.js';
import { PAGE_ROWS } from './limits.js';
import { transferDeadlineMs } from './outgoing-blob.js';
import type { Parts } from './parts.js';
import type { Placement } from './placement.js';
import { poll, quorumError } from './quorum.js';
import { votersAmong } from './sync-state.js';

/** Pauses before further attempts. They bridge a change of layout or a broken connection, not an outage. */
const RETRY_PAUSES_MS = [0, 50, 200];
const RETRY_WITHIN_MS = 2000;
const MAX_READ_REPAIRS = 64;

export type KnownRow = Row & { trashed: boolean };

export interface Finding {
  row: KnownRow | undefined;
  /** Whether the row is known to be on a majority, and undamaged there. */
  safe: boolean;
  /** An owner knows that its copy of the row's bytes is bad or missing. */
  damaged: boolean;
  /** The number of the latest restore that this node or those owners know of. */
  restore: number;
  /** A new version must be above this. */
  sealMicros: number;
}

export interface Bytes {
  /** The whole blob, if it fits a chunk. */
  payload?: Buffer;
  /** Nodes that have the blob already. */
  holders?: Iterable<number>;
}

export class QuorumRows {
  readonly #parts: Parts;
  #readRepairs = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Runs an attempt under the layout in force, and again if that changed or it failed at once. */
  async persistently<T>(attempt: (placement: Placement) => Promise<T>): Promise<T> {
    const { host, ownership, counters } = this.#parts;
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

  /** The newest row of a name, or the given version; flagged or not. */
  find({ space, name }: Address, version?: string): Promise<Finding> {
    return this.persistently(async (placement) => {
      const answers = await this.#ask(placement, 'find', { space, name, version });
      const found = [...answers.values()];
      const [row] = mergeVersions(found.map(({ row, restore }) => ({ rows: row ? [row] : [], restore })));
      const holders = new Set<number>();
      for (const [node, answer] of answers) {
        if (answer.row?.version === row?.version) holders.add(node);
        else if (row) this.#readRepair(placement, node, row);
      }
      const damaged = found.some((answer) => answer.damaged);
      return {
        row,
        safe: placement.isWriteQuorum(partitionOf(name), holders) && !damaged,
        damaged,
        restore: Math.max(this.#parts.ownership.latestRestore, ...found.map(({ restore }) => restore)),
        sealMicros: Math.max(...found.map(({ sealMicros }) => sealMicros)),
      };
    });
  }

  /** Newest first. Pages start at the size that the caller expects to need, and grow. */
  async *history({ space, name }: Address, expected: number, below?: string): AsyncGenerator<KnownRow> {
    for (let limit = Math.min(expected, PAGE_ROWS); ; limit = Math.min(limit * 4, PAGE_ROWS)) {
      const args = { space, name, below, limit };
      const pages = [
        ...(await this.persistently((placement) => this.#ask(placement, 'history', args))).values(),
      ];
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

  /** False if the owners have sealed the row's version, so that it needs a higher one. */
  write(row: Row, { payload, holders = [] }: Bytes): Promise<boolean> {
    const { host, peers } = this.#parts;
    const partition = partitionOf(row.name);
    const options = { deadlineMs: transferDeadlineMs(row) };
    let vouched = false;
    return this.persistently(async (placement) => {
      for (;;) {
        const args = { row, vouched, holders: [...holders], payload };
        const { reached, answers, failures } = await poll(host.clock, {
          nodes: placement.writers(partition),
          ask: (node) => peers.call(placement, node, 'write', args, options),
          enough: (answers) => placement.isWriteQuorum(partition, answers),
        });
        if (reached) return true;
        if (![...failures.values()].some((error) => isRefusal(error, 'sealed'))) {
          throw quorumError(placement, 'A write needs a majority of its owners', failures);
        }
        // The seal came between two owners. Repair would spread this row, so a second one would be a duplicate.
        if (vouched || ![...answers.values()].some(({ vouches }) => vouches)) return false;
        vouched = true;
      }
    });
  }

  async #ask<Name extends 'find' | 'history'>(
    placement: Placement,
    name: Name,
    args: Arguments<Name>,
  ): Promise<Map<number, Answers[Name]>> {
    const { host, peers } = this.#parts;
    const owners = placement.readers(partitionOf(args.name));
    const { readQuorum } = placement;
    const { reached, answers, failures } = await poll<Answers[Name]>(host.clock, {
      nodes: peers.inOrder(placement, owners),
      first: readQuorum,
      ask: (node) => peers.call(placement, node, name, args),
      enough: (answers) => answers.size >= readQuorum && votersAmong(answers, false).size >= readQuorum,
      onSlow: (node) => peers.suspect(node),
    });
    const voters = votersAmong(answers, true);
    if (reached || voters.size >= readQuorum) return voters;
    for (const node of answers.keys()) if (!voters.has(node)) failures.set(node, 'its volume is out of date');
    throw quorumError(placement, `${readQuorum} of ${owners.length} owners must answer`, failures);
  }

  #readRepair(placement: Placement, node: number, { trashed, ...row }: KnownRow): void {
    if (trashed || this.#readRepairs >= MAX_READ_REPAIRS) return;
    this.#readRepairs++;
    this.#parts.peers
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

/**
 * The owners' rows of one name, each version once, newest first. A row is in trash if any owner has flagged
 * it since the latest restore that any of them knows of: one that was away cannot hide what was restored.
 */
export function mergeVersions(pages: readonly { rows: readonly HeldRow[]; restore: number }[]): KnownRow[] {
  const restore = Math.max(...pages.map((page) => page.restore));
  const merged = new Map<string, KnownRow>();
  for (const { rows } of pages) {
    for (const row of rows) {
      const trashed = isFlagged(row, restore) || merged.get(row.version)?.trashed === true;
      merged.set(row.version, Object.assign(withoutFlag(row), { trashed }));
    }
  }
  return [...merged.values()].sort((a, b) => (a.version < b.version ? 1 : -1));
}

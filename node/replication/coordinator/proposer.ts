// Puts the reads and writes of one name in a single order, by Paxos over the name's newest row. A write is two rounds:
// a majority promises its ballot and reports the newest row, and then accepts the row that was decided on that one.
// A read is one round, unless the newest row is not yet known to be chosen. See docs/consistency.md.

import { sleep } from '../../../common/async/clock.js';
import { KeyedMutex } from '../../../common/async/keyed-mutex.js';
import { perKeySpace, type Row, type RowAddress, versionMicros } from '../../catalog/rows/row.js';
import { clientVersionOf } from '../../catalog/rows/version-chain.js';
import type { Placement } from '../cluster/placement.js';
import { withoutFlag } from '../cluster/rpc-schema.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import { type Change, type ChangeOutcome, rowOf } from './change.js';
import { PaxosRounds, type Placed, type Prepared } from './paxos-rounds.js';
import type { QuorumRead } from './quorum-read.js';
import type { QuorumRows } from './quorum-rows.js';
import { writeUnordered } from './unordered-write.js';

/** A request that has been outbid or queued for this long gives up. */
const CONTENTION_MS = 30_000;
const LONGEST_BACK_OFF_MS = 500;
/** After this many tries, a request asks the owners to hold its rivals off. */
const PATIENT_TRIES = 3;
const HIGHEST_PRIORITY_MS = 256;
/** More ballots than the other nodes use in a millisecond, and far fewer than the clock makes in one. */
const BALLOTS_PER_MS = 100;

const NO_CHANGE: Change = { decide: () => undefined };

/** The rows that one request has sent, by version. Until they are known to have lost, any may turn out to have won. */
type Attempts = Map<string, Row>;

export class Proposer {
  readonly #context: ReplicaContext;
  readonly #rows: QuorumRows;
  readonly #rounds: PaxosRounds;
  /** Requests through this node take turns at a name, so only those of different nodes can outbid each other. */
  readonly #names = perKeySpace(() => new KeyedMutex());

  constructor(context: ReplicaContext, rows: QuorumRows) {
    this.#context = context;
    this.#rows = rows;
    this.#rounds = new PaxosRounds(context);
  }

  /** The name's newest row. No later read gives an older one. */
  async read(address: RowAddress): Promise<QuorumRead> {
    try {
      return await this.#read(address);
    } catch (error) {
      // Settling a row is a write, but a reader should try again, and not conclude that its request was too large.
      if (!(error instanceof RequestError && error.kind === 'diskFull')) throw error;
      throw new RequestError('unavailable', `The last write could not be settled. ${error.message}`);
    }
  }

  async #read(address: RowAddress): Promise<QuorumRead> {
    const read = await this.#rows.withRetries(async (placement) => {
      const quorumRead = await this.#rows.findOnce(placement, address);
      const placed = placement.ordersWrites
        ? await this.#writeBackIfNeeded(placement, quorumRead)
        : undefined;
      if (!placed || placed.chosen) return quorumRead;
      if (placed.held || placed.outbid) return undefined;
      if (placement.readQuorum === placement.writeQuorum || placed.layoutChanged) throw placed.error();
      // Half of the owners meet every majority, so they know the latest acknowledged write. They cannot settle it.
      this.#context.counters.degradedReads++;
      return { ...quorumRead, degraded: true };
    });
    return read ?? (await this.update(address, NO_CHANGE)).quorumRead;
  }

  /**
   * Decides on the name's newest row and writes the next, with no other write in between. If `decide` throws, that
   * is the answer, and the change never takes effect. After `unavailable` or `diskFull`, it may yet.
   */
  update(address: RowAddress, change: Change): Promise<ChangeOutcome> {
    const { clock } = this.#context.host;
    const giveUpAtMs = clock.monotonicMs() + CONTENTION_MS;
    return this.#names[address.space].run(address.name, async () => {
      const attempts: Attempts = new Map();
      for (let tries = 0; clock.monotonicMs() < giveUpAtMs; tries++) {
        const outcome = await (this.#context.ownership.placement.ordersWrites
          ? this.#rows.withRetries((placement) => this.#propose(placement, address, change, attempts, tries))
          : writeUnordered(this.#context, this.#rows, address, change));
        if (outcome) return outcome;
        this.#context.counters.writeConflicts++;
        // The first refusal mostly means only that this node had not heard of a higher ballot.
        if (tries > 0) await this.#backOff(tries);
      }
      throw new RequestError(
        'unavailable',
        'Too many requests are writing this name at once. Try again shortly.',
      );
    });
  }

  /** Undefined if it was outbid, and must begin again. */
  async #propose(
    placement: Placement,
    address: RowAddress,
    change: Change,
    attempts: Attempts,
    tries: number,
  ): Promise<ChangeOutcome | undefined> {
    const priorityMs = tries < PATIENT_TRIES ? undefined : Math.min(2 ** tries, HIGHEST_PRIORITY_MS);
    const prepared = await this.#rounds.prepare(placement, address, priorityMs);
    if (!prepared) return undefined;
    const { quorumRead } = prepared;
    const earlier = attempts.size > 0 ? await this.#findAmongVersions(prepared, attempts) : undefined;
    if (earlier) {
      if (!(await this.#settle(placement, prepared, false))) return undefined;
      const placed = await this.#rounds.writeBack(
        placement,
        earlier,
        quorumRead.holders,
        ({ durable }) => durable,
      );
      if (!placed.durable) throw placed.error();
      return { quorumRead, written: earlier };
    }

    let draft;
    try {
      draft = await change.decide(quorumRead);
    } catch (error) {
      if (!(error instanceof RequestError) || error.kind === 'unavailable') throw error;
      if (await this.#settle(placement, prepared, isAbove(attempts, quorumRead))) throw error;
      return undefined;
    }
    // A failed write may still lie on an owner that was not asked. Only a row above it keeps it from returning.
    const opposed =
      !draft && change.fences && !(await this.#rounds.isUnopposed(placement, address, prepared));
    if (opposed && !quorumRead.row) draft = change.fence?.(quorumRead);
    if (!draft) {
      const settled = await this.#settle(placement, prepared, opposed || isAbove(attempts, quorumRead));
      return settled ? { quorumRead } : undefined;
    }

    const row = rowOf(draft, prepared.ballot, this.#context.host.clock.nowMs());
    row.parent = prepared.parent;
    const bytes = (await change.bytes?.(row)) ?? {};
    if (!(await this.#holdParent(placement, quorumRead))) return undefined;
    attempts.set(row.version, row);
    const placed = await this.#rounds.accept(placement, row, bytes);
    if (placed.chosen) return { quorumRead, written: row };
    if (placed.refusedByAll) attempts.delete(row.version);
    if (placed.outbid || placed.held) return undefined;
    throw placed.error();
  }

  /** Copies the newest row to all owners, which may make it chosen. Undefined if it is chosen already. */
  #writeBackIfNeeded(
    placement: Placement,
    { row, chosen, holders }: QuorumRead,
  ): Promise<Placed> | undefined {
    // Trashing is outside the order, and a copy would bring the value out of trash.
    if (chosen || !row || (row.trashed && !row.deleted)) return undefined;
    return this.#rounds.writeBack(placement, withoutFlag(row), holders, (placed) => placed.chosen);
  }

  /**
   * Makes the newest row chosen. Where copies will not do, or rows above it must be shut out, it writes a repeat:
   * the same content under the new ballot, which clients never see. False if it was outbid.
   */
  async #settle(
    placement: Placement,
    { ballot, parent, quorumRead }: Prepared,
    shutOut: boolean,
  ): Promise<boolean> {
    if (!shutOut && (await this.#writeBackIfNeeded(placement, quorumRead))?.chosen !== false) return true;
    const { row, holders } = quorumRead;
    if (!row || (row.trashed && !row.deleted)) throw unknownOutcome();
    if (!(await this.#holdParent(placement, quorumRead))) return false;
    const repeat = { ...withoutFlag(row), version: ballot, parent, original: clientVersionOf(row) };
    const placed = await this.#rounds.accept(placement, repeat, { holders });
    if (!placed.chosen && !placed.outbid && !placed.held) throw placed.error();
    if (placed.chosen) this.#context.counters.repeatedRows++;
    return placed.chosen;
  }

  /** A row becomes a version when its child is chosen. So it must first be on a majority, or history has a hole. */
  async #holdParent(placement: Placement, { row, held, holders }: QuorumRead): Promise<boolean> {
    if (held || !row) return true;
    const placed = await this.#rounds.writeBack(placement, withoutFlag(row), holders, ({ held }) => held);
    if (!placed.held && !placed.outbid) throw placed.error();
    return placed.held;
  }

  /** The attempt that the newest row descends from, if any. */
  async #findAmongVersions(
    { quorumRead, confirmedMicros }: Prepared,
    attempts: Attempts,
  ): Promise<Row | undefined> {
    const [oldest = ''] = attempts.keys();
    if (quorumRead.row) {
      if (attempts.has(quorumRead.row.version)) return attempts.get(quorumRead.row.version);
      const onPage = (micros: number): void => void (confirmedMicros = Math.max(confirmedMicros, micros));
      for await (const { version } of this.#rows.chain(quorumRead.row, 4, onPage)) {
        if (attempts.has(version)) return attempts.get(version);
        if (version < oldest) break;
      }
    }
    // It may have won, been overwritten and been collected, all while this node was waiting.
    if (versionMicros(oldest) <= confirmedMicros) throw unknownOutcome();
    return undefined;
  }

  #backOff(tries: number): Promise<void> {
    const { host } = this.#context;
    const longestMs = Math.min(2 ** tries, LONGEST_BACK_OFF_MS);
    this.#rounds.skipBallots(longestMs * BALLOTS_PER_MS);
    return sleep(host.clock, (longestMs * host.randomBytes(1).readUInt8()) / 256);
  }
}

/** Whether some attempt is above the newest row that the quorum reported, and so could still win. */
function isAbove(attempts: Attempts, { row }: QuorumRead): boolean {
  return [...attempts.keys()].some((version) => version > (row?.version ?? ''));
}

function unknownOutcome(): RequestError {
  return new RequestError(
    'unavailable',
    'It is not known whether the write took effect. Read the name, or try again.',
  );
}

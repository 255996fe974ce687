// Puts the reads and writes of one name in a single order, by Paxos over the name's newest row. A write is two rounds:
// a majority promises its ballot and reports the newest row, and then accepts the row that was decided on that one.
// A read is one round, unless the newest row is not yet known to be chosen. See docs/consistency.md.

import { sleep } from '../../common/clock.js';
import { KeyedMutex } from '../../common/keyed-mutex.js';
import { type Address, addressKey, type Row, versionMicros } from '../catalog/row.js';
import { clientVersionOf } from '../catalog/version-chain.js';
import { withoutFlag } from './calls.js';
import { type Change, type Outcome, rowOf } from './change.js';
import { RequestError } from './errors.js';
import type { Finding } from './finding.js';
import type { Parts } from './parts.js';
import type { Placement } from './placement.js';
import type { QuorumRows } from './quorum-rows.js';
import { type Placed, type Prepared, Rounds } from './rounds.js';
import { writeUnordered } from './unordered-write.js';

/** A request that has been outbid or queued for this long gives up. */
const CONTENTION_MS = 30_000;
const LONGEST_BACK_OFF_MS = 500;

const NO_CHANGE: Change = { decide: () => undefined };

/** The rows that one request has sent, by version. Until they are known to have lost, any may turn out to have won. */
type Attempts = Map<string, Row>;

export class Proposer {
  readonly #parts: Parts;
  readonly #rows: QuorumRows;
  readonly #rounds: Rounds;
  /** Requests through this node take turns at a name, so only those of different nodes can outbid each other. */
  readonly #names = new KeyedMutex();

  constructor(parts: Parts, rows: QuorumRows) {
    this.#parts = parts;
    this.#rows = rows;
    this.#rounds = new Rounds(parts);
  }

  /** The name's newest row. No later read gives an older one. */
  async read(address: Address): Promise<Finding> {
    const read = await this.#rows.persistently(async (placement) => {
      const finding = await this.#rows.findOnce(placement, address);
      const placed = placement.ordersWrites ? await this.#writeBackIfNeeded(placement, finding) : undefined;
      if (!placed || placed.chosen) return finding;
      if (placed.held || placed.outbid) return undefined;
      if (placement.readQuorum === placement.writeQuorum || placed.layoutChanged) throw placed.error();
      // Half of the owners meet every majority, so they know the latest acknowledged write. They cannot settle it.
      this.#parts.counters.degradedReads++;
      return finding;
    });
    return read ?? (await this.update(address, NO_CHANGE)).finding;
  }

  /**
   * Decides on the name's newest row and writes the next, with no other write in between. If `decide` throws, that
   * is the answer, and the change never takes effect. After `unavailable` or `diskFull`, it may yet.
   */
  update(address: Address, change: Change): Promise<Outcome> {
    const { clock } = this.#parts.host;
    const giveUpAtMs = clock.monotonicMs() + CONTENTION_MS;
    return this.#names.run(addressKey(address), async () => {
      const attempts: Attempts = new Map();
      for (let tries = 0; clock.monotonicMs() < giveUpAtMs; tries++) {
        const outcome = await (this.#parts.ownership.placement.ordersWrites
          ? this.#rows.persistently((placement) => this.#propose(placement, address, change, attempts))
          : writeUnordered(this.#parts, this.#rows, address, change));
        if (outcome) return outcome;
        this.#parts.counters.writeConflicts++;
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
    address: Address,
    change: Change,
    attempts: Attempts,
  ): Promise<Outcome | undefined> {
    const prepared = await this.#rounds.prepare(placement, address);
    if (!prepared) return undefined;
    const { finding } = prepared;
    const earlier = attempts.size > 0 ? await this.#findAmongVersions(prepared, attempts) : undefined;
    if (earlier) {
      if (!(await this.#settle(placement, prepared, false))) return undefined;
      const placed = await this.#rounds.writeBack(
        placement,
        earlier,
        finding.holders,
        ({ durable }) => durable,
      );
      if (!placed.durable) throw placed.error();
      return { finding, written: earlier };
    }

    let draft;
    try {
      draft = await change.decide(finding);
    } catch (error) {
      if (!(error instanceof RequestError) || error.kind === 'unavailable') throw error;
      if (await this.#settle(placement, prepared, isAbove(attempts, finding))) throw error;
      return undefined;
    }
    // A failed write may still lie on an owner that was not asked. Only a row above it keeps it from returning.
    const opposed = !draft && change.fence && !(await this.#rounds.isUnopposed(placement, address, prepared));
    if (opposed && !finding.row) draft = change.fence?.(finding);
    if (!draft) {
      const settled = await this.#settle(placement, prepared, opposed || isAbove(attempts, finding));
      return settled ? { finding } : undefined;
    }

    const row = rowOf(draft, prepared.ballot, this.#parts.host.clock.nowMs());
    row.parent = prepared.parent;
    const bytes = (await change.bytes?.(row)) ?? {};
    if (!(await this.#holdParent(placement, finding))) return undefined;
    attempts.set(row.version, row);
    const placed = await this.#rounds.accept(placement, row, bytes);
    if (placed.chosen) return { finding, written: row };
    if (placed.refusedByAll) attempts.delete(row.version);
    if (placed.outbid || placed.held) return undefined;
    throw placed.error();
  }

  /** Copies the newest row to all owners, which may make it chosen. Undefined if it is chosen already. */
  #writeBackIfNeeded(placement: Placement, { row, chosen, holders }: Finding): Promise<Placed> | undefined {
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
    { ballot, parent, finding }: Prepared,
    shutOut: boolean,
  ): Promise<boolean> {
    if (!shutOut && (await this.#writeBackIfNeeded(placement, finding))?.chosen !== false) return true;
    const { row, holders } = finding;
    if (!row || (row.trashed && !row.deleted)) throw unknownOutcome();
    if (!(await this.#holdParent(placement, finding))) return false;
    const repeat = { ...withoutFlag(row), version: ballot, parent, original: clientVersionOf(row) };
    const placed = await this.#rounds.accept(placement, repeat, { holders });
    if (!placed.chosen && !placed.outbid && !placed.held) throw placed.error();
    if (placed.chosen) this.#parts.counters.repeatedRows++;
    return placed.chosen;
  }

  /** A row becomes a version when its child is chosen. So it must first be on a majority, or history has a hole. */
  async #holdParent(placement: Placement, { row, held, holders }: Finding): Promise<boolean> {
    if (held || !row) return true;
    const placed = await this.#rounds.writeBack(placement, withoutFlag(row), holders, ({ held }) => held);
    if (!placed.held && !placed.outbid) throw placed.error();
    return placed.held;
  }

  /** The attempt that the newest row descends from, if any. */
  async #findAmongVersions(
    { finding, confirmedMicros }: Prepared,
    attempts: Attempts,
  ): Promise<Row | undefined> {
    const [oldest = ''] = attempts.keys();
    if (finding.row) {
      if (attempts.has(finding.row.version)) return attempts.get(finding.row.version);
      for await (const { version } of this.#rows.chain(finding.row, 4)) {
        if (attempts.has(version)) return attempts.get(version);
        if (version < oldest) break;
      }
    }
    // It may have won, been overwritten and been collected, all while this node was waiting.
    if (versionMicros(oldest) <= confirmedMicros) throw unknownOutcome();
    return undefined;
  }

  #backOff(tries: number): Promise<void> {
    const { clock, randomBytes } = this.#parts.host;
    return sleep(clock, (Math.min(2 ** tries, LONGEST_BACK_OFF_MS) * randomBytes(1).readUInt8()) / 256);
  }
}

/** Whether some attempt is above the newest row that the quorum reported, and so could still win. */
function isAbove(attempts: Attempts, { row }: Finding): boolean {
  return [...attempts.keys()].some((version) => version > (row?.version ?? ''));
}

function unknownOutcome(): RequestError {
  return new RequestError(
    'unavailable',
    'It is not known whether the write took effect. Read the name, or try again.',
  );
}

// What this owner has promised. A promise for a name is a ballot, below which the owner accepts no row of it.
//
// Promises live in memory. The seal is a promise for every name at once, so those that it passes are forgotten. A
// ceiling on disk stays above them all, and after a crash the seal starts from there.

import type { Clock } from '../../../common/async/clock.js';
import { perKeySpace, type RowAddress, versionMicros } from '../../catalog/rows/row.js';
import type { Ownership } from '../cluster/ownership.js';
import { RpcError } from '../cluster/rpc-schema.js';

/** How far the ceiling is set ahead of the clock. Versions may be this far ahead of it after a crash. */
const CEILING_LEAD_MICROS = 600e6;
/** Room for a million ballots, for when they are ahead of the clock and so only count up. */
const CEILING_MARGIN_MICROS = 1e6;
/** Each round of repair empties the table. If it fills up before one, the seal is raised at once. */
const MAX_PROMISES = 65_536;

export interface Bid {
  ballot: string;
  /** It grows each time that a request is outbid. */
  priorityMs: number;
}

interface Promised extends Bid {
  /** By the monotonic clock. */
  reservedUntilMs: number;
  /** The version of the name's newest row here, or empty. It saves the write that follows a lookup. */
  newest: string;
}

export class PromiseTable {
  /** Whether the seal covers what this node may have promised before it lost its volume. */
  recovered = false;
  readonly #ownership: Ownership;
  readonly #clock: Clock;
  readonly #promises = perKeySpace(() => new Map<string, Promised>());
  #highestMicros: number;
  #fenceMicros = 0;
  #closed = false;

  constructor(ownership: Ownership, clock: Clock, highestRowMicros: number) {
    this.#ownership = ownership;
    this.#clock = clock;
    this.#highestMicros = highestRowMicros;
  }

  /** Of every promise, row and seal that this node has had. */
  get highestMicros(): number {
    return Math.max(this.#highestMicros, this.#ownership.partitions.sealMicros);
  }

  get full(): boolean {
    const { piece, object, link } = this.#promises;
    return piece.size + object.size + link.size >= MAX_PROMISES;
  }

  /** Whether no promise stands against the version. */
  allows(address: RowAddress, version: string): boolean {
    if (versionMicros(version) <= Math.max(this.#fenceMicros, this.#ownership.partitions.sealMicros)) {
      return false;
    }
    return version >= (this.#promises[address.space].get(address.name)?.ballot ?? '');
  }

  /**
   * Whether a request that has waited longer is between its two rounds. A busy owner hears of each promise first, and
   * would otherwise outbid it every time. This is for fairness only: refusing a promise is always safe.
   */
  isReserved(address: RowAddress, { ballot, priorityMs }: Bid): boolean {
    const promised = this.#promises[address.space].get(address.name);
    if (!promised || promised.ballot === ballot || promised.priorityMs <= priorityMs) return false;
    return this.#clock.monotonicMs() < promised.reservedUntilMs;
  }

  /** Undefined unless the name has a promise. */
  newestOf(address: RowAddress): string | undefined {
    return this.#promises[address.space].get(address.name)?.newest;
  }

  /** The caller holds the name's lock, and gives its word only when this has returned. */
  async promise(address: RowAddress, { ballot, priorityMs }: Bid, newest: string): Promise<void> {
    if (this.#closed) throw new RpcError('failed', 'it is stopping');
    const micros = versionMicros(ballot);
    this.#highestMicros = Math.max(this.#highestMicros, micros);
    if (micros > (this.#ownership.partitions.ceilingMicros ?? 0)) await this.#raiseCeiling(micros);
    const reservedUntilMs = priorityMs && this.#clock.monotonicMs() + priorityMs;
    this.#promises[address.space].set(address.name, { ballot, priorityMs, reservedUntilMs, newest });
  }

  /** A promise for every name. It leaves the seal alone, by which a volume that is out of date is told. */
  async promiseAll(throughMicros: number): Promise<void> {
    if (this.#closed) throw new RpcError('failed', 'it is stopping');
    this.#highestMicros = Math.max(this.#highestMicros, throughMicros);
    this.#fenceMicros = Math.max(this.#fenceMicros, throughMicros);
    await this.#raiseCeiling(throughMicros);
  }

  /** A row is a promise too, since nothing below the newest row is accepted. */
  noteRow({ space, name }: RowAddress, version: string): void {
    this.#highestMicros = Math.max(this.#highestMicros, versionMicros(version));
    const promised = this.#promises[space].get(name);
    if (!promised) return;
    if (version >= promised.ballot) this.#promises[space].delete(name);
    else if (version > promised.newest) promised.newest = version;
  }

  /** Called when the seal has risen. */
  forgetSealed(): void {
    const { sealMicros } = this.#ownership.partitions;
    for (const promises of Object.values(this.#promises)) {
      for (const [name, { ballot }] of promises) {
        if (versionMicros(ballot) <= sealMicros) promises.delete(name);
      }
    }
  }

  /** Called in the background, so that a request seldom waits for the ceiling to be written. */
  keepCeilingAhead(): Promise<void> {
    const soonMicros = this.#clock.nowMs() * 1000 + CEILING_LEAD_MICROS / 2;
    return this.#raiseCeiling(Math.max(soonMicros, this.highestMicros + CEILING_MARGIN_MICROS / 2));
  }

  /** Makes no more promises, and lowers the ceiling, so that the next start does not push versions ahead of the clock. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#ownership.update((partitions) => {
      if (partitions.ceilingMicros === undefined) return false;
      partitions.ceilingMicros = this.highestMicros;
      return true;
    });
  }

  #raiseCeiling(neededMicros: number): Promise<void> {
    if (neededMicros <= (this.#ownership.partitions.ceilingMicros ?? 0)) return Promise.resolve();
    return this.#ownership.update((partitions) => {
      if (neededMicros <= (partitions.ceilingMicros ?? 0)) return false;
      const aheadMicros = Math.floor(this.#clock.nowMs()) * 1000 + CEILING_LEAD_MICROS;
      partitions.ceilingMicros = Math.max(aheadMicros, this.highestMicros + CEILING_MARGIN_MICROS);
      return true;
    });
  }
}

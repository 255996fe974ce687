// Every S3 request needs its key's row and its bucket's, so each node caches them for a moment. A change is
// acknowledged only when no node can still hand out the old row: each has forgotten it, or its time has run out.

import { LRUCache } from 'lru-cache';
import { sleep } from '../../../common/async/clock.js';
import { parseNodeName } from '../../../common/layout.js';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import { scatterGather } from '../cluster/scatter-gather.js';
import type { Change, ChangeOutcome } from '../coordinator/change.js';
import type { Proposer } from '../coordinator/proposer.js';
import type { ReplicaContext } from '../replica-context.js';

/** Counted from the start of the read. */
const CACHE_MS = 2000;
const MAX_ENTRIES = 20_000;

interface Entry {
  value: Promise<unknown>;
  untilMs: number;
}

export class RowCache {
  readonly #context: ReplicaContext;
  readonly #proposer: Proposer;
  readonly #entries = new LRUCache<string, Entry>({ max: MAX_ENTRIES });

  constructor(context: ReplicaContext, proposer: Proposer) {
    this.#context = context;
    this.#proposer = proposer;
  }

  /** Undefined if the row is absent or deleted. Each space must always be read with the same `parse`. */
  get<T>(address: RowAddress, parse: (row: Row) => T): Promise<T | undefined> {
    const key = keyOf(address);
    const nowMs = this.#context.host.clock.monotonicMs();
    const cached = this.#entries.get(key);
    if (cached && nowMs < cached.untilMs) return cached.value as Promise<T | undefined>;
    const value = this.#proposer
      .read(address)
      .then(({ row }) => (row && !row.deleted ? parse(row) : undefined));
    const entry = { value, untilMs: nowMs + CACHE_MS };
    this.#entries.set(key, entry);
    value.catch(() => (entry.untilMs = 0));
    return value;
  }

  forget(address: RowAddress): void {
    this.#entries.delete(keyOf(address));
  }

  async update(address: RowAddress, change: Change): Promise<ChangeOutcome> {
    const outcome = await this.#proposer.update(address, change);
    await this.forgetEverywhere(address);
    return outcome;
  }

  async forgetEverywhere({ space, name }: RowAddress): Promise<void> {
    const { host, ownership, peers } = this.#context;
    const { placement } = ownership;
    const expiredAtMs = host.clock.monotonicMs() + CACHE_MS;
    const known = Object.keys(placement.view.peers).map((node) => parseNodeName(node).ordinal);
    const { failures } = await scatterGather(host.clock, {
      nodes: [...new Set([placement.self, ...placement.members, ...known])],
      ask: (node) => peers.call(placement, node, 'forget', { space, name }, { deadlineMs: CACHE_MS }),
      enough: () => false,
    });
    if (failures.size > 0) await sleep(host.clock, expiredAtMs - host.clock.monotonicMs());
  }
}

function keyOf({ space, name }: RowAddress): string {
  return `${space}/${name}`;
}

// The time that most nodes agree on. A restore picks deletes by their time, so one wrong clock must not set it.

import { majorityOf } from '../../../common/layout.js';
import type { ReplicaContext } from '../replica-context.js';
import { scatterGather } from './scatter-gather.js';

/** Clocks this close to each other agree. */
const TOLERANCE_MS = 1000;
const DEADLINE_MS = 500;
const FRESH_MS = 5000;
const MAX_ASKED = 5;

export class ClusterClock {
  readonly #context: ReplicaContext;
  #latest: { wallMs: number; monotonicMs: number; offsetMs: Promise<number> } | undefined;

  constructor(context: ReplicaContext) {
    this.#context = context;
  }

  /** The median of the clocks of the nodes that answer. Of two in the middle, it is the later. */
  async nowMs(): Promise<number> {
    const { clock } = this.#context.host;
    const [wallMs, monotonicMs] = [clock.nowMs(), clock.monotonicMs()];
    const ageMs = monotonicMs - (this.#latest?.monotonicMs ?? -Infinity);
    // An offset is useless once this node's own clock has been set.
    if (!this.#latest || ageMs > FRESH_MS || Math.abs(wallMs - this.#latest.wallMs - ageMs) > TOLERANCE_MS) {
      this.#latest = { wallMs, monotonicMs, offsetMs: this.#measureOffset(wallMs, monotonicMs) };
    }
    return wallMs + (await this.#latest.offsetMs);
  }

  async #measureOffset(wallMs: number, monotonicMs: number): Promise<number> {
    const { host, ownership, peers } = this.#context;
    const { placement } = ownership;
    const nodes = peers.inOrder(placement, placement.members).slice(0, MAX_ASKED);
    const { answers } = await scatterGather<number>(host.clock, {
      nodes,
      async ask(node) {
        const { nowMs } = await peers.call(placement, node, 'time', {}, { deadlineMs: DEADLINE_MS });
        const offsetMs = nowMs - (wallMs + host.clock.monotonicMs() - monotonicMs);
        return Math.abs(offsetMs) <= TOLERANCE_MS ? 0 : offsetMs;
      },
      enough: (offsets) => [...offsets.values()].filter((ms) => ms === 0).length >= majorityOf(nodes.length),
    });
    return [...answers.values()].sort((a, b) => a - b)[answers.size >> 1] ?? 0;
  }
}

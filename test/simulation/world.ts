// What all simulated machines share: one seed, one flow of time and one network.

import { type Log, messageOf } from '../../common/logger.js';
import { Random } from '../support/random.js';
import { SimulatedNetwork } from './simulated-network.js';
import { SimulatedTime } from './simulated-time.js';

export class World {
  readonly time = new SimulatedTime();
  readonly random: Random;
  readonly network: SimulatedNetwork;
  /** How often each fault and each notable branch was reached. */
  readonly counts: Record<string, number> = {};
  maxSyncMs = 2;
  nextPid = 1;
  onLog = (_who: string, _message: string, _fields: object) => {};
  readonly #notes: { atMs: number; who: string; what: string; fields?: object }[] = [];

  constructor(seed: number) {
    this.random = new Random(seed);
    this.network = new SimulatedNetwork(this.time, this.random);
  }

  /** Every fault, request and log line, in order. The same seed gives the same lines. */
  get journal() {
    return this.#notes.map(({ atMs, who, what, fields }) => {
      const text = JSON.stringify(fields, (_, value) => (value instanceof Error ? messageOf(value) : value));
      return `${(atMs / 1000).toFixed(3)} ${who}: ${what}${fields ? ` ${text}` : ''}`;
    });
  }

  note(who: string, what: string, fields?: object) {
    this.#notes.push({ atMs: this.time.elapsedMs, who, what, fields });
  }

  count(what: string, times = 1) {
    if (times > 0) this.counts[what] = (this.counts[what] ?? 0) + times;
  }

  log(who: string, alive: () => boolean): Log {
    const write = (fields: object, message: string) => {
      if (!alive()) return;
      this.note(who, message, fields);
      this.onLog(who, message, fields);
    };
    return { debug: () => {}, info: write, warn: write, error: write };
  }

  diskDelay() {
    return this.time.sleep(1 + this.random.below(this.maxSyncMs));
  }

  /** Stops the run with this error, from wherever the fault was noticed. */
  fail(message: string) {
    this.time.abort(new Error(message));
  }
}

// What all simulated machines share: one seed, one flow of time and one network.

import { type Log, messageOf } from '../../common/log.js';
import { Random } from '../support/random.js';
import { SimulatedNetwork } from './simulated-network.js';
import { SimulatedTime } from './simulated-time.js';

export class World {
  readonly time = new SimulatedTime();
  readonly random: Random;
  readonly network: SimulatedNetwork;
  /** Every fault, request and log line, in order. The same seed gives the same lines. */
  readonly journal: string[] = [];
  maxSyncMs = 2;
  nextPid = 1;

  constructor(seed: number) {
    this.random = new Random(seed);
    this.network = new SimulatedNetwork(this.time, this.random);
  }

  note(who: string, what: string) {
    this.journal.push(`${(this.time.elapsedMs / 1000).toFixed(3)} ${who}: ${what}`);
  }

  log(who: string, alive: () => boolean): Log {
    const write = (fields: object, message: string) => {
      const text = JSON.stringify(fields, (_, value) => (value instanceof Error ? messageOf(value) : value));
      if (alive()) this.note(who, `${message} ${text}`);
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

// A bus whose Redis can be replaced. The address comes from a Secret, so it is unknown at first and may change.

import type { OperatorBus } from '../../common/bus/bus.js';
import type { Directive, Report } from '../../common/bus/messages.js';
import { connectOperatorToRedis } from '../../common/bus/redis-bus.js';
import type { Log } from '../../common/logger.js';
import { isSameData } from '../plain-data.js';
import type { RedisAddress } from './secrets.js';

export class ReconfigurableBus implements OperatorBus {
  readonly #scope: { namespace: string; cluster: string; log: Log };
  #current: { address: RedisAddress; bus: OperatorBus } | undefined;
  #listener: ((report: Report) => void) | undefined;

  constructor(scope: { namespace: string; cluster: string; log: Log }) {
    this.#scope = scope;
  }

  get problem(): string | undefined {
    return this.#current ? this.#current.bus.problem : 'the address of Redis is not known yet';
  }

  async use(address: RedisAddress): Promise<void> {
    const previous = this.#current;
    if (isSameData(previous?.address, address)) return;
    const bus = connectOperatorToRedis({ ...address, ...this.#scope });
    bus.listen((report) => this.#listener?.(report));
    this.#current = { address, bus };
    await previous?.bus.close();
  }

  listen(onReport: (report: Report) => void): void {
    this.#listener = onReport;
  }

  send(directive: Directive): void {
    this.#current?.bus.send(directive);
  }

  async close(): Promise<void> {
    await this.#current?.bus.close();
  }
}

// Calls between nodes, with delays, partitions, and lost or repeated packets.

import type { Network, Packet } from '../../node/replication/cluster/network.js';
import type { Random } from '../support/random.js';
import type { SimulatedTime } from './simulated-time.js';

/** How long the real transport takes to give up on a connection that has gone silent. */
const SILENCE_MS = 5000;

export class SimulatedNetwork {
  /** The chance that a packet is lost, and again that it is repeated. */
  faultChance = 0;
  maxDelayMs = 2;
  /** Nodes that can reach each other, and nobody else. */
  readonly cutOff = new Set<string>();
  bytesSent = 0;
  /** Returns true to lose a call. */
  intercept: (from: string, to: string, call: string) => boolean = () => false;
  onAnswer = (_call: Packet, _answer: Packet) => {};
  readonly #listeners = new Map<string, (packet: Packet) => Promise<Packet>>();

  constructor(
    readonly time: SimulatedTime,
    readonly random: Random,
  ) {}

  listen(node: string, answer: (packet: Packet) => Promise<Packet>) {
    this.#listeners.set(node, answer);
    return () => void this.#listeners.delete(node);
  }

  /** A node's URL is its name. */
  endpoint(from: string, alive: () => boolean): Network {
    return {
      call: (to, packet, deadlineMs) =>
        new Promise((resolve, reject) => {
          if (!alive()) return;
          const fail = (delayMs: number, why: string) =>
            this.time.after(delayMs, () => alive() && reject(new Error(why)));
          const answer = this.#listeners.get(to);
          if (!answer) return void fail(1, 'connection refused');
          const stopDeadline = fail(deadlineMs, 'no answer in time');
          const listening = () => this.#listeners.get(to) === answer;
          let stopWatching: () => void;
          const watch = () => {
            if (listening()) stopWatching = this.time.after(1000, watch);
            else fail(0, 'connection reset');
          };
          watch();
          const lost = () => fail(SILENCE_MS, 'the connection fell silent');
          if (this.intercept(from, to, (packet.message as { name: string }).name)) return void lost();
          this.#carry(from, to, packet, lost, async (request) => {
            const reply = listening() ? await answer(request) : undefined;
            if (!reply || !listening()) return;
            this.onAnswer(request, reply);
            this.#carry(to, from, reply, lost, (arrived) => {
              stopDeadline();
              stopWatching();
              if (alive()) resolve(arrived);
            });
          });
        }),
    };
  }

  #carry(from: string, to: string, packet: Packet, lost: () => void, deliver: (packet: Packet) => void) {
    if (this.cutOff.has(from) !== this.cutOff.has(to) || this.random.chance(this.faultChance)) return lost();
    const text = JSON.stringify(packet.message);
    const payload = packet.payload?.length ? Buffer.from(packet.payload) : undefined;
    this.bytesSent += text.length + (payload?.length ?? 0);
    for (let copies = this.random.chance(this.faultChance) ? 2 : 1; copies > 0; copies--) {
      this.time.after(1 + this.random.below(this.maxDelayMs), () =>
        deliver({ message: JSON.parse(text), payload }),
      );
    }
  }
}

// Clients that work at random on the same few names, through any node.

import { setTimeout as sleep } from 'node:timers/promises';
import { eventually } from '../../support/eventually.js';
import { Random } from '../../support/random.js';
import { ABSENT } from './porcupine.js';
import type { Caller, Recorder } from './recorder.js';

const CLIENTS = 8;
const PAUSE_AFTER_FAILURE_MS = 50;

/** A name gives way to a new one at either limit. Each unknown outcome can double Porcupine's work. */
const MAX_UNKNOWN = 5;
const MAX_OPERATIONS = { objects: 150, pieces: 10 };

export interface ClientOptions {
  urls: () => string[];
  /** Whether to send `If-Match` and `If-None-Match`. */
  conditions: boolean;
}

export class Clients {
  readonly #recorder: Recorder;
  readonly #options: ClientOptions;
  readonly #paths: string[];
  /** By path: the value that the latest answer showed. */
  readonly #lastSeen = new Map<string, string>();
  readonly #clients: Promise<void>[];
  #names = 0;
  #requests = 0;
  #running = true;

  /** They start at once. */
  constructor(recorder: Recorder, options: ClientOptions) {
    this.#recorder = recorder;
    this.#options = options;
    this.#paths = ['objects', 'objects', 'pieces'].map((space) => this.#newPath(space));
    this.#clients = Array.from({ length: CLIENTS }, (_, client) => this.#work(client));
  }

  /** Resolves when so many more requests have ended, in whatever way. */
  async advance(requests: number) {
    const goal = this.#requests + requests;
    await eventually(() => {
      if (this.#requests < goal) throw new Error('the clients are stuck');
    });
  }

  async stop() {
    this.#running = false;
    await Promise.all(this.#clients);
  }

  async #work(client: number) {
    const random = new Random(client);
    while (this.#running) {
      const path = this.#pathAt(random.below(this.#paths.length));
      const operation = await this.#request({ client, url: random.pick(this.#options.urls()) }, path, random);
      this.#requests++;
      if (operation?.outcome === 'done') this.#lastSeen.set(path, operation.value);
      else if (operation?.outcome !== 'refused') await sleep(PAUSE_AFTER_FAILURE_MS);
    }
  }

  #request(caller: Caller, path: string, random: Random) {
    const conditional = this.#options.conditions && path.startsWith('objects/') && random.chance(0.6);
    const expected = random.chance(0.2) ? ABSENT : (this.#lastSeen.get(path) ?? ABSENT);
    const onlyIf = conditional ? expected : undefined;
    const roll = random.below(100);
    if (roll < 40) return this.#recorder.get(caller, path);
    if (roll < 55) return this.#recorder.delete(caller, path, onlyIf);
    // The largest stream ahead of their rows.
    return this.#recorder.put(caller, path, random.pick([20, 20, 20, 20, 60_000, 300_000]), onlyIf);
  }

  #pathAt(slot: number) {
    const path = this.#paths[slot]!;
    const space = path.startsWith('objects/') ? 'objects' : 'pieces';
    const history = this.#recorder.histories[path] ?? [];
    const unknown = history.filter(({ outcome }) => outcome === 'unknown').length;
    if (history.length < MAX_OPERATIONS[space] && unknown < MAX_UNKNOWN) return path;
    return (this.#paths[slot] = this.#newPath(space));
  }

  #newPath(space: string) {
    return `${space}/${String(++this.#names).padStart(space === 'pieces' ? 64 : 0, '0')}`;
  }
}

// A steady load of writes, deletes, reads and listings, each of whose answers is checked against a model.
// Like a load balancer it turns to the next node when a connection fails, and never because of an answer:
// any answer but the right one is a failure.

import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from './random.js';

const REQUEST_TIMEOUT_MS = 60_000;
const NAMES_PER_WORKER = 24;
const MAX_FAILURES = 20;

export interface LoadOptions {
  /** Asked before each request. */
  urls: () => string[] | Promise<string[]>;
  token?: string;
  requestsPerSecond?: number;
  workers?: number;
  /** Off while a test restores, which brings the load's deletes back too. */
  deletes?: boolean;
  seed?: number;
}

export interface LoadResult {
  requests: number;
  /** Connections that failed, after which another node answered. */
  failovers: number;
  /** Wrong answers, errors, and requests that no node answered. */
  failures: string[];
}

/** What a name may hold: a SHA-256, or null if it is deleted or was never written. Two only after a failure. */
type Possible = (string | null)[];

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

export class CheckedLoad {
  readonly result: LoadResult = { requests: 0, failovers: 0, failures: [] };
  readonly #options: LoadOptions;
  readonly #prefix = `load-${randomBytes(4).toString('hex')}`;
  readonly #model = new Map<string, Possible>();
  readonly #workers: Promise<void>[];
  #running = true;

  /** It starts at once. */
  constructor(options: LoadOptions) {
    this.#options = options;
    this.#workers = Array.from({ length: options.workers ?? 2 }, (_, worker) => this.#work(worker));
  }

  /** Ends the load without reading anything back. */
  async cancel() {
    this.#running = false;
    await Promise.all(this.#workers);
  }

  /** Ends the load, and reads back all that it wrote. */
  async stop() {
    await this.cancel();
    const paths = [...this.#model.keys()];
    const random = new Random(0);
    const readBack = async () => {
      while (paths.length > 0 && this.#isWorthGoingOn())
        await this.#attempt(() => this.#read(paths.pop()!, random));
    };
    await Promise.all([readBack(), readBack(), readBack(), readBack()]);
    return this.result;
  }

  /** Resolves when so many more requests have been made. */
  async advance(requests: number) {
    const goal = this.result.requests + requests;
    while (this.result.requests < goal && this.#running && this.#isWorthGoingOn()) await sleep(50);
  }

  #isWorthGoingOn() {
    return this.result.failures.length < MAX_FAILURES;
  }

  /** Each worker has names of its own, so that it knows what each must hold. */
  async #work(worker: number) {
    const { requestsPerSecond = 20, workers = 2, deletes = true, seed = 1 } = this.#options;
    const random = new Random(seed * 1000 + worker);
    const folder = `${this.#prefix}/${worker}/`;
    const paths: string[] = [];
    while (this.#running && this.#isWorthGoingOn()) {
      const pause = sleep((1000 * workers) / requestsPerSecond);
      const roll = paths.length === 0 ? 0 : random.below(100);
      await this.#attempt(async () => {
        if (roll < 40) {
          const bytes = random.bytes(
            random.chance(0.05) ? 100_000 + random.below(200_000) : random.below(4096),
          );
          const path =
            roll < 25
              ? `/v1/objects/${folder}${random.below(NAMES_PER_WORKER)}`
              : `/v1/pieces/${sha256(Buffer.from(folder + paths.length))}`;
          if (!paths.includes(path)) paths.push(path);
          await this.#write(path, bytes, random);
        } else if (roll < 50 && deletes) await this.#write(random.pick(paths), null, random);
        else if (roll < 95) await this.#read(random.pick(paths), random);
        else await this.#list(folder, random);
      });
      await pause;
    }
  }

  async #attempt(work: () => Promise<void>) {
    await work().catch((error: Error) => {
      this.result.failures.push(`${new Date().toISOString()} ${error.message}`);
    });
  }

  async #write(path: string, bytes: Buffer | null, random: Random) {
    const value = bytes && sha256(bytes);
    const before = this.#model.get(path) ?? [null];
    this.#model.set(path, [...before, value]);
    const answer = await this.#request(bytes ? 'PUT' : 'DELETE', path, random, bytes);
    if (!(bytes ? [200, 201] : [204]).includes(answer.status)) throw answer.wrong('a success');
    this.#model.set(path, [value]);
  }

  async #read(path: string, random: Random) {
    const answer = await this.#request('GET', path, random);
    const found =
      answer.status === 200 ? sha256(answer.body) : [404, 410].includes(answer.status) ? null : '';
    const possible = this.#model.get(path)!;
    if (!possible.includes(found))
      throw answer.wrong(possible.map((value) => value ?? 'nothing').join(' or '));
  }

  async #list(folder: string, random: Random) {
    const answer = await this.#request('GET', `/v1/objects?prefix=${folder}`, random);
    if (answer.status !== 200) throw answer.wrong('a listing');
    const { items } = JSON.parse(answer.body.toString()) as { items: { name: string }[] };
    for (let index = 0; index < NAMES_PER_WORKER; index++) {
      const listed = items.some(({ name }) => name === folder + index);
      const possible = this.#model.get(`/v1/objects/${folder}${index}`) ?? [null];
      if (possible.some((value) => (value !== null) === listed)) continue;
      throw new Error(`the listing ${listed ? 'has' : 'lacks'} ${folder}${index}`);
    }
  }

  async #request(method: string, path: string, random: Random, sent?: Buffer | null) {
    const { token } = this.#options;
    const urls = await this.#options.urls();
    const first = random.below(urls.length);
    const errors = [];
    this.result.requests++;
    for (const url of [...urls.slice(first), ...urls.slice(0, first)]) {
      const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
      try {
        const headers = token ? { authorization: `Bearer ${token}` } : undefined;
        const response = await fetch(url + path, { method, headers, body: sent, signal });
        const { status } = response;
        const body = Buffer.from(await response.arrayBuffer());
        const got = `${status} ${status === 200 ? sha256(body) : body}`;
        const wrong = (wanted: string) => new Error(`${method} ${url}${path} gave ${got}, not ${wanted}`);
        this.result.failovers += errors.length;
        return { status, body, wrong };
      } catch (error) {
        errors.push(`${url}: ${(error as Error).cause ?? error}`);
        if (signal.aborted) break;
      }
    }
    throw new Error(`no node answered ${method} ${path}: ${errors.join('; ')}`);
  }
}

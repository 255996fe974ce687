// Numbered pieces of one size on one server: storing them, checking them, and loading the server with wrk.

import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { systemCommand } from '../runner/peers.js';
import { onLoadCore } from '../runner/processes.js';

const CONNECTIONS = 32;
const SAMPLES_CHECKED = 32;
const SCRIPT = fileURLToPath(new URL('load.lua', import.meta.url));
/** Every piece is another stretch of these bytes, so none can be compressed and no two are equal. */
const POOL = randomBytes(16 * 2 ** 20);

export function bytesOf(number, sizeBytes) {
  const offset = (number * 4099) % (POOL.length - sizeBytes);
  return POOL.subarray(offset, offset + sizeBytes);
}

export class Pieces {
  #server;
  #sizeBytes;
  #poolFile;
  #next = 1;

  /** The server has an `origin`, and a `path` in which `%d` or `%064d` stands for a piece's number. */
  constructor(bench, server, sizeBytes) {
    this.#server = server;
    this.#sizeBytes = sizeBytes;
    this.#poolFile = join(bench.directory(), 'pool');
    writeFileSync(this.#poolFile, POOL);
  }

  /** Stores new pieces, unless the server has them as files already, and gives their numbers. */
  async store(count) {
    const range = { first: this.#next, count };
    this.#next += count;
    if (this.#server.readOnly) return range;
    const headers = { 'content-type': 'application/octet-stream' };
    await forEachNumber(range, (number) =>
      this.#fetch(number, { method: 'PUT', headers, body: bytesOf(number, this.#sizeBytes) }),
    );
    return range;
  }

  async delete(range) {
    await forEachNumber(range, (number) => this.#fetch(number, { method: 'DELETE' }));
  }

  /** Gets pieces of the range at random, for some seconds or until the signal. */
  async get(range, seconds, signal) {
    const result = await this.#load('GET', this.#server.path, range, seconds, signal);
    if (result.bytes < result.requests * this.#sizeBytes) throw new Error('some answers were short');
    await this.#check(range);
    return result;
  }

  /** Puts new pieces for some seconds. */
  async put(seconds) {
    const first = this.#next;
    const { path, durably = '' } = this.#server;
    const result = await this.#load('PUT', path + durably, { first, count: 0 }, seconds);
    this.#next += result.requests + 2 * CONNECTIONS;
    // wrk never sends the first request that it makes, and the last ones may have been cut off.
    await this.#check({ first: first + 1, count: result.requests >> 1 });
    return result;
  }

  async #check({ first, count }) {
    for (let sample = 0; sample < Math.min(count, SAMPLES_CHECKED); sample++) {
      const number = first + Math.floor(Math.random() * count);
      const bytes = await this.#fetch(number);
      if (!bytes.equals(bytesOf(number, this.#sizeBytes))) throw new Error(`piece ${number} has other bytes`);
    }
  }

  async #fetch(number, options) {
    const { origin, path } = this.#server;
    const url = origin + path.replace(/%(\d*)d/, (_, width) => String(number).padStart(width, '0'));
    const response = await fetch(url, options);
    const bytes = Buffer.from(await response.arrayBuffer());
    if (!response.ok) throw new Error(`${url} answered ${response.status}: ${bytes}`);
    return bytes;
  }

  async #load(method, path, { first, count }, seconds, signal) {
    const [program, ...words] = onLoadCore([
      ...systemCommand('wrk'),
      ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout=30s', '-s', SCRIPT, this.#server.origin],
      ...['--', method, path, first, count, this.#sizeBytes, this.#poolFile].map(String),
    ]);
    const output = await new Promise((resolve, reject) => {
      const wrk = execFile(program, words, (error, stdout) => (error ? reject(error) : resolve(stdout)));
      signal?.addEventListener('abort', () => wrk.kill('SIGINT'));
    });
    const { requests, bytes, micros, p99Micros, refused, broken } = JSON.parse(/{.*}/.exec(output)[0]);
    if (requests === 0 || refused + broken > 0) throw new Error(`not every ${method} succeeded\n${output}`);
    return { requests, bytes, perSecond: (requests * 1e6) / micros, p99Ms: p99Micros / 1000 };
  }
}

async function forEachNumber({ first, count }, work) {
  let next = first;
  const worker = async () => {
    while (next < first + count) await work(next++);
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, worker));
}

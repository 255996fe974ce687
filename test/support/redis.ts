// A real redis-server on a free port, which keeps nothing on disk.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { Redis } from 'ioredis';
import { findProgram } from './debian.js';
import { eventually } from './eventually.js';
import { reservePorts } from './ports.js';

const ADVICE =
  'These tests need redis-server on PATH: `brew install redis` on macOS, `sudo apt-get install redis-server` on Debian or Ubuntu, `sudo dnf install redis` on Fedora, `sudo apk add redis` on Alpine.';

export function findRedis(cache?: string) {
  return findProgram('redis-server', { packages: ['redis-server', 'redis-tools'], advice: ADVICE, cache });
}

export class TestRedis {
  readonly url: string;
  readonly #ports: Awaited<ReturnType<typeof reservePorts>>;
  readonly #password: string | undefined;
  #process: ChildProcess | undefined;
  readonly #killAtExit = () => this.#process?.kill('SIGKILL');

  /** The URL leaves the password out. */
  static async start({ password }: { password?: string } = {}) {
    const redis = new TestRedis(await reservePorts(), password);
    await redis.revive();
    return redis;
  }

  private constructor(ports: Awaited<ReturnType<typeof reservePorts>>, password: string | undefined) {
    this.#ports = ports;
    this.#password = password;
    this.url = `redis://127.0.0.1:${ports.first}`;
    process.on('exit', this.#killAtExit);
  }

  /** Starts it, empty, on the same port. */
  async revive() {
    const { program, env } = await findRedis();
    const words = [
      '--bind',
      '127.0.0.1',
      '--port',
      String(this.#ports.first),
      '--save',
      '',
      '--dir',
      tmpdir(),
    ];
    if (this.#password) words.push('--requirepass', this.#password);
    const server = (this.#process = spawn(program, words, { env, stdio: ['ignore', 'pipe', 'inherit'] }));
    let output = '';
    server.stdout.on('data', (chunk) => (output += chunk));
    await eventually(() => {
      if (!/ready to accept connections/i.test(output)) throw new Error(`Redis has not started:\n${output}`);
    }, 30_000);
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT') {
    this.#process?.kill(signal);
  }

  async kill() {
    const server = this.#process;
    this.#process = undefined;
    if (server?.kill('SIGKILL')) await once(server, 'exit');
  }

  /** One command, on a connection of its own. */
  async call(command: string, ...words: (string | Buffer)[]) {
    const client = new Redis(this.url, { password: this.#password, retryStrategy: () => null });
    return client.call(command, ...words).finally(() => client.disconnect());
  }

  async stop() {
    await this.kill();
    process.off('exit', this.#killAtExit);
    await this.#ports.release();
  }
}

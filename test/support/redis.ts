// A real redis-server on a free port, which keeps nothing on disk.

import { type ChildProcess, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { eventually } from './eventually.js';
import { reservePorts } from './ports.js';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'piecestore');
const ADVICE =
  'These tests need redis-server on PATH: `brew install redis` on macOS, `sudo apt-get install redis-server` on Debian or Ubuntu, `sudo dnf install redis` on Fedora, `sudo apk add redis` on Alpine.';

const works = (program: string, env = process.env) => spawnSync(program, ['--version'], { env }).status === 0;

/** The one on PATH, or else Debian's, unpacked into the cache folder without root. */
export function findRedis(cache = CACHE) {
  if (works('redis-server')) return { program: 'redis-server', env: process.env };
  const root = join(cache, 'redis');
  try {
    if (!existsSync(root)) fetchPackages(cache, root);
    const libraries = ['usr/lib', 'lib'].map((folder) => join(root, folder)).filter(existsSync);
    const folders = libraries.flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)));
    const env = { ...process.env, LD_LIBRARY_PATH: folders.join(':') };
    const program = join(root, 'usr/bin/redis-server');
    if (!works(program, env)) throw new Error(`${program} does not run: remove ${root} to fetch it again`);
    return { program, env };
  } catch (cause) {
    throw new Error(ADVICE, { cause });
  }
}

function fetchPackages(cache: string, root: string) {
  if (!works('apt-get')) throw new Error('this system has no apt-get');
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, 'fetching-'));
  const run = (program: string, ...words: string[]) =>
    execFileSync(program, words, { cwd: work, encoding: 'utf8', stdio: 'pipe', timeout: 110_000 });
  try {
    // Package lists of our own: the system's may be empty or old, and only root can renew them.
    mkdirSync(join(work, 'lists/partial'), { recursive: true });
    const own = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}`, 'Debug::NoLocking=1'];
    const apt = (...words: string[]) => run('apt-get', ...own.flatMap((option) => ['-o', option]), ...words);
    apt('update');
    const plan = apt('install', '--simulate', '--no-install-recommends', 'redis-server');
    const missing = [...plan.matchAll(/^Inst (\S+)/gm)].map(([, name]) => name!);
    apt('download', ...new Set(['redis-server', 'redis-tools', ...missing]));
    for (const name of readdirSync(work)) if (name.endsWith('.deb')) run('dpkg-deb', '-x', name, 'root');
    renameSync(join(work, 'root'), root);
  } catch (error) {
    // Another test file may have been quicker.
    if (!existsSync(root)) throw error;
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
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
    const { program, env } = findRedis();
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

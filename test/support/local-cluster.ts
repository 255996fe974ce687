// The built `piecestore up`, in a temporary folder and on ports of its own. A file's tests share one:
//
//   const cluster = sharedCluster({ spec: { nodes: 3 } });
//
// and a test that needs its own calls `await ownCluster(...)`. Either way the log is shown if a test fails.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, beforeEach, onTestFailed, onTestFinished } from 'vitest';
import type { SpecPatch } from '../../common/resource/resource-client.js';
import type { Status } from '../../common/resource/status.js';
import { localResourceClient } from '../../operator/local/resource-client.js';
import { Authority, writeFiles } from '../node/api/security/certificates.js';
import { eventually } from './eventually.js';
import { reservePorts } from './ports.js';
import { settled, statusWhere, summaryOf, type TestCluster } from './test-cluster.js';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const PRELOAD = new URL('preload.js', import.meta.url).href;
const ROLES = ['writer', 'verifier'] as const;
const TLS_FILES = ['tls.crt', 'tls.key', 'ca.crt'];
const SHOWN_LINES = 120;

type Role = (typeof ROLES)[number];

type DiskFault = { readOnly?: boolean; writeDelayMs?: number };

export interface LocalClusterOptions {
  spec?: object;
  /** More flags for `up`, such as --redis or --auth-dir. */
  flags?: string[] | (() => string[]);
  /** Serves metrics from `metricsPort` on, for up to 9 nodes. */
  metrics?: boolean;
  /** Serves with a certificate that `caFile` vouches for. */
  tls?: boolean;
  /** Lets `breakDisk` be used, at a cost to every write. */
  faultyDisks?: boolean;
  env?: Record<string, string>;
  /** A command that sets limits or mounts, and then becomes the command that follows it. */
  launcher?: (cluster: LocalCluster) => string[];
  /** What `run` gives to the data commands. */
  token?: string;
}

export class LocalCluster implements TestCluster {
  readonly name = 'demo';
  readonly token: string | undefined;
  /** For the test's own files too. */
  folder = '';
  data = '';
  port = 0;
  /** All that `up` and its children have printed. */
  log = '';
  readonly #options: LocalClusterOptions;
  readonly #controls = {
    shiftsMs: {} as Record<string, number>,
    held: [] as string[],
    disks: undefined as Record<string, DiskFault | undefined> | undefined,
  };
  #releasePorts: (() => Promise<unknown>) | undefined;
  #up: ChildProcess | undefined;

  constructor(options: LocalClusterOptions = {}) {
    this.#options = options;
    this.token = options.token;
    if (options.faultyDisks) this.#controls.disks = {};
  }

  /** Resolves when the cluster has settled. */
  async start() {
    this.folder = fs.mkdtempSync(join(tmpdir(), 'piecestore-'));
    this.data = join(this.folder, 'data');
    ({ first: this.port, release: this.#releasePorts } = await reservePorts());
    if (this.#options.tls) writeFiles(this.#tlsFolder, TLS_FILES, new Authority().issue('127.0.0.1'));
    this.#control();
    try {
      await this.up('-f', this.manifest(this.#options.spec ?? {}));
      await this.settled();
    } catch (error) {
      await this.show();
      throw error;
    }
  }

  /** Ends every process and removes the folder. */
  async destroy() {
    const pids = await this.pids().catch(() => []);
    this.#up?.kill('SIGCONT');
    const stopped = this.down();
    for (const pid of pids) signal(pid, 'SIGKILL');
    await stopped;
    await this.#releasePorts?.();
    fs.rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }

  /** Starts `piecestore up`, and waits until it has begun. */
  async up(...words: string[]) {
    const { flags = [], metrics, tls } = this.#options;
    words.push('--data', this.data, '--port', String(this.port), ...(Array.isArray(flags) ? flags : flags()));
    // By default S3 would be 2,000 ports further up, in a block that another test may have reserved.
    // A launcher may start release 0.1.0, which lacks the flag.
    if (!this.#options.launcher) words.push('--s3-port', String(this.#s3Port));
    if (tls) words.push('--tls-dir', this.#tlsFolder);
    if (metrics) words.push('--metrics-port', String(this.metricsPort));
    const line = [...(this.#options.launcher?.(this) ?? []), process.execPath, MAIN, 'up', ...words];
    const up = (this.#up = spawn(line[0]!, line.slice(1), { env: this.#environment() }));
    const from = this.log.length;
    for (const output of [up.stdout, up.stderr]) output.on('data', (chunk) => (this.log += chunk));
    let closed = false;
    up.on('close', () => (closed = true));
    await eventually(() => {
      if (!closed && !this.log.includes(`starting ${this.name}`, from)) throw new Error('`up` has not begun');
    });
    if (closed) throw new Error(`\`up\` ended with code ${up.exitCode}: ${this.log.slice(from)}`);
  }

  /** Stops `piecestore up`, and returns its exit code. */
  async down(how: NodeJS.Signals = 'SIGTERM') {
    const up = this.#up;
    this.#up = undefined;
    if (up?.kill(how)) await once(up, 'close');
    return up?.exitCode;
  }

  get metricsPort() {
    return this.port + 12;
  }

  get caFile() {
    return this.#options.tls ? join(this.#tlsFolder, 'ca.crt') : undefined;
  }

  /** The pid of `up`. */
  get operatorPid() {
    return this.#up!.pid!;
  }

  url(ordinal = 0) {
    return Promise.resolve(this.urls(ordinal + 1)[ordinal]!);
  }

  /** Of the first so many nodes. */
  urls(count: number) {
    return Array.from({ length: count }, (_, ordinal) => this.#urlOf(this.port + ordinal));
  }

  s3Url(ordinal: number) {
    return this.#urlOf(this.#s3Port + ordinal);
  }

  volume(ordinal: number) {
    return join(this.data, `${this.name}-${ordinal}`);
  }

  /** Writes a StoreCluster file, and returns its path. */
  manifest(spec: object) {
    const path = join(this.folder, 'cluster.json');
    const head = {
      apiVersion: 'piecestore.dev/v1alpha1',
      kind: 'StoreCluster',
      metadata: { name: this.name },
    };
    fs.writeFileSync(path, JSON.stringify({ ...head, spec }));
    return path;
  }

  /** Runs the built command, by the cluster's clock. Data commands go to node 0. */
  async run(words: string[], input: string | Buffer = '') {
    const env = {
      ...this.#environment(),
      PIECESTORE_URL: await this.url(),
      PIECESTORE_TOKEN: this.token,
      PIECESTORE_CA: this.caFile,
    };
    const child = spawn(process.execPath, [MAIN, ...words], { env, cwd: this.folder });
    child.stdin.on('error', () => undefined).end(input);
    const [bytes, stderr, [code]] = await Promise.all([
      buffer(child.stdout),
      text(child.stderr),
      once(child, 'close'),
    ]);
    return { code: code as number | null, stdout: bytes.toString(), stderr, bytes };
  }

  async command(...words: string[]) {
    const result = await this.run([...words, '--data', this.data]);
    if (result.code !== 0) throw new Error(`piecestore ${words.join(' ')} failed: ${result.stderr}`);
    return result;
  }

  async submit(spec: object) {
    await this.command('apply', '-f', this.manifest(spec));
  }

  /** Replaces the spec by `piecestore apply`, and waits until it has settled. */
  async apply(spec: object) {
    await this.submit(spec);
    return this.settled();
  }

  get() {
    return localResourceClient(this.data).get();
  }

  patchSpec(patch: SpecPatch) {
    return localResourceClient(this.data).patchSpec(patch);
  }

  annotate(patch: Record<string, string | null>) {
    return localResourceClient(this.data).annotate(patch);
  }

  async status() {
    return (await this.get()).status!;
  }

  /** Waits until the check neither throws nor returns false. */
  statusWhere(check: (status: Status) => unknown, deadlineMs?: number) {
    return statusWhere(this, check, deadlineMs);
  }

  settled(deadlineMs?: number) {
    return settled(this, deadlineMs);
  }

  async pid(ordinal: number, role: Role) {
    const status = await this.statusWhere(({ nodes }) => signal(nodes[ordinal]?.[role].pid, 0));
    return status.nodes[ordinal]![role].pid!;
  }

  async pids() {
    return (await this.status()).nodes.flatMap((node) => ROLES.flatMap((role) => node[role].pid ?? []));
  }

  /** With SIGKILL. Resolves when the status no longer shows those processes; `up` starts others. */
  async kill(ordinals: number | number[], roles: readonly Role[] = ROLES) {
    const wanted = [ordinals].flat().flatMap((ordinal) => roles.map((role) => this.pid(ordinal, role)));
    const pids = await Promise.all(wanted);
    for (const pid of pids) signal(pid, 'SIGKILL');
    await this.statusWhere(({ nodes }) =>
      nodes.every((node) => ROLES.every((role) => !pids.includes(node[role].pid!))),
    );
  }

  /** Suspends the processes. The result lets them go on. */
  async pause(ordinal: number, roles: readonly Role[] = ROLES) {
    const pids = await Promise.all(roles.map((role) => this.pid(ordinal, role)));
    for (const pid of pids) signal(pid, 'SIGSTOP');
    return () => pids.forEach((pid) => signal(pid, 'SIGCONT'));
  }

  /** Kills the processes, and keeps their successors from starting until the result is called. */
  async holdDown(ordinals: number | number[], roles: readonly Role[] = ROLES) {
    const keys = [ordinals]
      .flat()
      .flatMap((ordinal) => roles.map((role) => `${this.name}-${ordinal}/${role}`));
    this.#controls.held.push(...keys);
    this.#control();
    await this.kill(ordinals, roles);
    return () => {
      this.#controls.held = this.#controls.held.filter((key) => !keys.includes(key));
      this.#control();
    };
  }

  async whileDown<T>(ordinals: number | number[], work: () => Promise<T> | T) {
    const release = await this.holdDown(ordinals);
    return Promise.resolve().then(work).finally(release);
  }

  /** The nodes start again on empty disks. */
  wipe(ordinals: number | number[]) {
    return this.whileDown(ordinals, () => {
      for (const ordinal of [ordinals].flat()) fs.rmSync(this.volume(ordinal), { recursive: true });
    });
  }

  async killNodes() {
    await this.kill((await this.status()).nodes.map((_, ordinal) => ordinal));
    await this.settled();
  }

  /** Its children end with it, so the nodes restart too. */
  async killOperator() {
    const pids = await this.pids();
    await this.down('SIGKILL');
    for (const pid of pids) signal(pid, 'SIGCONT');
    await this.up();
  }

  async holdVerifier<T>(ordinal: number, work: () => Promise<T>) {
    const resume = await this.pause(ordinal, ['verifier']);
    return work().finally(resume);
  }

  /** Moves every clock, or one node's. Running processes notice within a moment. */
  shiftClock(byMs: number, ordinal?: number) {
    const key = ordinal === undefined ? 'all' : `${this.name}-${ordinal}`;
    this.#controls.shiftsMs[key] = (this.#controls.shiftsMs[key] ?? 0) + byMs;
    this.#control();
  }

  /** For both of the node's processes, from their next call on and until the result is called. */
  breakDisk(ordinal: number, fault: DiskFault) {
    const set = (to?: DiskFault) => {
      this.#controls.disks![`${this.name}-${ordinal}`] = to;
      this.#control();
    };
    set(fault);
    return () => set();
  }

  /** The operator's time. */
  nowMs() {
    return Date.now() + (this.#controls.shiftsMs.all ?? 0);
  }

  /** The size of each file in the volume, by its path. */
  files(ordinal: number) {
    const paths = fs.readdirSync(this.volume(ordinal), { recursive: true, encoding: 'utf8' });
    return new Map(
      paths.flatMap((name) => {
        const path = join(this.volume(ordinal), name);
        const stats = fs.statSync(path, { throwIfNoEntry: false });
        return stats?.isFile() ? [[path, stats.size] as const] : [];
      }),
    );
  }

  diskBytes(ordinal: number) {
    return Promise.resolve([...this.files(ordinal).values()].reduce((sum, size) => sum + size, 0));
  }

  async show(from = 0) {
    const lines = this.log.slice(from).split('\n').slice(-SHOWN_LINES);
    console.error(`${lines.join('\n')}\n${summaryOf(await this.status().catch(() => undefined))}`);
  }

  get #s3Port() {
    return this.port + 31;
  }

  get #tlsFolder() {
    return join(this.folder, 'tls');
  }

  #urlOf(port: number) {
    return `${this.#options.tls ? 'https' : 'http'}://127.0.0.1:${port}`;
  }

  #control() {
    const path = join(this.folder, 'controls.json');
    fs.writeFileSync(`${path}.new`, JSON.stringify(this.#controls));
    fs.renameSync(`${path}.new`, path);
  }

  #environment() {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PIECESTORE_'));
    const { NODE_OPTIONS = '', ...own } = this.#options.env ?? {};
    return {
      ...Object.fromEntries(inherited),
      ...own,
      NODE_OPTIONS: `--import=${PRELOAD} ${NODE_OPTIONS}`,
      TEST_CONTROLS: join(this.folder, 'controls.json'),
    };
  }
}

/** Returns whether there is such a process. */
function signal(pid: number | undefined, which: NodeJS.Signals | 0) {
  try {
    return pid !== undefined && process.kill(pid, which);
  } catch {
    return false;
  }
}

/** For all the tests of the file or `describe` that calls it. */
export function sharedCluster(options?: LocalClusterOptions) {
  const cluster = new LocalCluster(options);
  beforeAll(() => cluster.start());
  beforeEach(({ onTestFailed }) => {
    const from = cluster.log.length;
    onTestFailed(() => cluster.show(from));
  });
  afterAll(() => cluster.destroy());
  return cluster;
}

/** For the running test alone. */
export async function ownCluster(options?: LocalClusterOptions) {
  const cluster = new LocalCluster(options);
  onTestFinished(() => cluster.destroy());
  await cluster.start();
  onTestFailed(() => cluster.show());
  return cluster;
}

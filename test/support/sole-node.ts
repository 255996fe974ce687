// A whole node, the real writer and verifier, that is the only owner of its data and lives on a simulated disk.
// The test is its operator.

import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { DAY_MS, systemClock } from '../../common/async/clock.js';
import type { Job, Restore, Retention } from '../../common/bus/messages.js';
import { silentLog } from '../../common/logger.js';
import type { Host } from '../../node/disk/host.js';
import { RequestError } from '../../node/replication/errors.js';
import { Verifier } from '../../node/verifier/verifier.js';
import { Writer } from '../../node/writer/writer.js';
import { eventually } from './eventually.js';
import { SMALL_ENGINES, VOLUME } from './gc-harness.js';
import { Random } from './random.js';
import { drained } from './receipt-loop.js';
import { SimulatedDisk } from './simulated-file-system.js';

const NO_NETWORK = { call: () => Promise.reject(new Error('there is no other node')) };

export class SoleNode {
  readonly disk = new SimulatedDisk();
  readonly random = new Random(0);
  nowMs = 20_000 * DAY_MS;
  retention: Retention = { policy: 'versions = 1', trashDays: 7 };
  restore: Restore | undefined;
  featureLevel: number | undefined;
  writer!: Writer;
  verifier!: Verifier;
  #number = 0;

  static async start(retention?: Retention) {
    const node = new SoleNode();
    if (retention) node.retention = retention;
    onTestFinished(() => node.stop());
    await node.start();
    return node;
  }

  /** That of a new process. */
  host(): Host {
    const clock = { ...systemClock, nowMs: () => this.nowMs };
    return { fs: this.disk.mount(), clock, log: silentLog, randomBytes: (count) => this.random.bytes(count) };
  }

  async start() {
    const place = { volume: VOLUME, node: 'demo-0' };
    this.writer = await Writer.open({
      ...place,
      host: this.host(),
      network: NO_NETWORK,
      tuning: SMALL_ENGINES,
    });
    this.verifier = await Verifier.open({ ...place, host: this.host() });
    await this.direct();
    await eventually(async () => expect((await this.writer.report()).sync.caughtUpLayout).toBe(0));
  }

  /** Also after a power cut, when closing can only fail. */
  async stop() {
    for (const part of [this.writer, this.verifier]) await part.close().catch(() => undefined);
  }

  async direct(job?: Job) {
    const { retention, restore } = this;
    const common = {
      version: 1,
      clusterId: 'cluster',
      node: 'demo-0',
      number: ++this.#number,
      retention,
      restore,
      featureLevel: this.featureLevel,
    } as const;
    const layout = { number: 0, current: { nodes: 1, replicationFactor: 1 } };
    await this.writer.applyDirective({ ...common, role: 'writer', layout, peers: {}, memo: {}, job });
    await this.verifier.applyDirective({ ...common, role: 'verifier' });
  }

  startJob() {
    return this.direct({ id: this.#number, round: this.#number, kind: 'requested', timeMs: this.nowMs });
  }

  async jobEnded() {
    await eventually(() => expect(this.writer.jobs.report()?.state).not.toBe('running'));
    return this.writer.jobs.report()!;
  }

  /** Runs a job that must succeed, and waits for the unlinking. */
  async collect() {
    await this.startJob();
    expect(await this.jobEnded()).toMatchObject({ state: 'done', detail: '' });
    await drained(this.verifier);
  }

  beginRestore() {
    this.restore = { number: (this.restore?.number ?? 0) + 1, atMs: ++this.nowMs };
    return this.direct();
  }

  restored() {
    return eventually(async () =>
      expect((await this.writer.report()).restored?.number).toBe(this.restore?.number),
    );
  }

  put(name: string, content: string | Buffer = `the bytes of ${name}`) {
    this.nowMs++;
    return this.writer.coordinator.putObject(name, Readable.from([Buffer.from(content)]));
  }

  delete(name: string) {
    this.nowMs++;
    return this.writer.coordinator.delete({ space: 'object', name });
  }

  /** The content, or why there is none. */
  async get(name: string) {
    const { coordinator } = this.writer;
    try {
      return String(await buffer(coordinator.read(await coordinator.find({ space: 'object', name }))));
    } catch (error) {
      if (error instanceof RequestError) return error.kind;
      throw error;
    }
  }

  /** The files whose path within the volume matches. Changing a buffer changes the file. */
  files(pattern = /./) {
    const files = [...this.disk.files()].map(
      ([path, bytes]) => [path.slice(VOLUME.length + 1), bytes] as const,
    );
    return new Map(files.filter(([path]) => pattern.test(path)));
  }
}

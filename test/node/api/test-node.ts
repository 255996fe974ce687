// A one-node cluster inside the test's process: the real API, writer and verifier, on real sockets and files.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import type { Retention, WriterDirective } from '../../../common/bus/messages.js';
import { MAX_FEATURE_LEVEL } from '../../../common/feature-level.js';
import { type Log, silentLog } from '../../../common/logger.js';
import { TIMEOUTS, type Timeouts } from '../../../node/api/http/limits.js';
import { nativeProtocol } from '../../../node/api/native/protocol.js';
import type { S3Exchange } from '../../../node/api/s3/exchange.js';
import { s3Protocol } from '../../../node/api/s3/protocol.js';
import { AccessControl } from '../../../node/api/security/access-control.js';
import { ApiServer } from '../../../node/api/server.js';
import { systemHost } from '../../../node/disk/system-host.js';
import type { FinishedRequest } from '../../../node/metrics/requests.js';
import { listen } from '../../../node/processes/lifecycle.js';
import { WriterBackend } from '../../../node/processes/writer-backend.js';
import { PeerClient } from '../../../node/transport/peer-client.js';
import { Verifier } from '../../../node/verifier/verifier.js';
import { Writer } from '../../../node/writer/writer.js';
import { eventually } from '../../support/eventually.js';
import { ask, type Asking, open } from './checked-client.js';

interface Options {
  security?: AccessControl;
  timeouts?: Partial<Timeouts>;
  featureLevel?: number;
}

export function recordingLog() {
  const lines: string[] = [];
  const note = (fields: object, message: string) => void lines.push(`${message} ${JSON.stringify(fields)}`);
  return { lines, debug: note, info: note, warn: note, error: note } satisfies Log & { lines: string[] };
}

export class TestNode {
  url = '';
  s3Url = '';
  s3Settings: WriterDirective['s3'];
  readonly log = recordingLog();
  readonly recorded: FinishedRequest[] = [];
  readonly backend = new WriterBackend(this.log);
  readonly api: ApiServer;
  readonly s3: ApiServer<S3Exchange>;
  readonly s3Recorded: string[] = [];
  readonly #security: AccessControl;
  readonly #featureLevel: number;
  #volume = '';
  #verifier!: Verifier;
  #number = 0;
  #restore: WriterDirective['restore'];

  constructor({ security = new AccessControl(), timeouts, featureLevel = MAX_FEATURE_LEVEL }: Options = {}) {
    const record = (request: FinishedRequest) => void this.recorded.push(request);
    this.#security = security;
    this.#featureLevel = featureLevel;
    this.api = new ApiServer(nativeProtocol({ backend: this.backend, security, record }), {
      security,
      log: this.log,
      timeouts: { ...TIMEOUTS, ...timeouts },
    });
    const recordS3 = (operation: string, { status }: FinishedRequest) =>
      void this.s3Recorded.push(`${operation} ${status}`);
    this.s3 = new ApiServer(
      s3Protocol({ backend: this.backend, security, log: this.log, record: recordS3 }),
      {
        security,
        log: this.log,
      },
    );
  }

  get writer() {
    return this.backend.writer!;
  }

  async start() {
    this.#volume = mkdtempSync(join(tmpdir(), 'piecestore-'));
    this.url = `${this.#security.scheme}://127.0.0.1:${await listen(this.api.server, '127.0.0.1', 0, silentLog)}`;
    this.s3Url = `${this.#security.scheme}://127.0.0.1:${await listen(this.s3.server, '127.0.0.1', 0, silentLog)}`;
    const place = { host: systemHost(), volume: this.#volume, node: 'demo-0' };
    const network = new PeerClient({ security: this.#security, log: silentLog });
    this.backend.writer = await Writer.open({ ...place, network });
    this.#verifier = await Verifier.open(place);
    await this.#direct({ policy: 'all()', trashDays: 7 });
    await eventually(async () => expect((await this.writer.report()).sync.caughtUpLayout).toBe(0));
  }

  async stop() {
    await this.api.drain(0);
    await this.s3.drain(0);
    await this.backend.close();
    await this.#verifier?.close();
    rmSync(this.#volume, { recursive: true, force: true });
  }

  ask(method: string, path: string, asking?: Asking) {
    return ask(this.url, method, path, asking);
  }

  open(method: string, path: string, asking?: Asking) {
    return open(this.url, method, path, asking).on('error', () => undefined);
  }

  async status(method: string, path: string, asking?: Asking) {
    return (await this.ask(method, path, asking)).status;
  }

  /** Runs a GC job to its end. */
  async collect(policy: string, trashDays: number) {
    const id = this.#number + 1;
    await this.#direct({ policy, trashDays }, { id, round: id, kind: 'requested', timeMs: Date.now() });
    await eventually(async () => {
      await this.#verifier.drain();
      expect(this.writer.jobs.report()?.state).not.toBe('running');
    });
    expect(this.writer.jobs.report()).toMatchObject({ id, state: 'done' });
  }

  configureS3(settings: WriterDirective['s3']) {
    this.s3Settings = settings;
    return this.#direct({ policy: 'all()', trashDays: 7 });
  }

  async restore() {
    const number = (this.#restore?.number ?? 0) + 1;
    this.#restore = { number, atMs: Date.now() + 1 };
    await this.#direct({ policy: 'all()', trashDays: 7 });
    await eventually(async () => expect((await this.writer.report()).restored?.number).toBe(number));
  }

  async #direct(retention: Retention, job?: WriterDirective['job']) {
    const base = {
      version: 1 as const,
      clusterId: 'test',
      number: ++this.#number,
      node: 'demo-0',
      retention,
      restore: this.#restore,
      featureLevel: this.#featureLevel,
    };
    const layout = { number: 0, current: { nodes: 1, replicationFactor: 1 } };
    await this.#verifier.applyDirective({ ...base, role: 'verifier' });
    await this.writer.applyDirective({
      ...base,
      role: 'writer',
      layout,
      peers: {},
      memo: {},
      job,
      s3: this.s3Settings,
    });
  }
}

export function sharedNode(options?: Options) {
  const node = new TestNode(options);
  beforeAll(() => node.start());
  afterAll(() => node.stop());
  return node;
}

export async function ownNode(options?: Options) {
  const node = new TestNode(options);
  onTestFinished(() => node.stop());
  await node.start();
  return node;
}

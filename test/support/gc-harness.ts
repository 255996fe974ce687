// One node's storage without replication: the real engines, GC jobs and verifier on a simulated disk, with a
// wall clock that the test moves. The rig plays the operator and the write path.

import { createHash } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { DAY_MS, systemClock } from '../../common/async/clock.js';
import type { Job, JobReport, Restore, Retention } from '../../common/bus/messages.js';
import { silentLog } from '../../common/logger.js';
import { Catalog } from '../../node/catalog/catalog.js';
import { isFlagged, isValue, makeVersion, type StoredRow } from '../../node/catalog/rows/row.js';
import { encodeRow } from '../../node/catalog/rows/row-codec.js';
import type { Host } from '../../node/disk/host.js';
import { type PartitionState, writePartitions } from '../../node/disk/partition-state.js';
import type { GcContext } from '../../node/gc/job.js';
import { GcJobRunner } from '../../node/gc/job-runner.js';
import { HashstoreEngine } from '../../node/hashstore/engine.js';
import { openLedger, type VolumeLedger } from '../../node/receipts/ledger.js';
import { ReceiptFolder } from '../../node/receipts/receipt-folder.js';
import { Verifier } from '../../node/verifier/verifier.js';
import { claimVolume, lockVolume } from '../../node/writer/volume.js';
import { eventually } from './eventually.js';
import { rowAt, uniformPartitions } from './policies.js';
import { Random } from './random.js';
import { drained } from './receipt-loop.js';
import { SimulatedDisk } from './simulated-file-system.js';

export const VOLUME = '/volume';

export const SMALL_ENGINES = {
  catalog: {
    memtableBytes: 4096,
    tableBytes: 2048,
    blockBytes: 512,
    levelBytes: 8192,
    baseTables: 2,
    sliceRows: 50,
  },
  hashstore: { logBytes: 16_384, minPageBits: 0, checkpointRecords: 16, roundBytes: 32_768, openFiles: 4 },
};

const WRITER_CODE = { Catalog, HashstoreEngine, GcJobRunner, openLedger };

/** A test may give the writer other code than the verifier has. */
export type WriterCode = typeof WRITER_CODE;

export class GcHarness {
  readonly disk = new SimulatedDisk();
  readonly random: Random;
  nowMs = 20_000 * DAY_MS;
  /** The writer's. */
  retention: Retention;
  restore: Restore | undefined;
  unavailableReason: string | undefined;
  inFlight: string[] = [];
  partitions: PartitionState = uniformPartitions(0, Number.MAX_SAFE_INTEGER);
  /** The bytes of every blob ever written, by key. */
  readonly contents = new Map<string, Buffer>();
  /** Stands between the jobs and the engines, to make a writer go wrong. */
  tamper: Partial<{
    collect: Catalog['collect'];
    compact: HashstoreEngine['compact'];
    snapshot: Catalog['snapshot'];
  }> = {};
  ledger!: VolumeLedger;
  catalog!: Catalog;
  blobs!: HashstoreEngine;
  jobs!: GcJobRunner;
  verifier!: Verifier;
  #closers: (() => Promise<void>)[] = [];
  #counter = 0;
  readonly #code: WriterCode;

  static async start(retention: Retention, seed = 0, code = WRITER_CODE) {
    const rig = new GcHarness(retention, seed, code);
    onTestFinished(() => rig.stop());
    await rig.startWriter();
    await writePartitions(rig.host().fs, VOLUME, rig.partitions);
    await rig.startVerifier();
    await rig.tellVerifier(retention);
    return rig;
  }

  private constructor(retention: Retention, seed: number, code: WriterCode) {
    this.#code = code;
    this.retention = retention;
    this.random = new Random(seed);
  }

  /** That of a new process. */
  host(): Host {
    const clock = { ...systemClock, nowMs: () => this.nowMs };
    return { fs: this.disk.mount(), clock, log: silentLog, randomBytes: (count) => this.random.bytes(count) };
  }

  async startWriter() {
    const [host, volume] = [this.host(), VOLUME];
    const { Catalog, HashstoreEngine, GcJobRunner, openLedger } = this.#code;
    const opened = <T extends { close(): Promise<void> }>(part: T) => {
      this.#closers.unshift(() => part.close());
      return part;
    };
    opened({ close: await lockVolume(host.fs, volume) });
    await claimVolume(host.fs, volume, 'demo-0', async () => {
      const ledger = (this.ledger = opened(await openLedger(host, volume)));
      this.catalog = opened(await Catalog.open({ host, volume, ledger, tuning: SMALL_ENGINES.catalog }));
      this.blobs = opened(
        await HashstoreEngine.open({ host, volume, ledger, tuning: SMALL_ENGINES.hashstore }),
      );
    });
    const { catalog, blobs } = this;
    const parts: GcContext = {
      host,
      volume,
      ledger: this.ledger,
      catalog: {
        prepareGc: (signal) => catalog.prepareGc(signal),
        collect: (options) => this.tamper.collect?.(options) ?? catalog.collect(options),
        snapshot: () => this.tamper.snapshot?.() ?? catalog.snapshot(),
      },
      blobs: { compact: (options) => this.tamper.compact?.(options) ?? blobs.compact(options) },
      node: {
        unavailableReason: () => this.unavailableReason,
        applyLifecycle: async () => undefined,
        settle: async () => undefined,
        partitions: () => this.partitions,
        blobsInFlight: () => [...this.inFlight],
        isFirstOwner: () => true,
      },
    };
    this.jobs = opened(await GcJobRunner.open(parts));
  }

  async startVerifier() {
    this.verifier = await Verifier.open({ host: this.host(), volume: VOLUME, node: 'demo-0' });
  }

  /** Also after a power cut, when closing can only fail. */
  async stop() {
    for (const close of [...this.#closers.splice(0), () => this.verifier.close()])
      await close().catch(() => undefined);
  }

  async restart() {
    await this.stop();
    await this.startWriter();
    await this.startVerifier();
  }

  /** On disk first, where the verifier reads them. */
  async setPartitions(fields: Partial<PartitionState>) {
    const partitions = { ...this.partitions, ...fields };
    await writePartitions(this.host().fs, VOLUME, partitions);
    this.partitions = partitions;
  }

  tellVerifier(retention: Retention) {
    const addressee = { version: 1, role: 'verifier', clusterId: 'cluster', node: 'demo-0' } as const;
    return this.verifier.applyDirective({
      ...addressee,
      number: ++this.#counter,
      retention,
      restore: this.restore,
    });
  }

  tellWriter(retention: Retention, job?: Job) {
    this.retention = retention;
    return this.jobs.follow({ job, retention, restore: this.restore });
  }

  /** Only the lifting of flags: reverting deletes is replication's part. */
  async beginRestore() {
    this.restore = { number: (this.restore?.number ?? 0) + 1, atMs: this.nowMs };
    await this.tellWriter(this.retention);
    await this.tellVerifier(this.verifier.report().directive!.retention);
  }

  async startJob(fields: Partial<Job> = {}) {
    const id = ++this.#counter;
    const job: Job = { id, round: id, kind: 'requested', timeMs: this.nowMs, ...fields };
    await this.tellWriter(this.retention, job);
    return job;
  }

  jobEnded() {
    return new Promise<JobReport>((resolve) => {
      this.jobs.onChange = () => this.jobs.report()?.state !== 'running' && resolve(this.jobs.report()!);
      this.jobs.onChange();
    });
  }

  /** Runs a job that must succeed, and waits for the unlinking. */
  async collect(fields: Partial<Job> = {}) {
    await this.startJob(fields);
    expect(await this.jobEnded()).toMatchObject({ state: 'done', detail: '' });
    await this.settle();
  }

  async settle() {
    await this.catalog.merge();
    await drained(this.verifier);
  }

  /** Waits until a step of this kind awaits its verdict. */
  staged(kind: 'catalog-gc' | 'hashstore-gc') {
    const folder = new ReceiptFolder(this.host().fs, VOLUME);
    return eventually(async () => {
      for (const { number, parts } of await folder.list()) {
        const receipt = parts.size === 1 ? await folder.read(number) : undefined;
        if (receipt?.kind === kind) return receipt;
      }
      throw new Error(`no ${kind} is staged: ${JSON.stringify(this.jobs.report())}`);
    });
  }

  /** Writes a value's blob, and returns the row that is yet to be put. */
  async upload(name: string, fields: Partial<StoredRow> = {}) {
    const bytes = this.random.bytes(fields.sizeBytes ?? 1 + this.random.below(300));
    const key = this.random.bytes(32);
    const row = this.nextRow(name, {
      sizeBytes: bytes.length,
      sha256: createHash('sha256').update(bytes).digest('hex'),
      blobs: [{ key: key.toString('hex'), sizeBytes: bytes.length }],
      ...fields,
    });
    this.contents.set(key.toString('hex'), bytes);
    await this.blobs.put(key, bytes, { expiresAtMs: row.expiresAtMs, note: encodeRow(row) });
    return row;
  }

  async put(name: string, fields: Partial<StoredRow> = {}) {
    const row = await this.upload(name, fields);
    await this.catalog.put([row]);
    return row;
  }

  async delete(name: string, fields: Partial<StoredRow> = {}) {
    const row = this.nextRow(name, { deleted: true, ...fields });
    await this.catalog.put([row]);
    return row;
  }

  async rows() {
    const rows = [];
    for await (const batch of this.catalog.scan()) rows.push(...batch);
    return rows;
  }

  isFlagged(row: StoredRow) {
    return isFlagged(row, this.restore?.number ?? 0);
  }

  /** Where a value's blob is. If it is there at all, its bytes must be right. */
  async blobOf({ blobs: [blob] }: StoredRow) {
    const reader = await this.blobs.read(Buffer.from(blob!.key, 'hex'), { revive: false });
    if (!reader) return 'gone';
    try {
      expect((await reader.read(0, reader.sizeBytes)).equals(this.contents.get(blob!.key)!)).toBe(true);
      return reader.trash ? 'trash' : 'live';
    } finally {
      reader.release();
    }
  }

  async expectEveryValueReadable() {
    for (const row of await this.rows()) {
      if (isValue(row, this.nowMs)) expect(await this.blobOf(row), row.name).not.toBe('gone');
    }
  }

  async expectSpaceToAddUp() {
    const { liveBytes, trashBytes, deadBytes, metadataBytes } = this.blobs.space();
    const known = liveBytes + trashBytes + deadBytes + metadataBytes + this.catalog.sizeBytes();
    expect(known + (await this.ledger.awaitingUnlinkBytes())).toBe(
      this.sizeBytes('hashstore') + this.sizeBytes('catalog'),
    );
  }

  /** A copy of the files under a folder of the volume. */
  files(folder = '') {
    const files = [...this.disk.files()].filter(([path]) => path.startsWith(`${VOLUME}/${folder}`));
    return new Map(files.map(([path, bytes]) => [path, bytes.toString('latin1')]));
  }

  sizeBytes(folder: string) {
    return [...this.files(folder).values()].reduce((sum, { length }) => sum + length, 0);
  }

  nextRow(name: string, fields: Partial<StoredRow>) {
    const micros = ++this.nowMs * 1000;
    return rowAt(micros, { name, version: makeVersion(micros, this.random.bytes(5)), ...fields });
  }
}

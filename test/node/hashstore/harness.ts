// A hashstore and its verifier on a simulated disk, with a wall clock and blob marks that the test sets.

import { expect, onTestFinished } from 'vitest';
import { DAY_MS, systemClock } from '../../../common/async/clock.js';
import { silentLog } from '../../../common/logger.js';
import type { Host } from '../../../node/disk/host.js';
import type { Liveness } from '../../../node/hashstore/compaction/gc-action.js';
import type { CompactOptions } from '../../../node/hashstore/compaction/gc-compaction.js';
import { HashstoreEngine, type HashstoreTuning } from '../../../node/hashstore/engine.js';
import { openLedger, type VolumeLedger } from '../../../node/receipts/ledger.js';
import { ReceiptFolder } from '../../../node/receipts/receipt-folder.js';
import { checkHashstore, hashstoreFilesInUse } from '../../../node/verifier/hashstore/check-receipt.js';
import { ReceiptLoop } from '../../../node/verifier/receipt-loop.js';
import { eventually } from '../../support/eventually.js';
import { Random } from '../../support/random.js';
import { drained } from '../../support/receipt-loop.js';
import { SimulatedDisk } from '../../support/simulated-file-system.js';

export const VOLUME = '/volume';
export const TINY = {
  logBytes: 8192,
  minPageBits: 0,
  checkpointRecords: 8,
  roundBytes: 16_384,
  openFiles: 3,
};

/** Sequential, as a library's caller may choose them. */
export function keyOf(id: number) {
  const key = Buffer.alloc(32);
  key.writeUInt32BE(id, 28);
  return key;
}

export function contentOf(id: number, sizeBytes = 1 + ((id * 97) % 700)) {
  return new Random(id).bytes(sizeBytes);
}

export class HashstoreHarness {
  readonly disk = new SimulatedDisk();
  readonly random: Random;
  readonly tuning: Partial<HashstoreTuning>;
  /** By id. All others are live. */
  readonly livenesses = new Map<number, Liveness>();
  nowMs = 20_000 * DAY_MS;
  trashDays = 0;
  lastRestoreMs = 0;
  ledger!: VolumeLedger;
  db!: HashstoreEngine;
  verifier: ReceiptLoop | undefined;

  static async start(tuning: Partial<HashstoreTuning> = TINY, seed = 0) {
    const rig = new HashstoreHarness(tuning, seed);
    onTestFinished(() => rig.stop());
    await rig.restart();
    return rig;
  }

  private constructor(tuning: Partial<HashstoreTuning>, seed: number) {
    this.tuning = tuning;
    this.random = new Random(seed);
  }

  host(): Host {
    const clock = { ...systemClock, nowMs: () => this.nowMs };
    return { fs: this.disk.mount(), clock, log: silentLog, randomBytes: (count) => this.random.bytes(count) };
  }

  classify = (key: Buffer) => this.livenesses.get(key.readUInt32BE(28)) ?? 'live';

  async startVerifier() {
    this.verifier = await ReceiptLoop.open({
      host: this.host(),
      volume: VOLUME,
      engines: { hashstore: { check: checkHashstore, filesInUse: hashstoreFilesInUse } },
      blobRetention: async () => ({
        trashDays: this.trashDays,
        lastRestoreMs: this.lastRestoreMs,
        timeMs: this.nowMs,
        classify: this.classify,
      }),
    });
  }

  async stop() {
    for (const part of [this.db, this.ledger, this.verifier]) await part?.close().catch(() => undefined);
  }

  async restart() {
    await this.stop();
    const host = this.host();
    this.ledger = await openLedger(host, VOLUME);
    this.db = await HashstoreEngine.open({ host, volume: VOLUME, ledger: this.ledger, tuning: this.tuning });
    await this.startVerifier();
  }

  async put(ids: number[], options?: { expiresAtMs?: number }) {
    await Promise.all(ids.map((id) => this.db.put(keyOf(id), contentOf(id), options)));
  }

  async stream(id: number, bytes = contentOf(id), options?: { expiresAtMs?: number }) {
    const writer = await this.db.create(keyOf(id), options);
    for (let at = 0, length; at < bytes.length; at += length) {
      length = 1 + this.random.below(bytes.length);
      await writer.write(bytes.subarray(at, at + length));
    }
    await writer.commit();
  }

  condemn(ids: number[], liveness: Liveness = 'unreferenced') {
    for (const id of ids) this.livenesses.set(id, liveness);
  }

  compact(options: Partial<CompactOptions> = {}) {
    const { nowMs: timeMs, trashDays, lastRestoreMs, classify } = this;
    const [signal, mark] = [new AbortController().signal, async () => ({ classify, basis: {} })];
    return this.db.compact({ timeMs, trashDays, lastRestoreMs, thorough: true, signal, mark, ...options });
  }

  /** Runs a job to its end, and expects the verifier to have accepted everything so far. */
  async collect(options?: Partial<CompactOptions>) {
    await this.compact(options);
    await drained(this.verifier!);
    expect(this.verifier!.rejection).toBeUndefined();
  }

  /** Starts a job with the verifier stopped, and waits until a step awaits its verdict. */
  async stage(options?: Partial<CompactOptions>) {
    await this.verifier!.close();
    const job = this.compact(options);
    job.catch(() => undefined);
    const folder = new ReceiptFolder(this.host().fs, VOLUME);
    const receipt = await eventually(async () => {
      const receipts = await Promise.all((await folder.list()).map(({ number }) => folder.read(number)));
      return receipts.find((each) => each?.kind === 'hashstore-gc') ?? expect.fail('nothing is staged');
    });
    return { job, receipt };
  }

  /** If it is there at all, its bytes must be right. */
  async stateOf(id: number, { revive = false, bytes = contentOf(id) } = {}) {
    const reader = await this.db.read(keyOf(id), { revive });
    if (!reader) return 'gone';
    try {
      if (!(await reader.read(0, reader.sizeBytes)).equals(bytes)) expect.fail(`blob ${id} has other bytes`);
      return reader.trash ? 'trash' : 'live';
    } finally {
      reader.release();
    }
  }

  async expectAll(ids: number[], state: string) {
    expect(await Promise.all(ids.map((id) => this.stateOf(id)))).toEqual(ids.map(() => state));
  }

  /** By path within the volume. Changing the bytes is rot. */
  files(pattern = /^hashstore\//) {
    const files = [...this.disk.files()].map(
      ([path, bytes]) => [path.slice(VOLUME.length + 1), bytes] as const,
    );
    return new Map(files.filter(([path]) => pattern.test(path)));
  }

  async expectSpaceToAddUp() {
    const { liveBytes, trashBytes, deadBytes, metadataBytes } = this.db.space();
    const known =
      liveBytes + trashBytes + deadBytes + metadataBytes + (await this.ledger.awaitingUnlinkBytes());
    expect(known).toBe([...this.files().values()].reduce((sum, { length }) => sum + length, 0));
  }
}

export function range(count: number, from = 0) {
  return Array.from({ length: count }, (_, index) => from + index);
}

// A catalog with the real ledger and the real verifier beside it, each a process of its own on a simulated disk.

import { expect } from 'vitest';
import { type Clock, systemClock } from '../../../common/async/clock.js';
import { Throttle } from '../../../common/async/throttle.js';
import { PARTITIONS } from '../../../common/layout.js';
import { silentLog } from '../../../common/logger.js';
import { parseDirectedPolicy } from '../../../common/policy/parse.js';
import { Catalog, type CatalogTuning } from '../../../node/catalog/catalog.js';
import type { RowAddress, StoredRow } from '../../../node/catalog/rows/row.js';
import { type FileSystem, withFile } from '../../../node/disk/file-system.js';
import type { Host } from '../../../node/disk/host.js';
import { makeCompactionFilter } from '../../../node/gc/compaction-filter.js';
import { openLedger, type VolumeLedger } from '../../../node/receipts/ledger.js';
import { catalogFilesInUse, checkCatalog } from '../../../node/verifier/catalog/check-receipt.js';
import { ReceiptLoop } from '../../../node/verifier/receipt-loop.js';
import { makeHistoryChecker } from '../../../node/verifier/retention/history-checker.js';
import { Random } from '../../support/random.js';
import { drained } from '../../support/receipt-loop.js';
import { SimulatedDisk } from '../../support/simulated-file-system.js';
import { all, START_MS } from './rows.js';

const VOLUME = '/volume';
const NEVER = new AbortController().signal;

/** A few hundred rows reach the third level. */
export const TINY = {
  memtableBytes: 2048,
  tableBytes: 2048,
  blockBytes: 400,
  baseTables: 2,
  stallTables: 4,
  levelBytes: 4096,
  cacheBytes: 16384,
  openFiles: 4,
  reserveBytes: 0,
};

/** Nothing is flushed or merged unless the test asks. */
export const STILL = {
  ...TINY,
  memtableBytes: 1 << 24,
  baseTables: 100,
  stallTables: 100,
  levelBytes: 1 << 24,
};

const PARTITIONS_SETTLED = {
  tenures: Array<number>(PARTITIONS).fill(0),
  watermarksMicros: Array<number>(PARTITIONS).fill(Number.MAX_SAFE_INTEGER),
  sealMicros: Number.MAX_SAFE_INTEGER,
};

export class CatalogHarness {
  disk = new SimulatedDisk();
  tuning: Partial<CatalogTuning>;
  clock: Clock = systemClock;
  throttle: Throttle | undefined;
  /** Stands between the writer and the disk. */
  wrap = (fs: FileSystem) => fs;
  /** What writer and verifier go by in a GC pass. */
  rules = {
    policy: parseDirectedPolicy('versions = 1'),
    trashDays: 0,
    timeMs: START_MS + 1000,
    restore: 0,
    partitions: PARTITIONS_SETTLED,
  };
  catalog!: Catalog;
  ledger!: VolumeLedger;
  verifier: ReceiptLoop | undefined;
  #writer: { kill(): void } | undefined;
  readonly #random = new Random(7);

  constructor(tuning: Partial<CatalogTuning> = TINY) {
    this.tuning = tuning;
  }

  host(fs: FileSystem = this.disk.mount()): Host {
    return { fs, clock: this.clock, log: silentLog, randomBytes: (count) => this.#random.bytes(count) };
  }

  /** A new writer's view of the volume. */
  async place() {
    const fs = (this.#writer = this.disk.mount());
    const host = this.host(this.wrap(fs));
    this.ledger = await openLedger(host, VOLUME);
    return { host, volume: VOLUME, ledger: this.ledger, throttle: this.throttle, tuning: this.tuning };
  }

  async open() {
    return (this.catalog = await Catalog.open(await this.place()));
  }

  async startVerifier() {
    return (this.verifier ??= await ReceiptLoop.open({
      host: this.host(),
      volume: VOLUME,
      engines: { catalog: { check: checkCatalog, filesInUse: catalogFilesInUse } },
      historyChecker: async () => makeHistoryChecker(this.rules),
    }));
  }

  async stopVerifier() {
    await this.verifier?.close();
    this.verifier = undefined;
  }

  async start() {
    await this.open();
    await this.startVerifier();
    return this;
  }

  async close() {
    await this.catalog?.close();
    await this.ledger?.close();
  }

  async stop() {
    await this.close();
    await this.stopVerifier();
  }

  async reopen() {
    await this.close();
    return this.open();
  }

  killWriter() {
    this.#writer?.kill();
  }

  async rows() {
    return (await all(this.catalog.scan())).flat();
  }

  /** Puts the rows in commits of a few. */
  async load(rows: readonly StoredRow[], perCommit = 10) {
    for (let at = 0; at < rows.length; at += perCommit)
      await this.catalog.put(rows.slice(at, at + perCommit));
  }

  /** Puts the rows into one new table of the base level. */
  async table(rows: readonly StoredRow[]) {
    await this.catalog.put(rows);
    await this.catalog.flush();
  }

  compactionFilter = (history: StoredRow[]) => makeCompactionFilter(this.rules)(history);

  step(from?: RowAddress, { compactionFilter = makeCompactionFilter(this.rules), signal = NEVER } = {}) {
    return this.catalog.collect({ from, compactionFilter, basis: {}, signal });
  }

  /** A whole GC pass. Returns its count of steps. */
  async collect(from?: RowAddress) {
    if (!from) await this.catalog.prepareGc(NEVER);
    for (let steps = 1; ; steps++) if (!(from = (await this.step(from)).next)) return steps;
  }

  /** Ends all compaction, and expects the verifier to accept it and the folder to hold only what is in use. */
  async settle() {
    await this.catalog.flush();
    await this.catalog.merge();
    await this.reopen();
    await this.catalog.merge();
    const verifier = await this.startVerifier();
    await drained(verifier);
    expect(verifier.rejection).toBeUndefined();
    const files = this.files(/^catalog\/.*(table|wal|manifest)$/);
    const inUse = await catalogFilesInUse(this.host(), VOLUME);
    expect(files.filter((path) => !inUse.has(path))).toEqual([]);
    expect(this.catalog.sizeBytes()).toBe(files.reduce((sum, path) => sum + this.bytes(path).length, 0));
  }

  /** Paths within the volume. */
  files(pattern: RegExp) {
    return [...this.disk.files().keys()]
      .map((path) => path.slice(VOLUME.length + 1))
      .filter((path) => pattern.test(path))
      .sort();
  }

  /** Changing them is rot. */
  bytes(path: string) {
    return this.disk.files().get(`${VOLUME}/${path}`)!;
  }

  /** Every file, to show later that nothing has changed. */
  image() {
    return new Map([...this.disk.files()].map(([path, bytes]) => [path, bytes.toString('base64')]));
  }

  /** Durably. Without bytes it removes the file. */
  async replace(path: string, bytes?: Buffer) {
    const fs = this.disk.mount();
    const copy = bytes && Buffer.from(bytes);
    if (!copy) await fs.unlink(`${VOLUME}/${path}`);
    else {
      await withFile(fs, `${VOLUME}/${path}`, 'create', async (file) => {
        await file.write([copy], 0);
        await file.sync();
      });
    }
    await fs.syncDirectory(`${VOLUME}/catalog`);
  }

  /** Durably inverts one byte. A negative position counts from the end. */
  flip(path: string, position: number) {
    const bytes = Buffer.from(this.bytes(path));
    bytes[(position + bytes.length) % bytes.length]! ^= 0xff;
    return this.replace(path, bytes);
  }
}

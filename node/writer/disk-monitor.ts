// What a writer reports of its volume: the space, and the disk's health. It probes the disk where traffic does not
// show how it is, and never lets a sick disk hold up a report.

import { join } from 'node:path';
import { BackgroundTask } from '../../common/async/background-task.js';
import type { WriterReport } from '../../common/bus/messages.js';
import type { Catalog } from '../catalog/catalog.js';
import { diagnose, type DiskHealth } from '../disk/disk-health.js';
import { withFile } from '../disk/file-system.js';
import type { Host } from '../disk/host.js';
import { reserveBytes } from '../disk/reserve.js';
import type { HashstoreEngine } from '../hashstore/engine.js';
import type { VolumeLedger } from '../receipts/ledger.js';
import { bookkeepingBytes } from './volume.js';

const CHECK_MS = 2000;
const PROBE = Buffer.alloc(512);
/** If measuring takes longer than this, the report uses the previous figures. */
const MEASURE_MS = 1000;
/** Blobs are refused a little before the reserve is reached, since the next part of one does not fit. */
const FULL_MARGIN_BYTES = 1 << 20;

interface DiskMonitorOptions {
  /** Its file system must be watched by `health`. */
  host: Host;
  volume: string;
  health: DiskHealth;
  ledger: VolumeLedger;
  catalog: Catalog;
  blobs: HashstoreEngine;
}

export class DiskMonitor {
  readonly #options: DiskMonitorOptions;
  readonly #task: BackgroundTask;
  #measured = { freeBytes: 0, awaitingUnlinkBytes: 0, otherBytes: 0 };
  /** Measurements that missed their deadline and have not ended. No more are begun behind them. */
  #overdue = 0;
  #loggedState: string | undefined;

  constructor(options: DiskMonitorOptions) {
    const { host, health, blobs } = (this.#options = options);
    health.isFullAt = (freeBytes) => {
      const reserve = reserveBytes(freeBytes, blobs.stats());
      return freeBytes < reserve + Math.min(FULL_MARGIN_BYTES, reserve / 2);
    };
    this.#task = new BackgroundTask('the disk probe', host, async () => {
      if (health.needsProbe()) await this.#probe();
      return CHECK_MS;
    });
  }

  async report(): Promise<Pick<WriterReport, 'space' | 'disk'>> {
    const { host, health, catalog, blobs } = this.#options;
    if (this.#overdue === 0) await this.#measureInTime();
    const { otherBytes, ...measured } = this.#measured;
    const space = blobs.space();
    const metadataBytes = space.metadataBytes + catalog.sizeBytes() + otherBytes;
    const disk = health.report();
    if (disk?.state !== this.#loggedState) {
      if (disk) host.log.warn(disk, 'the disk is unhealthy');
      else host.log.info({}, 'the disk is healthy again');
      this.#loggedState = disk?.state;
    }
    return { space: { ...space, ...measured, metadataBytes }, disk };
  }

  close(): Promise<void> {
    return this.#task.stop();
  }

  #measureInTime(): Promise<void> {
    return new Promise((resolve, reject) => {
      let late = false;
      const cancel = this.#options.host.clock.after(MEASURE_MS, () => {
        late = true;
        this.#overdue++;
        resolve();
      });
      this.#measure()
        .catch(rethrowUnlessDiskFault)
        .finally(() => (late ? this.#overdue-- : cancel()))
        .then(resolve, reject);
    });
  }

  async #measure(): Promise<void> {
    const { host, volume, ledger } = this.#options;
    const [{ freeBytes }, awaitingUnlinkBytes, otherBytes] = await Promise.all([
      host.fs.space(volume),
      ledger.awaitingUnlinkBytes(),
      bookkeepingBytes(host.fs, volume),
    ]);
    this.#measured = { freeBytes, awaitingUnlinkBytes, otherBytes };
  }

  async #probe(): Promise<void> {
    const { host, volume, health } = this.#options;
    const path = join(volume, 'probe.tmp');
    const startedAtMs = host.clock.monotonicMs();
    try {
      await withFile(host.fs, path, 'create', async (file) => {
        await file.write([PROBE], 0);
        await file.sync();
      }).finally(() => host.fs.unlink(path));
      health.noteProbePassed(startedAtMs);
    } catch (error) {
      rethrowUnlessDiskFault(error);
    }
  }
}

/** `DiskHealth` has already recorded a disk fault, and the next report includes it. */
function rethrowUnlessDiskFault(error: unknown): void {
  if (!diagnose(error)) throw error;
}

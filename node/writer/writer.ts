// The writer of one node, put together: two engines, replication over them, and GC jobs. It obeys directives,
// answers its peers and reports. HTTP, the bus and the process around it are elsewhere.

import { isDeepStrictEqual } from 'node:util';
import { featureLevelOf, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { supersedes, type WriterDirective, type WriterReport } from '../../common/messages.js';
import { Mutex } from '../../common/mutex.js';
import { Throttle } from '../../common/throttle.js';
import type { Worker } from '../../common/worker.js';
import { Catalog, type CatalogTuning } from '../catalog/catalog.js';
import { DiskHealth } from '../disk/health.js';
import type { Host } from '../disk/host.js';
import { watchedFileSystem } from '../disk/watched-file-system.js';
import { GcJobs } from '../gc/jobs.js';
import { DB, type HashstoreTuning } from '../hashstore/db.js';
import { openLedger } from '../receipts/ledger.js';
import type { Coordinator } from '../replication/coordinator.js';
import type { Network, Packet } from '../replication/network.js';
import type { Counters } from '../replication/parts.js';
import type { View } from '../replication/placement.js';
import { Replica } from '../replication/replica.js';
import { DirectiveFile, type SavedDirective } from './directive-file.js';
import { DiskMonitor } from './disk-monitor.js';
import { claimVolume, damagedBookmarks, lockVolume } from './volume.js';

export interface WriterOptions {
  host: Host;
  volume: string;
  node: string;
  network: Network;
  /** For a caller that wants to know of the disk while the volume is being opened. */
  health?: DiskHealth;
  tuning?: { catalog?: Partial<CatalogTuning>; hashstore?: Partial<HashstoreTuning> };
}

/** The process around the writer adds who is speaking, and when. */
export type WriterState = Omit<
  WriterReport,
  'version' | 'role' | 'node' | 'pid' | 'startedAtMs' | 'sentAtMs' | 'url' | 'peerUrl'
>;

interface Assembly {
  catalog: Catalog;
  blobs: DB;
  replica: Replica;
  jobs: GcJobs;
  directives: DirectiveFile;
  monitor: DiskMonitor;
  workers: ReadonlySet<Worker>;
  /** Those that are not replication's, as they were found at the start. */
  damagedBookmarks: string[];
  compactionThrottle: Throttle;
  close(): Promise<void>;
}

export class Writer {
  /** Called when there is news to report. */
  onChange: () => void = () => undefined;
  readonly coordinator: Coordinator;
  readonly catalog: Catalog;
  readonly blobs: DB;
  readonly jobs: GcJobs;
  readonly counters: Readonly<Counters>;
  /** The background work of all its parts. */
  readonly workers: ReadonlySet<Worker>;
  readonly #options: WriterOptions;
  readonly #assembly: Assembly;
  readonly #obeying = new Mutex();
  #inForce: SavedDirective | undefined;
  #problem: string | undefined;

  static async open(options: WriterOptions): Promise<Writer> {
    const { volume, node, network, tuning, health = new DiskHealth(options.host.clock) } = options;
    const workers = new Set<Worker>();
    const host = { ...options.host, fs: watchedFileSystem(options.host.fs, health), workers };
    const closers: (() => unknown)[] = [await lockVolume(host.fs, volume)];
    const opened = <T extends { close(): unknown }>(part: T): T => {
      closers.unshift(() => part.close());
      return part;
    };
    const close = async (): Promise<void> => {
      for (const closer of closers.splice(0)) {
        await Promise.resolve(closer()).catch((err: unknown) =>
          host.log.error({ err }, 'a part failed to close'),
        );
      }
    };
    try {
      // A predecessor that was killed may have left a name unsynced, and this one is about to act on it.
      await host.fs.syncDirectory(volume);
      const directives = await DirectiveFile.open(host.fs, volume);
      const damaged = await damagedBookmarks(host.fs, volume);
      const throttle = new Throttle(host.clock);
      const engines = await claimVolume(host.fs, volume, node, async () => {
        const ledger = opened(await openLedger(host, volume));
        const catalog = opened(
          await Catalog.open({ host, volume, ledger, throttle, tuning: tuning?.catalog }),
        );
        const blobs = opened(await DB.open({ host, volume, ledger, throttle, tuning: tuning?.hashstore }));
        return { ledger, catalog, blobs };
      });
      const replica = opened(await Replica.open({ host, volume, node, network, ...engines }));
      const jobs = opened(await GcJobs.open({ host, volume, ...engines, node: replica }));
      const monitor = opened(new DiskMonitor({ host, volume, health, ...engines }));
      const writer = new Writer(options, {
        ...engines,
        replica,
        jobs,
        directives,
        monitor,
        workers,
        damagedBookmarks: damaged,
        compactionThrottle: throttle,
        close,
      });
      if (directives.saved) await writer.#enforce(directives.saved);
      return writer;
    } catch (error) {
      await close();
      throw error;
    }
  }

  private constructor(options: WriterOptions, assembly: Assembly) {
    this.#options = options;
    this.#assembly = assembly;
    ({ catalog: this.catalog, blobs: this.blobs, jobs: this.jobs, workers: this.workers } = assembly);
    ({ coordinator: this.coordinator, counters: this.counters } = assembly.replica);
    assembly.replica.onChange = assembly.jobs.onChange = () => this.onChange();
  }

  /** It has a layout, so it can take requests. */
  ready(): boolean {
    return this.#inForce !== undefined;
  }

  answer(packet: Packet): Promise<Packet> {
    return this.#assembly.replica.answer(packet);
  }

  obey({ job, ...directive }: WriterDirective): Promise<void> {
    return this.#obeying.run(async () => {
      const { volume, node } = this.#options;
      const last = this.#assembly.directives.saved;
      if (directive.node !== node) return;
      if (last && last.clusterId !== directive.clusterId) {
        this.#problem = `${volume} belongs to cluster ${last.clusterId}, not to ${directive.clusterId}: mount the right volume, or an empty one`;
        return this.onChange();
      }
      if (!supersedes(directive, last)) return;
      const level = featureLevelOf(directive);
      if (level > MAX_FEATURE_LEVEL) {
        throw new Error(`it is too old for feature level ${level}, and must be upgraded`);
      }
      this.#problem = undefined;
      const { retention, restore } = directive;
      const before = this.#inForce;
      // A job that went by the old rules must be over before a restore looks for what is in trash.
      if (!isDeepStrictEqual([retention, restore], [before?.retention, before?.restore])) {
        await this.jobs.follow({ retention, restore });
      }
      if (!last && restore) await this.#assembly.replica.skipRestore(restore);
      await this.#enforce(directive);
      await this.jobs.follow({ job, retention, restore });
      if (!isDeepStrictEqual(before, directive)) this.onChange();
    });
  }

  /** Answers also while the disk hangs or fails. */
  async report(): Promise<WriterState> {
    const { monitor, replica } = this.#assembly;
    // Before the space is measured, so that a job that is done never comes with figures from before its end.
    const state: Omit<WriterState, 'space'> = {
      problem: this.#problem,
      directive: this.#inForce && withoutPeers({ ...this.#inForce, ...replica.view }),
      maxFeatureLevel: MAX_FEATURE_LEVEL,
      job: this.jobs.report(),
      ...replica.report(),
    };
    const damaged = [...this.#assembly.damagedBookmarks, ...(state.damagedBookmarks ?? [])];
    return {
      ...state,
      ...(damaged.length > 0 && { damagedBookmarks: damaged }),
      ...(await monitor.report()),
    };
  }

  close(): Promise<void> {
    return this.#obeying.run(() => this.#assembly.close());
  }

  async #enforce(directive: SavedDirective): Promise<void> {
    const { replica, directives, compactionThrottle } = this.#assembly;
    compactionThrottle.bytesPerSecond = directive.compactionBytesPerSecond;
    await replica.follow(directive, (view: View) => directives.save({ ...directive, ...view }));
    this.#inForce = directive;
  }
}

function withoutPeers({ peers: _peers, ...rest }: SavedDirective): WriterState['directive'] {
  return rest;
}

// The writer of one node, put together: two engines, replication over them, and GC jobs. It obeys directives,
// answers its peers and reports. HTTP, the bus and the process around it are elsewhere.

import { isDeepStrictEqual } from 'node:util';
import { featureLevelOf, MAX_FEATURE_LEVEL } from '../../common/feature-level.js';
import { supersedes, type WriterDirective, type WriterReport } from '../../common/bus/messages.js';
import { Mutex } from '../../common/async/mutex.js';
import { Throttle } from '../../common/async/throttle.js';
import type { BackgroundTask } from '../../common/async/background-task.js';
import { Catalog, type CatalogTuning } from '../catalog/catalog.js';
import { DiskHealth } from '../disk/disk-health.js';
import type { Host } from '../disk/host.js';
import { monitoredFileSystem } from '../disk/monitored-file-system.js';
import { GcJobRunner } from '../gc/job-runner.js';
import { HashstoreEngine, type HashstoreTuning } from '../hashstore/engine.js';
import { openLedger } from '../receipts/ledger.js';
import type { Network, Packet } from '../replication/cluster/network.js';
import type { ClusterView } from '../replication/cluster/placement.js';
import type { Coordinator } from '../replication/coordinator/coordinator.js';
import { Replica } from '../replication/replica.js';
import type { ReplicationCounters } from '../replication/replica-context.js';
import { DirectiveFile, type SavedDirective } from './directive-file.js';
import { DiskMonitor } from './disk-monitor.js';
import { RetentionPreview } from './retention-preview.js';
import { claimVolume, damagedBookmarks, lockVolume } from './volume.js';

export interface WriterOptions {
  host: Host;
  volume: string;
  node: string;
  network: Network;
  /** For a caller that wants to know of the disk while the volume is being opened. */
  health?: DiskHealth;
  tuning?: {
    catalog?: Partial<CatalogTuning>;
    hashstore?: Partial<HashstoreTuning>;
    maxBlobBytes?: number;
    minPartBytes?: number;
  };
}

/** The writer's part of a report. The process adds its identity and the time. */
export type WriterState = Omit<
  WriterReport,
  'version' | 'role' | 'node' | 'pid' | 'startedAtMs' | 'sentAtMs' | 'url' | 'peerUrl'
>;

interface WriterComponents {
  catalog: Catalog;
  blobs: HashstoreEngine;
  replica: Replica;
  jobs: GcJobRunner;
  previews: RetentionPreview;
  directives: DirectiveFile;
  monitor: DiskMonitor;
  tasks: ReadonlySet<BackgroundTask>;
  /** GC's state files that were damaged at the start. Replication reports its own. */
  damagedBookmarks: string[];
  compactionThrottle: Throttle;
  close(): Promise<void>;
}

export class Writer {
  /** Called when there is news to report. */
  onChange: () => void = () => undefined;
  readonly coordinator: Coordinator;
  readonly catalog: Catalog;
  readonly blobs: HashstoreEngine;
  readonly jobs: GcJobRunner;
  readonly counters: Readonly<ReplicationCounters>;
  /** The background work of all its parts. */
  readonly tasks: ReadonlySet<BackgroundTask>;
  readonly #options: WriterOptions;
  readonly #components: WriterComponents;
  readonly #applyingDirective = new Mutex();
  #inForce: SavedDirective | undefined;
  #problem: string | undefined;

  static async open(options: WriterOptions): Promise<Writer> {
    const { volume, node, network, tuning, health = new DiskHealth(options.host.clock) } = options;
    const tasks = new Set<BackgroundTask>();
    const host = { ...options.host, fs: monitoredFileSystem(options.host.fs, health), tasks };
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
        const blobs = opened(
          await HashstoreEngine.open({ host, volume, ledger, throttle, tuning: tuning?.hashstore }),
        );
        return { ledger, catalog, blobs };
      });
      // Replication asks only once it has a directive, by when the writer exists.
      const keptSinceMs = (): number | undefined => writer.keptSinceMs;
      const replica = opened(
        await Replica.open({
          host,
          volume,
          node,
          network,
          keptSinceMs,
          maxBlobBytes: tuning?.maxBlobBytes,
          minPartBytes: tuning?.minPartBytes,
          ...engines,
        }),
      );
      const jobs = opened(await GcJobRunner.open({ host, volume, ...engines, node: replica }));
      const previews = opened(new RetentionPreview(host, replica.coordinator));
      const monitor = opened(new DiskMonitor({ host, volume, health, ...engines }));
      const writer: Writer = new Writer(options, {
        ...engines,
        replica,
        jobs,
        previews,
        directives,
        monitor,
        tasks,
        damagedBookmarks: damaged,
        compactionThrottle: throttle,
        close,
      });
      if (directives.saved) await writer.#putInForce(directives.saved);
      return writer;
    } catch (error) {
      await close();
      throw error;
    }
  }

  private constructor(options: WriterOptions, components: WriterComponents) {
    this.#options = options;
    this.#components = components;
    ({ catalog: this.catalog, blobs: this.blobs, jobs: this.jobs, tasks: this.tasks } = components);
    ({ coordinator: this.coordinator, counters: this.counters } = components.replica);
    components.replica.onChange = components.jobs.onChange = () => this.onChange();
    components.previews.onChange = () => this.onChange();
  }

  /** Every state that an object has had since then is still there. Undefined until GC has run on some node. */
  get keptSinceMs(): number | undefined {
    return Math.max(this.jobs.keptSinceMs, this.#components.directives.saved?.keptSinceMs ?? 0) || undefined;
  }

  get s3Settings(): WriterDirective['s3'] {
    return this.#inForce?.s3;
  }

  /** It has a layout, so it can take requests. */
  ready(): boolean {
    return this.#inForce !== undefined;
  }

  answer(packet: Packet): Promise<Packet> {
    return this.#components.replica.answer(packet);
  }

  applyDirective({ job, folderRestore, preview, ...directive }: WriterDirective): Promise<void> {
    return this.#applyingDirective.run(async () => {
      const { volume, node } = this.#options;
      const last = this.#components.directives.saved;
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
      if (last?.keptSinceMs) directive.keptSinceMs = Math.max(last.keptSinceMs, directive.keptSinceMs ?? 0);
      const { retention, restore } = directive;
      const before = this.#inForce;
      // Abort a job that runs under the old retention or restore, before a restore scans the trash.
      if (!isDeepStrictEqual([retention, restore], [before?.retention, before?.restore])) {
        await this.jobs.follow({ retention, restore });
      }
      if (!last && restore) await this.#components.replica.skipRestore(restore);
      await this.#putInForce(directive);
      await this.jobs.follow({ job, retention, restore });
      this.#components.previews.follow(preview);
      this.#components.replica.restoreFolder(folderRestore);
      if (!isDeepStrictEqual(before, directive)) this.onChange();
    });
  }

  /** Answers also while the disk hangs or fails. */
  async report(): Promise<WriterState> {
    const { monitor, replica } = this.#components;
    // Read the job's state before measuring space, so that a finished job is never reported with older figures.
    const state: Omit<WriterState, 'space'> = {
      problem: this.#problem,
      directive: this.#inForce && withoutPeers({ ...this.#inForce, ...replica.view }),
      maxFeatureLevel: MAX_FEATURE_LEVEL,
      job: this.jobs.report(),
      preview: this.#components.previews.report(),
      keptSinceMs: this.keptSinceMs,
      ...replica.report(),
    };
    const damaged = [...this.#components.damagedBookmarks, ...(state.damagedBookmarks ?? [])];
    return {
      ...state,
      ...(damaged.length > 0 && { damagedBookmarks: damaged }),
      ...(await monitor.report()),
    };
  }

  close(): Promise<void> {
    return this.#applyingDirective.run(() => this.#components.close());
  }

  async #putInForce(directive: SavedDirective): Promise<void> {
    const { replica, directives, compactionThrottle } = this.#components;
    compactionThrottle.bytesPerSecond = directive.compactionBytesPerSecond;
    await replica.follow(directive, (view: ClusterView) => directives.save({ ...directive, ...view }));
    this.#inForce = directive;
  }
}

function withoutPeers({ peers: _peers, ...rest }: SavedDirective): WriterState['directive'] {
  return rest;
}

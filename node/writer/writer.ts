// The writer of one node, put together: two engines, replication over them, and GC jobs. It obeys directives,
// answers its peers and reports. HTTP, the bus and the process around it are elsewhere.

import { isDeepStrictEqual } from 'node:util';
import { supersedes, type WriterDirective, type WriterReport } from '../../common/messages.js';
import { Mutex } from '../../common/mutex.js';
import { Throttle } from '../../common/throttle.js';
import { Catalog, type CatalogTuning } from '../catalog/catalog.js';
import type { Host } from '../disk/host.js';
import { GcJobs } from '../gc/jobs.js';
import { DB, type HashstoreTuning } from '../hashstore/db.js';
import { openLedger } from '../receipts/ledger.js';
import type { Coordinator } from '../replication/coordinator.js';
import type { Network, Packet } from '../replication/network.js';
import type { Counters } from '../replication/parts.js';
import type { View } from '../replication/placement.js';
import { Replica } from '../replication/replica.js';
import { DirectiveFile, type SavedDirective } from './directive-file.js';
import { bookkeepingBytes, claimVolume, lockVolume } from './volume.js';

export interface WriterOptions {
  host: Host;
  volume: string;
  node: string;
  network: Network;
  tuning?: { catalog?: Partial<CatalogTuning>; hashstore?: Partial<HashstoreTuning> };
}

/** The process around the writer adds who is speaking, and when. */
export type WriterState = Omit<
  WriterReport,
  'version' | 'role' | 'node' | 'pid' | 'startedAtMs' | 'sentAtMs' | 'url' | 'peerUrl'
>;

interface Assembly {
  ledger: Awaited<ReturnType<typeof openLedger>>;
  catalog: Catalog;
  blobs: DB;
  replica: Replica;
  jobs: GcJobs;
  directives: DirectiveFile;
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
  readonly #options: WriterOptions;
  readonly #assembly: Assembly;
  readonly #obeying = new Mutex();
  #inForce: SavedDirective | undefined;
  #problem: string | undefined;

  static async open(options: WriterOptions): Promise<Writer> {
    const { host, volume, node, network, tuning } = options;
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
      const writer = new Writer(options, {
        ...engines,
        replica,
        jobs,
        directives,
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
    ({ catalog: this.catalog, blobs: this.blobs, jobs: this.jobs } = assembly);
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

  async report(): Promise<WriterState> {
    const { host, volume } = this.#options;
    const { ledger, replica } = this.#assembly;
    // Before the space is measured, so that a job that is done never comes with figures from before its end.
    const state = {
      problem: this.#problem,
      directive: this.#inForce && withoutPeers({ ...this.#inForce, layout: replica.layout }),
      job: this.jobs.report(),
      ...replica.report(),
    };
    const [{ freeBytes }, awaitingUnlinkBytes, otherBytes] = await Promise.all([
      host.fs.space(volume),
      ledger.awaitingUnlinkBytes(),
      bookkeepingBytes(host.fs, volume),
    ]);
    const space = this.blobs.space();
    const metadataBytes = space.metadataBytes + this.catalog.sizeBytes() + otherBytes;
    return { ...state, space: { ...space, metadataBytes, awaitingUnlinkBytes, freeBytes } };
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

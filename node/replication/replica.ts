// Replication on one node, put together: the coordinator of its clients' requests, the owner that answers
// other nodes, and the background work that keeps its copy whole.

import { Mutex } from '../../common/async/mutex.js';
import { Throttle } from '../../common/async/throttle.js';
import type { FolderRestore, Restore, WriterDirective, WriterReport } from '../../common/bus/messages.js';
import type { Row, RowId } from '../catalog/rows/row.js';
import type { PartitionState } from '../disk/partition-state.js';
import { MAX_BLOB_BYTES } from '../hashstore/table/blob-record.js';
import { BlobLeases } from './blobs/blob-leases.js';
import { copyMissingBlobs, isLost } from './blobs/blob-transfer.js';
import { ChunkPool } from './blobs/chunk-pool.js';
import { LifecyclePass } from './buckets/lifecycle.js';
import { RowCache } from './buckets/row-cache.js';
import { ClusterClock } from './cluster/cluster-clock.js';
import type { Network, Packet } from './cluster/network.js';
import { Ownership, type SaveView } from './cluster/ownership.js';
import type { ClusterView } from './cluster/placement.js';
import { RpcEndpoint } from './cluster/rpc-endpoint.js';
import { Coordinator } from './coordinator/coordinator.js';
import { Proposer } from './coordinator/proposer.js';
import { QuorumRows } from './coordinator/quorum-rows.js';
import type { CoordinatorServices } from './coordinator/services.js';
import { IncomingBlobs } from './owner/incoming-blobs.js';
import { LocalWrites } from './owner/local-writes.js';
import { PromiseTable } from './owner/promise-table.js';
import { ownerHandlers } from './owner/rpc-handlers.js';
import { FolderRestorer } from './past/folder-restorer.js';
import { Backfill } from './repair/backfill.js';
import { BlobHealer, DAMAGE_FORMAT } from './repair/blob-healer.js';
import { Bookmarks } from './repair/bookmarks.js';
import { RepairScheduler } from './repair/repair-scheduler.js';
import { SCRUB_FORMAT, Scrubber, type ScrubPosition } from './repair/scrubber.js';
import type { ReplicaContext, ReplicationCounters } from './replica-context.js';
import { RESTORED_FORMAT, Restorer } from './restore/restorer.js';

type ReplicaOptions = Pick<ReplicaContext, 'host' | 'volume' | 'catalog' | 'blobs'> & {
  node: string;
  network: Network;
  keptSinceMs?: ReplicaContext['keptSinceMs'];
  maxBlobBytes?: number;
  minPartBytes?: number;
};

/** Where the background work left off. */
interface Saved {
  restored: WriterReport['restored'];
  damage: RowId[] | undefined;
  scrub: ScrubPosition | undefined;
  backfillAboveMicros: number | undefined;
}

export class Replica {
  onChange: () => void = () => undefined;
  readonly coordinator: Coordinator;
  readonly counters: ReplicationCounters;
  readonly #context: ReplicaContext;
  readonly #services: CoordinatorServices;
  readonly #localWrites: LocalWrites;
  readonly #incoming: IncomingBlobs;
  readonly #leases: BlobLeases;
  readonly #backfill: Backfill;
  readonly #healer: BlobHealer;
  readonly #repair: RepairScheduler;
  readonly #restorer: Restorer;
  readonly #folderRestorer: FolderRestorer;
  readonly #scrub: Scrubber;

  static async open(options: ReplicaOptions): Promise<Replica> {
    const { host, volume, catalog, blobs, node, network, keptSinceMs = () => undefined } = options;
    const ownership = await Ownership.open(host.fs, volume, node);
    const bookmarks = new Bookmarks(host, volume);
    const peers = new RpcEndpoint(host, network, ownership);
    const counters = {
      quorumFailures: 0,
      repairedRows: 0,
      repairedBytes: 0,
      scrubbedBytes: 0,
      healedBlobs: 0,
      writeConflicts: 0,
      repeatedRows: 0,
      degradedReads: 0,
    };
    const repairThrottle = new Throttle(host.clock);
    const chunks = new ChunkPool();
    const context = {
      host,
      volume,
      catalog,
      blobs,
      bookmarks,
      ownership,
      promises: new PromiseTable(ownership, host.clock, catalog.highestMicros),
      peers,
      chunks,
      counters,
      repairThrottle,
      keptSinceMs,
      maxBlobBytes: options.maxBlobBytes ?? MAX_BLOB_BYTES,
      minPartBytes: options.minPartBytes,
    };
    const saved: Saved = {
      restored: await bookmarks.read(RESTORED_FORMAT),
      damage: await bookmarks.read(DAMAGE_FORMAT),
      scrub: await bookmarks.read(SCRUB_FORMAT),
      backfillAboveMicros: await Backfill.readBookmark(context),
    };
    // Only a new pass of the scrub finds again what the list of damage held.
    if (bookmarks.damaged.has(DAMAGE_FORMAT.kind)) saved.scrub = undefined;
    return new Replica(context, saved);
  }

  private constructor(context: ReplicaContext, saved: Saved) {
    const onChange = (): void => this.onChange();
    const rows = new QuorumRows(context);
    const proposer = new Proposer(context, rows);
    const rowCache = new RowCache(context, proposer);
    const services = (this.#services = {
      rows,
      proposer,
      rowCache,
      clusterClock: new ClusterClock(context),
      longChains: new Mutex(),
    });
    const copyBlobs = (row: Row, signal: AbortSignal): Promise<void> => this.#copyBlobs(row, signal);
    const backfill = (this.#backfill = new Backfill(context, saved.backfillAboveMicros, copyBlobs));
    const localWrites = (this.#localWrites = new LocalWrites(context, backfill));
    const incoming = (this.#incoming = new IncomingBlobs(context));
    const leases = (this.#leases = new BlobLeases(context));
    const healer = (this.#healer = new BlobHealer(context, localWrites, backfill, saved.damage));
    const repair = (this.#repair = new RepairScheduler(context, { localWrites, healer, backfill }, onChange));
    this.#restorer = new Restorer(context, { ...services, repair, onChange }, saved.restored);
    this.#folderRestorer = new FolderRestorer(context, services, onChange);
    this.#scrub = new Scrubber(context, healer, saved.scrub);
    this.#context = context;
    this.coordinator = new Coordinator(context, services);
    this.counters = context.counters;
    context.peers.serve(
      ownerHandlers(context, { localWrites, incoming, leases, backfill, healer, repair, rowCache }),
    );
    context.ownership.onView = () => repair.wake();
  }

  /** It may be ahead of the last directive's, if another node passed it on. */
  get view(): ClusterView {
    return this.#context.ownership.placement.view;
  }

  answer(packet: Packet): Promise<Packet> {
    return this.#context.peers.answer(packet);
  }

  async follow(directive: WriterDirective, saveView: SaveView): Promise<void> {
    const { ownership, repairThrottle } = this.#context;
    const { layout, peers, featureLevel, restore, retention } = directive;
    ownership.clusterId = directive.clusterId;
    await ownership.follow({ layout, peers, featureLevel }, saveView);
    ownership.latestRestore = restore?.number ?? 0;
    this.#context.trashDays = retention.trashDays;
    repairThrottle.bytesPerSecond = directive.repairBytesPerSecond;
    this.#restorer.follow(restore, retention);
    this.coordinator.past.trashDays = retention.trashDays;
  }

  restoreFolder(request: FolderRestore | undefined): void {
    this.#folderRestorer.follow(request, this.coordinator.past.trashDays);
  }

  skipRestore(restore: Restore): Promise<void> {
    return this.#restorer.skip(restore);
  }

  report(): Pick<
    WriterReport,
    'sync' | 'restored' | 'restoreWaitingFor' | 'folderRestore' | 'damage' | 'damagedBookmarks'
  > {
    const { damaged } = this.#context.bookmarks;
    return {
      sync: this.#repair.report(),
      ...this.#restorer.report(),
      folderRestore: this.#folderRestorer.report(),
      damage: this.#healer.report(),
      damagedBookmarks: damaged.size > 0 ? [...damaged] : undefined,
    };
  }

  /** Why no GC job may run now. Blobs whose rows are yet to be copied here would look like orphans. */
  unavailableReason(): string | undefined {
    const { ownership, catalog } = this.#context;
    if (catalog.damaged.length > 0) return 'its catalog is damaged';
    if (!ownership.placed || ownership.unsynced.length > 0) return 'it is still resyncing';
    return this.#restorer.pending ? 'it is applying a restore' : undefined;
  }

  applyLifecycle(timeMs: number, signal: AbortSignal): Promise<void> {
    return new LifecyclePass(this.#context, this.#services, this.coordinator, signal).run(timeMs);
  }

  settle(signal: AbortSignal): Promise<void> {
    return this.#repair.settle(signal);
  }

  partitions(): PartitionState {
    return this.#context.ownership.partitions;
  }

  isFirstOwner(partition: number): boolean {
    const { placement } = this.#context.ownership;
    return placement.readers(partition)[0] === placement.self;
  }

  blobsInFlight(): string[] {
    return [...this.#incoming.keys(), ...this.#localWrites.blobsInFlight()];
  }

  async close(): Promise<void> {
    this.#context.peers.serve(undefined);
    await Promise.all(
      [this.#repair, this.#restorer, this.#folderRestorer, this.#scrub, this.#healer, this.#backfill].map(
        (task) => task.stop(),
      ),
    );
    this.#leases.close();
    await Promise.all([this.#incoming.close(), this.#localWrites.drain()]);
    // If this fails, the next start only takes a higher seal than it needs to.
    await this.#context.promises.close().catch(() => undefined);
  }

  async #copyBlobs(row: Row, signal: AbortSignal): Promise<void> {
    const context = this.#context;
    const options = { throttle: context.repairThrottle, signal };
    try {
      await this.#localWrites.protectFromGc([row], () =>
        copyMissingBlobs(context, context.ownership.placement, row, options),
      );
    } catch (error) {
      if (!isLost(error)) throw error;
      this.#healer.suspect(row);
    }
  }
}

// Replication on one node, put together: the coordinator of its clients' requests, the owner that answers
// other nodes, and the background work that keeps its copy whole.

import type { Restore, WriterDirective, WriterReport } from '../../common/messages.js';
import { Throttle } from '../../common/throttle.js';
import type { Partitions } from '../disk/partitions.js';
import type { Row, RowId } from '../catalog/row.js';
import { Backfill } from './backfill.js';
import { BlobLeases } from './blob-leases.js';
import { copyBlob, isLost } from './blob-transfer.js';
import { Bookmarks } from './bookmarks.js';
import { ChunkPool } from './chunk-pool.js';
import { Coordinator } from './coordinator.js';
import { IncomingBlobs } from './incoming-blobs.js';
import { Intake } from './intake.js';
import { DAMAGE_FORMAT, Mender } from './mender.js';
import type { Network, Packet } from './network.js';
import { ownerHandlers } from './owner.js';
import { Ownership, type SaveView } from './ownership.js';
import type { Counters, Parts } from './parts.js';
import { Peers } from './peers.js';
import type { View } from './placement.js';
import { Promises } from './promises.js';
import { Proposer } from './proposer.js';
import { QuorumRows } from './quorum-rows.js';
import { Repair } from './repair.js';
import { RESTORED_FORMAT, Restorer } from './restorer.js';
import { Scrub, SCRUB_FORMAT, type ScrubPosition } from './scrub.js';

type ReplicaOptions = Pick<Parts, 'host' | 'volume' | 'catalog' | 'blobs'> & {
  node: string;
  network: Network;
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
  readonly counters: Counters;
  readonly #parts: Parts;
  readonly #intake: Intake;
  readonly #incoming: IncomingBlobs;
  readonly #leases: BlobLeases;
  readonly #backfill: Backfill;
  readonly #mender: Mender;
  readonly #repair: Repair;
  readonly #restorer: Restorer;
  readonly #scrub: Scrub;

  static async open({ host, volume, catalog, blobs, node, network }: ReplicaOptions): Promise<Replica> {
    const ownership = await Ownership.open(host.fs, volume, node);
    const bookmarks = new Bookmarks(host, volume);
    const peers = new Peers(host, network, ownership);
    const counters = {
      quorumFailures: 0,
      repairedRows: 0,
      repairedBytes: 0,
      scrubbedBytes: 0,
      mendedBlobs: 0,
      writeConflicts: 0,
      repeatedRows: 0,
      degradedReads: 0,
    };
    const repairThrottle = new Throttle(host.clock);
    const chunks = new ChunkPool();
    const parts = {
      host,
      volume,
      catalog,
      blobs,
      bookmarks,
      ownership,
      promises: new Promises(ownership, () => host.clock.nowMs(), catalog.highestMicros),
      peers,
      chunks,
      counters,
      repairThrottle,
    };
    const saved: Saved = {
      restored: await bookmarks.read(RESTORED_FORMAT),
      damage: await bookmarks.read(DAMAGE_FORMAT),
      scrub: await bookmarks.read(SCRUB_FORMAT),
      backfillAboveMicros: await Backfill.readBookmark(parts),
    };
    // Only a new pass of the scrub finds again what the list of damage held.
    if (bookmarks.damaged.has(DAMAGE_FORMAT.kind)) saved.scrub = undefined;
    return new Replica(parts, saved);
  }

  private constructor(parts: Parts, saved: Saved) {
    const onChange = (): void => this.onChange();
    const rows = new QuorumRows(parts);
    const proposer = new Proposer(parts, rows);
    const copyBlobs = (row: Row, signal: AbortSignal): Promise<void> => this.#copyBlobs(row, signal);
    const backfill = (this.#backfill = new Backfill(parts, saved.backfillAboveMicros, copyBlobs));
    const intake = (this.#intake = new Intake(parts, backfill));
    const incoming = (this.#incoming = new IncomingBlobs(parts));
    const leases = (this.#leases = new BlobLeases(parts));
    const mender = (this.#mender = new Mender(parts, intake, backfill, saved.damage));
    const repair = (this.#repair = new Repair(parts, { intake, mender, backfill }, onChange));
    this.#restorer = new Restorer(parts, { proposer, repair, onChange }, saved.restored);
    this.#scrub = new Scrub(parts, mender, saved.scrub);
    this.#parts = parts;
    this.coordinator = new Coordinator(parts, rows, proposer);
    this.counters = parts.counters;
    parts.peers.serve(ownerHandlers(parts, { intake, incoming, leases, backfill, mender, repair }));
    parts.ownership.onView = () => repair.wake();
  }

  /** It may be ahead of the last directive's, if another node passed it on. */
  get view(): View {
    return this.#parts.ownership.placement.view;
  }

  answer(packet: Packet): Promise<Packet> {
    return this.#parts.peers.answer(packet);
  }

  async follow(directive: WriterDirective, saveView: SaveView): Promise<void> {
    const { ownership, repairThrottle } = this.#parts;
    const { layout, peers, featureLevel, restore, retention } = directive;
    ownership.clusterId = directive.clusterId;
    await ownership.follow({ layout, peers, featureLevel }, saveView);
    ownership.latestRestore = restore?.number ?? 0;
    repairThrottle.bytesPerSecond = directive.repairBytesPerSecond;
    this.#restorer.follow(restore, retention);
  }

  skipRestore(restore: Restore): Promise<void> {
    return this.#restorer.skip(restore);
  }

  report(): Pick<WriterReport, 'sync' | 'restored' | 'restoreWaitingFor' | 'damage' | 'damagedBookmarks'> {
    const { damaged } = this.#parts.bookmarks;
    return {
      sync: this.#repair.report(),
      ...this.#restorer.report(),
      damage: this.#mender.report(),
      damagedBookmarks: damaged.size > 0 ? [...damaged] : undefined,
    };
  }

  /** Why no GC job may run now. Blobs whose rows are yet to be copied here would look like orphans. */
  obstacle(): string | undefined {
    const { ownership, catalog } = this.#parts;
    if (catalog.damaged.length > 0) return 'its catalog is damaged';
    if (!ownership.placed || ownership.unsynced.length > 0) return 'it is still resyncing';
    return this.#restorer.pending ? 'it is applying a restore' : undefined;
  }

  settle(signal: AbortSignal): Promise<void> {
    return this.#repair.settle(signal);
  }

  partitions(): Partitions {
    return this.#parts.ownership.partitions;
  }

  blobsInFlight(): string[] {
    return [...this.#incoming.keys(), ...this.#intake.blobsInFlight()];
  }

  async close(): Promise<void> {
    this.#parts.peers.serve(undefined);
    await Promise.all(
      [this.#repair, this.#restorer, this.#scrub, this.#mender, this.#backfill].map((worker) =>
        worker.stop(),
      ),
    );
    this.#leases.close();
    await Promise.all([this.#incoming.close(), this.#intake.drain()]);
    // If this fails, the next start only takes a higher seal than it needs to.
    await this.#parts.promises.close().catch(() => undefined);
  }

  async #copyBlobs(row: Row, signal: AbortSignal): Promise<void> {
    const parts = this.#parts;
    const options = { throttle: parts.repairThrottle, signal };
    try {
      await this.#intake.sparing([row], async () => {
        for (const blob of row.blobs) await copyBlob(parts, parts.ownership.placement, row, blob, options);
      });
    } catch (error) {
      if (!isLost(error)) throw error;
      this.#mender.suspect(row);
    }
  }
}

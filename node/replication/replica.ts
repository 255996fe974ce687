// Replication on one node, put together: the coordinator of its clients' requests, the owner that answers
// other nodes, and the background work that keeps its copy whole.

import type { Layout } from '../../common/layout.js';
import type { Restore, WriterDirective, WriterReport } from '../../common/messages.js';
import { Throttle } from '../../common/throttle.js';
import type { Partitions } from '../disk/partitions.js';
import { ChunkPool } from './chunk-pool.js';
import { Coordinator } from './coordinator.js';
import { IncomingBlobs } from './incoming-blobs.js';
import { Intake } from './intake.js';
import { Mender } from './mender.js';
import type { Network, Packet } from './network.js';
import { ownerHandlers } from './owner.js';
import { Ownership, type SaveView } from './ownership.js';
import type { Counters, Parts } from './parts.js';
import { Peers } from './peers.js';
import { QuorumRows } from './quorum-rows.js';
import { Repair } from './repair.js';
import { readRestored, Restorer } from './restorer.js';
import { Scrub } from './scrub.js';

type ReplicaOptions = Pick<Parts, 'host' | 'volume' | 'catalog' | 'blobs'> & {
  node: string;
  network: Network;
};

export class Replica {
  onChange: () => void = () => undefined;
  readonly coordinator: Coordinator;
  readonly counters: Counters;
  readonly #parts: Parts;
  readonly #intake: Intake;
  readonly #incoming: IncomingBlobs;
  readonly #mender: Mender;
  readonly #repair: Repair;
  readonly #restorer: Restorer;
  readonly #scrub: Scrub;

  static async open({ host, volume, catalog, blobs, node, network }: ReplicaOptions): Promise<Replica> {
    const ownership = await Ownership.open(host.fs, volume, node);
    const restored = await readRestored(host.fs, volume);
    const peers = new Peers(host, network, ownership);
    const counters = {
      quorumFailures: 0,
      repairedRows: 0,
      repairedBytes: 0,
      scrubbedBytes: 0,
      mendedBlobs: 0,
    };
    const repairThrottle = new Throttle(host.clock);
    return new Replica(
      { host, volume, catalog, blobs, ownership, peers, chunks: new ChunkPool(), counters, repairThrottle },
      restored,
    );
  }

  private constructor(parts: Parts, restored: WriterReport['restored']) {
    const onChange = (): void => this.onChange();
    const rows = new QuorumRows(parts);
    const intake = (this.#intake = new Intake(parts));
    const incoming = (this.#incoming = new IncomingBlobs(parts));
    const mender = (this.#mender = new Mender(parts, intake));
    const repair = (this.#repair = new Repair(parts, { intake, mender }, onChange));
    this.#restorer = new Restorer(parts, { rows, repair, onChange }, restored);
    this.#scrub = new Scrub(parts, mender);
    this.#parts = parts;
    this.coordinator = new Coordinator(parts, rows);
    this.counters = parts.counters;
    parts.peers.serve(ownerHandlers(parts, { intake, incoming, mender, repair }));
    parts.ownership.onView = () => repair.wake();
  }

  /** It may be ahead of the last directive's, if another node passed it on. */
  get layout(): Layout {
    return this.#parts.ownership.placement.view.layout;
  }

  answer(packet: Packet): Promise<Packet> {
    return this.#parts.peers.answer(packet);
  }

  async follow(directive: WriterDirective, saveView: SaveView): Promise<void> {
    const { ownership, repairThrottle } = this.#parts;
    const { layout, peers, restore, retention } = directive;
    ownership.clusterId = directive.clusterId;
    await ownership.follow({ layout, peers }, saveView);
    ownership.latestRestore = restore?.number ?? 0;
    repairThrottle.bytesPerSecond = directive.repairBytesPerSecond;
    this.#restorer.follow(restore, retention);
  }

  skipRestore(restore: Restore): Promise<void> {
    return this.#restorer.skip(restore);
  }

  report(): Pick<WriterReport, 'sync' | 'restored' | 'damage'> {
    return { sync: this.#repair.report(), restored: this.#restorer.restored, damage: this.#mender.report() };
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
      [this.#repair, this.#restorer, this.#scrub, this.#mender].map((worker) => worker.stop()),
    );
    await Promise.all([this.#incoming.close(), this.#intake.drain()]);
  }
}

// The faults that the guarantees make room for, and exactly what each of them excuses.

import { ownersOf, partitionOf } from '../../common/layout.js';
import type { RowAddress } from '../../node/catalog/rows/row.js';
import { overlap } from './history.js';
import type { Span } from './linearizability.js';
import type { SimulatedCluster } from './simulated-cluster.js';
import type { SimulatedNode } from './simulated-node.js';

/** A node goes by the others' clocks as it measured them up to this long ago. */
const CLUSTER_CLOCK_AGE_MS = 5500;

export class Harm {
  /** How far any clock has been from the true time. */
  maxSkewMs = 0;
  /** Nodes whose disk is full, gone, or from the past and not yet compared with the others. */
  readonly lostDisks = new Set<SimulatedNode>();
  /** Nodes that may have taken rows without their blobs. */
  readonly everLacking = new Set<SimulatedNode>();
  /** The nodes that never return. */
  readonly dead = new Set<SimulatedNode>();
  /** By name: when a quorum could miss an acknowledged write. */
  readonly stale = new Map<string, Span[]>();
  /** The partitions in which a quorum could ever miss one. An upload lies in the partition of its key. */
  readonly stalePartitions = new Set<number>();
  readonly #skews: (Span & { skewMs: number; node: SimulatedNode })[] = [];
  /** By SHA-256: whether no good copy may be left. */
  readonly #rotten = new Map<string, boolean>();

  constructor(readonly cluster: SimulatedCluster) {}

  /** Until the result is called. */
  setClock(node: SimulatedNode, skewMs: number) {
    const { time } = this.cluster.world;
    const span = { start: time.moment(), end: Infinity, skewMs, node };
    this.#skews.push(span);
    this.maxSkewMs = Math.max(this.maxSkewMs, Math.abs(skewMs));
    node.skewMs = skewMs;
    return () => {
      node.skewMs = 0;
      span.end = time.moment();
    };
  }

  skewsDuring(span: Span) {
    return this.#skews.filter((skew) => overlap(skew, span)).map(({ skewMs }) => skewMs);
  }

  /** The lowest and highest that the node's clock, or any, read in a span of which `trueMs` are the true times. */
  clockDuring(span: Span, trueMs: [number, number], node?: SimulatedNode): [number, number] {
    const skews = this.#skews
      .filter((skew) => overlap(skew, span) && (!node || skew.node === node))
      .map(({ skewMs }) => skewMs);
    return [trueMs[0] + Math.min(0, ...skews), trueMs[1] + Math.max(0, ...skews)];
  }

  clusterClockDuring({ start, end }: Span, trueMs: [number, number]) {
    return this.clockDuring({ start: start - CLUSTER_CLOCK_AGE_MS, end }, trueMs);
  }

  noteRot(sha256: string, hasGoodCopy: boolean) {
    this.#rotten.set(sha256, this.#rotten.has(sha256) || !hasGoodCopy);
  }

  /** A disk is lost or the owners change, and the good copy of what has rotted may go with it. */
  noteFewerCopies() {
    for (const sha256 of this.#rotten.keys()) this.#rotten.set(sha256, true);
  }

  get rotten() {
    return [...this.#rotten.keys()];
  }

  get lost() {
    return this.rotten.filter((sha256) => this.#rotten.get(sha256));
  }

  isPartitionStale({ name }: RowAddress) {
    return this.stalePartitions.has(partitionOf(name));
  }

  ownersOf({ name }: RowAddress) {
    const { nodes, status } = this.cluster;
    return status?.layout ? ownersOf(status.layout.current, partitionOf(name)).map((at) => nodes[at]!) : [];
  }

  /** Invariant 1 covers the loss of a minority of a partition's disks, and one that is still refilling is lost. */
  mayLoseDisk(loser: SimulatedNode, leastCopies = 3) {
    const { nodes, status } = this.cluster;
    const layout = status?.layout;
    if (!layout || layout.next || layout.current.replicationFactor < leastCopies) return false;
    const isWhole = ({ report }: SimulatedNode) =>
      report?.directive?.layout.number === layout.number &&
      report.sync.unsyncedPartitions === 0 &&
      !report.sync.lacksBlobs;
    return (
      this.lostDisks.size === 0 &&
      nodes.slice(0, layout.current.nodes).every((node) => node === loser || isWhole(node))
    );
  }
}

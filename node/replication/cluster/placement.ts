import { featureLevelOf, ORDERED_WRITES_LEVEL } from '../../../common/feature-level.js';
import {
  type Layout,
  majorityOf,
  nodeName,
  ownersOf,
  parseNodeName,
  type Topology,
} from '../../../common/layout.js';
import { ALL_PARTITIONS } from './partition-set.js';

/** What a node must know to find the others. Nodes pass it on, so a layout spreads without the operator. */
export interface ClusterView {
  layout: Layout;
  peers: Record<string, string>;
  featureLevel?: number;
}

/** One layout as one node sees it: whom to ask about a partition, and how many must answer. */
export class Placement {
  readonly view: ClusterView;
  readonly number: number;
  readonly featureLevel: number;
  readonly self: number;
  readonly #clusterName: string;
  readonly #writers: number[][] = [];
  readonly #others: number[][] = [];
  #owned: number[] | undefined;
  #neighbours: number[] | undefined;

  constructor(node: string, view: ClusterView) {
    this.view = view;
    this.number = view.layout.number;
    this.featureLevel = featureLevelOf(view);
    ({ clusterName: this.#clusterName, ordinal: this.self } = parseNodeName(node));
  }

  get changing(): boolean {
    return this.view.layout.next !== undefined;
  }

  get ordersWrites(): boolean {
    return this.featureLevel >= ORDERED_WRITES_LEVEL;
  }

  /** A majority of the current owners. While the layout changes, a write needs one of the next owners too. */
  get writeQuorum(): number {
    return majorityOf(this.view.layout.current.replicationFactor);
  }

  /** The fewest owners that are sure to meet every majority: a majority, unless the factor is even. */
  get readQuorum(): number {
    const { replicationFactor } = this.view.layout.current;
    return replicationFactor - majorityOf(replicationFactor) + 1;
  }

  /** The nodes of the layout in force, without those that are only joining. */
  get members(): number[] {
    return Array.from({ length: this.view.layout.current.nodes }, (_, node) => node);
  }

  nameOf(node: number): string {
    return nodeName(this.#clusterName, node);
  }

  readers(partition: number): readonly number[] {
    return ownersOf(this.view.layout.current, partition);
  }

  isReader(partition: number): boolean {
    return this.readers(partition).includes(this.self);
  }

  /** The partition's current owners, without this node. */
  others(partition: number): readonly number[] {
    return (this.#others[partition] ??= this.readers(partition).filter((node) => node !== this.self));
  }

  /** The nodes that this one repairs from. */
  get neighbours(): readonly number[] {
    return (this.#neighbours ??= [...new Set(this.owned.flatMap((partition) => this.others(partition)))]);
  }

  /** While the layout changes, the old owners and then the new. */
  writers(partition: number): readonly number[] {
    const { next } = this.view.layout;
    if (!next) return this.readers(partition);
    return (this.#writers[partition] ??= [
      ...new Set([...this.readers(partition), ...ownersOf(next, partition)]),
    ]);
  }

  /** The partitions that this node owns or is to own. */
  get owned(): readonly number[] {
    return (this.#owned ??= ALL_PARTITIONS.filter((partition) =>
      this.writers(partition).includes(this.self),
    ));
  }

  isWriteQuorum(partition: number, nodes: { has(node: number): boolean }): boolean {
    const { current, next } = this.view.layout;
    const hasMajority = (topology: Topology): boolean => {
      const owners = ownersOf(topology, partition);
      let count = 0;
      for (const node of owners) if (nodes.has(node)) count++;
      return count >= majorityOf(owners.length);
    };
    return hasMajority(current) && (!next || hasMajority(next));
  }
}

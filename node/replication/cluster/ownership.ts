// What this node owns and what it has promised: its layout, and for each partition a tenure, a watermark and
// whether it is in sync. Every change is on disk before anything acts on it.

import { isDeepStrictEqual } from 'node:util';
import { Mutex } from '../../../common/async/mutex.js';
import { featureLevelOf, FIRST_FEATURE_LEVEL, MAX_FEATURE_LEVEL } from '../../../common/feature-level.js';
import { partitionOf } from '../../../common/layout.js';
import { type StoredRow, versionMicros } from '../../catalog/rows/row.js';
import type { FileSystem } from '../../disk/file-system.js';
import { type PartitionState, readPartitions, writePartitions } from '../../disk/partition-state.js';
import { RequestError } from '../errors.js';
import {
  ALL_PARTITIONS,
  type PackedPartitionVersions,
  type PartitionMarks,
  PartitionVersions,
} from './partition-set.js';
import { type ClusterView, Placement } from './placement.js';
import { RpcError } from './rpc-schema.js';

/** Makes a view durable. It is in force only afterwards, so that a restart never goes back a layout. */
export type SaveView = (view: ClusterView) => Promise<void>;

/** A volume of release 0.1.0 has confirmed nothing. */
type OwnPartitions = PartitionState & { confirmedMicros: number[] };

interface Location {
  fs: FileSystem;
  volume: string;
  node: string;
}

export class Ownership {
  onView: () => void = () => undefined;
  clusterId = '';
  /** The number of the latest restore: it lifts every flag set under an earlier one. */
  latestRestore = 0;
  #partitions: OwnPartitions;
  #placement: Placement | undefined;
  #saveView: SaveView | undefined;
  readonly #location: Location;
  readonly #changes = new Mutex();
  /** Worked out once for each state of the partitions. */
  #unsynced: { of: PartitionState; placement: Placement; partitions: number[] } | undefined;
  #packed:
    | { of: PartitionState; watermarks: PackedPartitionVersions; confirmed: PackedPartitionVersions }
    | undefined;

  static async open(fs: FileSystem, volume: string, node: string): Promise<Ownership> {
    return new Ownership({ fs, volume, node }, await readPartitions(fs, volume));
  }

  private constructor(location: Location, partitions: PartitionState) {
    this.#location = location;
    // The promises that were in memory are gone, and none was above the ceiling.
    const sealMicros = Math.max(partitions.sealMicros, partitions.ceilingMicros ?? 0);
    this.#partitions = { confirmedMicros: ALL_PARTITIONS.map(() => 0), ...partitions, sealMicros };
  }

  get partitions(): Readonly<OwnPartitions> {
    return this.#partitions;
  }

  get placed(): boolean {
    return this.#placement !== undefined;
  }

  get placement(): Placement {
    if (this.#placement) return this.#placement;
    throw new RequestError(
      'unavailable',
      `${this.#location.node} is waiting for its first layout from the operator`,
    );
  }

  /** The partitions that this node owns or is to own, and does not yet count for. */
  get unsynced(): number[] {
    const { placement } = this;
    if (this.#unsynced?.of !== this.#partitions || this.#unsynced.placement !== placement) {
      const partitions = placement.owned.filter((partition) => !this.isInSync(partition));
      this.#unsynced = { of: this.#partitions, placement, partitions };
    }
    return this.#unsynced.partitions;
  }

  isInSync(partition: number): boolean {
    return this.#partitions.inSync[partition] === true;
  }

  tenureOf(partition: number): number {
    return this.#partitions.tenures[partition] ?? 0;
  }

  watermarkOf(partition: number): number {
    return this.#partitions.watermarksMicros[partition] ?? 0;
  }

  marksOf(partition: number): Required<PartitionMarks> {
    const { sealMicros, confirmedMicros } = this.#partitions;
    const watermarkMicros = this.watermarkOf(partition);
    return { sealMicros, watermarkMicros, confirmedMicros: confirmedMicros[partition] ?? 0 };
  }

  /** The marks of the partitions that this node is in sync for, as other nodes are told them. */
  packedMarks(): {
    sealMicros: number;
    watermarks: PackedPartitionVersions;
    confirmed: PackedPartitionVersions;
  } {
    const { sealMicros, watermarksMicros, confirmedMicros } = this.#partitions;
    if (this.#packed?.of !== this.#partitions) {
      const inSync = ALL_PARTITIONS.filter((partition) => this.isInSync(partition));
      const pack = (micros: number[]): PackedPartitionVersions =>
        new PartitionVersions(inSync, (at) => micros[at]!).pack();
      this.#packed = {
        of: this.#partitions,
        watermarks: pack(watermarksMicros),
        confirmed: pack(confirmedMicros),
      };
    }
    return { sealMicros, watermarks: this.#packed.watermarks, confirmed: this.#packed.confirmed };
  }

  /** False for a disowned row. */
  owns(row: StoredRow, partition = partitionOf(row.name)): boolean {
    return row.tenure === this.tenureOf(partition);
  }

  /** Whether the row counts as this node's vote for it. */
  hasAccepted(row: StoredRow): boolean {
    return !row.copied && versionMicros(row.version) > (this.#partitions.acceptedAboveMicros ?? 0);
  }

  expectLayout(number: number): void {
    const own = this.placement.number;
    if (own !== number) throw new RpcError('layout', `it has layout ${own}, not ${number}`);
  }

  /** From another node: its layout and feature level are taken if they are newer. */
  learn(view: ClusterView): Promise<void> {
    return this.#changes.run(async () => {
      const own = this.placement.view;
      if (view.layout.number <= own.layout.number && featureLevelOf(view) <= featureLevelOf(own)) return;
      await this.#place(mergeViews(view, own));
    });
  }

  /** From the operator, whose addresses are always the better ones. */
  follow(view: ClusterView, saveView: SaveView): Promise<void> {
    return this.#changes.run(() => {
      this.#saveView = saveView;
      return this.#place(mergeViews(this.#placement?.view ?? view, view));
    });
  }

  /** Edits a copy, and puts it in force once it is durable. An edit that returns false changed nothing. */
  update(edit: (partitions: OwnPartitions) => boolean): Promise<void> {
    return this.#changes.run(async () => {
      const edited = copyOf(this.#partitions);
      if (!edit(edited)) return;
      await writePartitions(this.#location.fs, this.#location.volume, edited);
      this.#partitions = edited;
    });
  }

  async #place(view: ClusterView): Promise<void> {
    const { fs, volume, node } = this.#location;
    const placement = new Placement(node, view);
    await this.#saveView?.(view);
    if (isDeepStrictEqual(view, this.#placement?.view)) return;
    if (this.#partitions.layoutNumber !== placement.number) {
      const adjusted = adjustToLayout(this.#partitions, placement);
      await writePartitions(fs, volume, adjusted);
      this.#partitions = adjusted;
    }
    this.#placement = placement;
    this.onView();
  }
}

/** The newer layout and the higher feature level of the two, and the addresses of the second where both have one. */
function mergeViews(first: ClusterView, second: ClusterView): ClusterView {
  // An operator of release 0.1.0 repeats a layout without its domains. Under one number the owners must never change.
  const hasDomains = (first.layout.current.domains ?? first.layout.next?.domains) !== undefined;
  const lead = first.layout.number - second.layout.number;
  const layout = lead > 0 || (lead === 0 && hasDomains) ? first.layout : second.layout;
  const peers = { ...first.peers, ...second.peers };
  const featureLevel = Math.max(featureLevelOf(first), featureLevelOf(second));
  if (featureLevel > MAX_FEATURE_LEVEL) {
    throw new RpcError('failed', `it is too old for feature level ${featureLevel}, and must be upgraded`);
  }
  return featureLevel > FIRST_FEATURE_LEVEL ? { layout, peers, featureLevel } : { layout, peers };
}

/** Disowns the partition's rows: if the node ever owns it again, it starts empty. */
export function disown(partitions: PartitionState, partition: number): void {
  partitions.tenures[partition]! += 1;
  partitions.watermarksMicros[partition] = 0;
  if (partitions.confirmedMicros) partitions.confirmedMicros[partition] = 0;
  partitions.inSync[partition] = false;
}

function copyOf(partitions: OwnPartitions): OwnPartitions {
  return {
    ...partitions,
    tenures: partitions.tenures.slice(),
    watermarksMicros: partitions.watermarksMicros.slice(),
    confirmedMicros: partitions.confirmedMicros.slice(),
    inSync: partitions.inSync.slice(),
  };
}

/**
 * A node keeps what it still owns. It keeps what it is only about to own just within one change: once a
 * layout has settled without it, the other owners may have moved the watermark and dropped tombstones.
 */
function adjustToLayout(before: OwnPartitions, placement: Placement): OwnPartitions {
  const after = { ...copyOf(before), layoutNumber: placement.number };
  if (before.layoutNumber === undefined) return after;
  const settledSince = placement.number >> 1 > before.layoutNumber >> 1;
  for (const partition of ALL_PARTITIONS) {
    const owners = settledSince ? placement.readers(partition) : placement.writers(partition);
    if (!owners.includes(placement.self)) disown(after, partition);
  }
  return after;
}

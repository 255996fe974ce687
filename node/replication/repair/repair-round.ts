// One round of repair, from this node's side:
//
//   1. ask the other owners for their watermarks, and start over wherever those show that this volume is stale;
//   2. seal everything written so far, here and there, so that the rows to compare hold still;
//   3. compare with each of them, and copy what is missing here;
//   4. count as in sync where enough owners were copied from, and move the watermark where all of them match;
//   5. confirm the lowest watermark of all owners. GC drops nothing above that.

import { messageOf } from '../../../common/logger.js';
import { PartitionVersions } from '../cluster/partition-set.js';
import type { Placement } from '../cluster/placement.js';
import { scatterGather } from '../cluster/scatter-gather.js';
import { askSyncState, isStale, type SyncState } from '../cluster/sync-state.js';
import type { ReplicaContext } from '../replica-context.js';
import { Digests } from './digests.js';
import { askDigests, pullRows, type RepairServices } from './pull-rows.js';
import { discardStalePartitions } from './stale-partitions.js';

export interface RepairResult {
  /** The seal up to which rows were compared. */
  throughMicros: number;
  /** This node has every write that was acknowledged before the round. */
  caughtUp: boolean;
  /** Nodes that were compared with, and lack rows that are here or are not in sync. */
  behind: number[];
  /** Another round would move a watermark further. */
  unsettled: boolean;
}

export class RepairRound {
  readonly states = new Map<number, SyncState>();
  readonly failures = new Map<number, string>();
  readonly placement: Placement;
  backlogRows = 0;
  readonly #context: ReplicaContext;
  readonly #services: RepairServices;
  readonly #owned: readonly number[];
  /** The digests of each node that was copied from to the end. */
  readonly #compared = new Map<number, Digests>();
  #own: Digests | undefined;

  constructor(context: ReplicaContext, services: RepairServices) {
    this.#context = context;
    this.#services = services;
    this.placement = context.ownership.placement;
    this.#owned = this.placement.owned;
  }

  /** The question of step 1, which is cheap enough to repeat while waiting for a node. */
  async askOwners(): Promise<void> {
    const { host, ownership } = this.#context;
    const { answers, failures } = await scatterGather(host.clock, {
      nodes: this.placement.neighbours,
      ask: (node) => askSyncState(this.#context, this.placement, node, this.#services.signal),
      enough: () => false,
    });
    for (const [node, error] of failures) this.failures.set(node, messageOf(error));
    const witnesses = [ownership, ...answers.values()];
    for (const [node, state] of [...answers].sort(([a], [b]) => a - b)) {
      const stale = state.watermarks.partitions.some((partition) => {
        const marks = state.marksOf(partition);
        return witnesses.some((other) => other !== state && isStale(marks, other.marksOf(partition)));
      });
      // Sealing it now would hide from it that a watermark moved without it.
      if (stale) this.failures.set(node, 'its volume is out of date');
      else this.states.set(node, state);
    }
  }

  /**
   * Steps 1 to 5. An earlier round copied every row up to `copiedMicros` from the owners that answer now. Partitions
   * with an absent owner are compared only above that, since their watermark stands still.
   */
  async run(copiedMicros: number, caughtUp: boolean): Promise<RepairResult> {
    const { catalog, ownership, promises } = this.#context;
    await discardStalePartitions(this.#context, this.#services.localWrites, this.placement, (partition) =>
      this.placement.others(partition).flatMap((node) => this.states.get(node) ?? []),
    );
    await this.#services.localWrites.drain();
    const throughMicros = Math.max(
      catalog.highestMicros,
      promises.highestMicros,
      ...[...this.states.values()].flatMap(({ highestMicros, sealMicros }) => [highestMicros, sealMicros]),
    );
    await this.#services.localWrites.seal(throughMicros);
    // That seal is above every ballot that these owners have promised, and so above any that this one has forgotten.
    promises.recovered ||= ownership.unsynced.every((partition) => this.#isCovered(partition, this.states));
    if (this.placement.changing && !caughtUp) await this.#discountAcceptedRows(throughMicros);
    const above = new PartitionVersions(this.#owned, (partition) => {
      const watermark = ownership.watermarkOf(partition);
      const standsStill =
        this.placement.others(partition).some((node) => !this.states.has(node)) &&
        this.#highestWatermark(partition, this.states) <= watermark;
      return standsStill && ownership.isInSync(partition) ? Math.max(watermark, copiedMicros) : watermark;
    });
    for (const node of this.states.keys()) {
      await this.#compare(node, above, throughMicros).catch((error: unknown) => {
        this.#services.signal.throwIfAborted();
        this.failures.set(node, messageOf(error));
      });
    }
    return this.#conclude(above, throughMicros);
  }

  /** Step 5 alone. Returns the owners whose watermark is behind this node's, and below `wantedMicros`. */
  async confirm(wantedMicros: number): Promise<number[]> {
    const { ownership } = this.#context;
    await ownership.update((partitions) => {
      ownership.expectLayout(this.placement.number);
      return this.#confirm(partitions);
    });
    const behind = [...this.states].filter(([, { watermarks }]) =>
      watermarks.partitions.some(
        (partition) => watermarks.get(partition)! < Math.min(wantedMicros, ownership.watermarkOf(partition)),
      ),
    );
    return behind.map(([node]) => node);
  }

  /** Owners that were no majority for a row may be one under the next layout, which must not make it chosen. */
  #discountAcceptedRows(throughMicros: number): Promise<void> {
    return this.#context.ownership.update((partitions) => {
      if (!this.placement.ordersWrites || partitions.acceptedAboveMicros === throughMicros) return false;
      partitions.acceptedAboveMicros = throughMicros;
      return true;
    });
  }

  #isInSync(node: number, partition: number): boolean {
    return this.states.get(node)?.watermarks.has(partition) === true;
  }

  #highestWatermark(partition: number, among: { has(node: number): boolean }): number {
    let highest = 0;
    for (const node of this.placement.others(partition)) {
      if (among.has(node)) highest = Math.max(highest, this.states.get(node)?.watermarks.get(partition) ?? 0);
    }
    return highest;
  }

  #isStale(partition: number, other: SyncState | undefined): boolean {
    return (
      other !== undefined && isStale(this.#context.ownership.marksOf(partition), other.marksOf(partition))
    );
  }

  async #compare(node: number, bounds: PartitionVersions, throughMicros: number): Promise<void> {
    const { ownership } = this.#context;
    // A full resync reads below the watermark too: from owners that are in sync or, failing those, from any.
    const readsAll = (partition: number): boolean =>
      !ownership.isInSync(partition) &&
      (this.#isInSync(node, partition) ||
        !this.placement.others(partition).some((other) => this.#isInSync(other, partition)));
    const above = this.#owned.some(readsAll)
      ? new PartitionVersions(this.#owned, (partition) => (readsAll(partition) ? 0 : bounds.get(partition)!))
      : bounds;
    const shared = this.#owned.filter((partition) => this.placement.others(partition).includes(node));
    const onCopied = (rows: number): void => {
      this.backlogRows = Math.max(0, this.backlogRows - rows);
      this.#own = undefined;
    };
    const source = { ...this.#services, context: this.#context, placement: this.placement, node, onCopied };
    const [theirs, own] = await Promise.all([
      askDigests(source, { above: above.only(shared), throughMicros }, false),
      this.#ownDigests(above, throughMicros),
    ]);
    const differing = shared.filter((partition) => !theirs.matches(own, partition));
    const wanted = differing.filter((partition) => theirs.count(partition) > 0);
    this.backlogRows = wanted.reduce((sum, at) => sum + Math.max(0, theirs.count(at) - own.count(at)), 0);
    await pullRows(source, { above: above.only(wanted), throughMicros }, own);
    this.backlogRows = 0;
    await this.#expectNothingDropped(node, differing);
    this.#compared.set(node, theirs);
  }

  /** If this volume was put back a moment ago, the node may have dropped rows since it gave its watermarks. */
  async #expectNothingDropped(node: number, differing: number[]): Promise<void> {
    const { ownership } = this.#context;
    const atRisk = differing.filter(
      (partition) =>
        ownership.isInSync(partition) &&
        (this.states.get(node)?.watermarks.get(partition) ?? 0) > ownership.watermarkOf(partition),
    );
    if (atRisk.length === 0) return;
    const state = await askSyncState(this.#context, this.placement, node, this.#services.signal);
    if (atRisk.some((partition) => !state.watermarks.has(partition) || this.#isStale(partition, state))) {
      throw new Error('it may have dropped rows while they were being compared');
    }
  }

  /** One scan serves every node that is compared over the same span, until something is copied. */
  async #ownDigests(above: PartitionVersions, throughMicros: number): Promise<Digests> {
    const scanned = this.#own?.span.above;
    if (!this.#own || !this.#owned.every((partition) => scanned?.get(partition) === above.get(partition))) {
      this.#own = await Digests.compute(
        this.#context,
        { above, throughMicros },
        false,
        this.#services.signal,
      );
    }
    return this.#own;
  }

  /** Whether those nodes and this one are sure to hold every acknowledged write that still exists. */
  #isCovered(partition: number, nodes: { has(node: number): boolean }): boolean {
    const { placement } = this;
    const others = placement.others(partition);
    if (others.every((node) => nodes.has(node))) return true;
    const votes = this.#context.ownership.isInSync(partition) && placement.isReader(partition);
    const voters = others.filter((node) => nodes.has(node) && this.#isInSync(node, partition));
    return voters.length + (votes ? 1 : 0) >= placement.readQuorum;
  }

  async #conclude(above: PartitionVersions, throughMicros: number): Promise<RepairResult> {
    const { ownership } = this.#context;
    const covered = this.#owned.filter((partition) => this.#isCovered(partition, this.#compared));
    const resynced = covered.filter((partition) => !ownership.isInSync(partition));
    const own = await this.#ownDigests(above, throughMicros);
    const behind = new Set<number>();
    const allMatch = (partition: number): boolean => {
      const others = this.placement.others(partition);
      if (this.placement.changing || !others.every((node) => this.#compared.has(node))) return false;
      const lagging = others.filter(
        (node) => !this.#isInSync(node, partition) || !this.#compared.get(node)?.matches(own, partition),
      );
      for (const node of lagging) behind.add(node);
      return lagging.length === 0;
    };
    await ownership.update((partitions) => {
      ownership.expectLayout(this.placement.number);
      let changed = resynced.length > 0;
      for (const partition of this.#owned) {
        if (!ownership.isInSync(partition)) continue;
        // Another owner's watermark is taken over only after copying from it, so a watermark proves the rows.
        const micros = allMatch(partition)
          ? throughMicros
          : this.#highestWatermark(partition, this.#compared);
        if (micros <= ownership.watermarkOf(partition)) continue;
        partitions.watermarksMicros[partition] = micros;
        changed = true;
      }
      for (const partition of resynced) partitions.inSync[partition] = true;
      return this.#confirm(partitions) || changed;
    });
    return {
      throughMicros,
      caughtUp: covered.length === this.#owned.length,
      behind: [...behind],
      unsettled: behind.size + resynced.length > 0,
    };
  }

  /** Raises each confirmed watermark to the lowest of all owners', or to what another owner has confirmed. */
  #confirm({
    inSync,
    watermarksMicros,
    confirmedMicros,
  }: ReplicaContext['ownership']['partitions']): boolean {
    let changed = false;
    for (const partition of this.#owned) {
      if (!inSync[partition]) continue;
      let lowest = this.placement.changing ? 0 : Infinity;
      let confirmed = 0;
      for (const node of this.placement.others(partition)) {
        const state = this.states.get(node);
        lowest = Math.min(lowest, state?.watermarks.get(partition) ?? 0);
        confirmed = Math.max(confirmed, state?.confirmed.get(partition) ?? 0);
      }
      const micros = Math.min(watermarksMicros[partition]!, Math.max(lowest, confirmed));
      if (micros <= confirmedMicros[partition]!) continue;
      confirmedMicros[partition] = micros;
      changed = true;
    }
    return changed;
  }
}

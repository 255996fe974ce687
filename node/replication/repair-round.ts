// One round of repair, from this node's side:
//
//   1. ask the other owners where they stand, and take over their watermarks;
//   2. seal everything written so far, here and there, so that the rows to compare hold still;
//   3. compare with each of them, and copy what is missing here;
//   4. count as in sync where enough owners were copied from, and move the watermark where all of them match.

import { messageOf } from '../../common/log.js';
import { versionMicros } from '../catalog/row.js';
import { Digests, partitionOfBucket, type Span, visitSpan } from './digests.js';
import type { Intake } from './intake.js';
import type { Mender } from './mender.js';
import { disown } from './ownership.js';
import { type Marks, unpackMarks } from './partition-set.js';
import type { Parts } from './parts.js';
import type { Placement } from './placement.js';
import { askDigests, pull } from './pull.js';
import { poll } from './quorum.js';

export interface Standing {
  highestMicros: number;
  sealMicros: number;
  /** Of the partitions that the node is in sync for. */
  watermarks: Marks;
}

export interface RoundResult {
  /** This node has every write that was acknowledged before the round. */
  caughtUp: boolean;
  /** Nodes that were compared with, and lack rows that are here or are not in sync. */
  behind: number[];
  /** Another round would move a watermark further. */
  unsettled: boolean;
}

export class RepairRound {
  readonly standings = new Map<number, Standing>();
  readonly failures = new Map<number, string>();
  readonly placement: Placement;
  backlogRows = 0;
  readonly #parts: Parts;
  readonly #services: { intake: Intake; mender: Mender; signal: AbortSignal };
  readonly #owned: readonly number[];
  /** The digests of each node that was copied from to the end. */
  readonly #compared = new Map<number, Digests>();
  #own: { above: string; digests: Digests } | undefined;

  constructor(parts: Parts, services: { intake: Intake; mender: Mender; signal: AbortSignal }) {
    this.#parts = parts;
    this.#services = services;
    this.placement = parts.ownership.placement;
    this.#owned = this.placement.owned;
  }

  /** Step 1, which is cheap enough to repeat while waiting for a node. */
  async askStandings(): Promise<void> {
    const { host, peers, ownership } = this.#parts;
    const { placement } = this;
    const { signal } = this.#services;
    const { answers, failures } = await poll(host.clock, {
      nodes: [...new Set(this.#owned.flatMap((partition) => this.#others(partition)))],
      ask: (node) => peers.call(placement, node, 'standing', {}, { signal }),
      enough: () => false,
    });
    for (const [node, error] of failures) this.failures.set(node, messageOf(error));
    for (const [node, answer] of [...answers].sort(([a], [b]) => a - b)) {
      const watermarks = unpackMarks(answer.watermarks);
      const missed = (partition: number): boolean => ownership.watermarkOf(partition) > answer.sealMicros;
      // Sealing it now would hide from it that a watermark moved without it.
      if ([...watermarks.keys()].some(missed)) this.failures.set(node, 'its volume is out of date');
      else this.standings.set(node, { ...answer, watermarks });
    }
  }

  async run(): Promise<RoundResult> {
    const { catalog, ownership } = this.#parts;
    await this.#adoptWatermarks();
    await this.#services.intake.drain();
    const throughMicros = Math.max(
      catalog.highestMicros,
      ownership.partitions.sealMicros,
      ...[...this.standings.values()].flatMap(({ highestMicros, sealMicros }) => [highestMicros, sealMicros]),
    );
    await this.#services.intake.seal(throughMicros);
    for (const node of this.standings.keys()) {
      await this.#compare(node, throughMicros).catch((error: unknown) => {
        this.#services.signal.throwIfAborted();
        this.failures.set(node, messageOf(error));
      });
    }
    return this.#conclude(throughMicros);
  }

  #others(partition: number): number[] {
    return this.placement.readers(partition).filter((node) => node !== this.placement.self);
  }

  #isInSync(node: number, partition: number): boolean {
    return this.standings.get(node)?.watermarks.has(partition) === true;
  }

  /**
   * Below a watermark the others may have dropped tombstones. So rows down there can be trusted only if this
   * node had a part in that watermark. Otherwise the partition starts empty, and deleted data cannot return.
   */
  async #adoptWatermarks(): Promise<void> {
    const { ownership } = this.#parts;
    const higher: Marks = new Map();
    for (const partition of this.#owned) {
      const theirs = this.#others(partition).map(
        (node) => this.standings.get(node)?.watermarks.get(partition) ?? 0,
      );
      if (Math.max(...theirs) > ownership.watermarkOf(partition)) higher.set(partition, Math.max(...theirs));
    }
    const untrusted = new Set<number>();
    const above: Marks = new Map();
    for (const [partition, micros] of higher) {
      if (!ownership.isInSync(partition)) above.set(partition, ownership.watermarkOf(partition));
      else if (micros > ownership.partitions.sealMicros) untrusted.add(partition);
    }
    const throughMicros = Math.max(0, ...higher.values());
    await visitSpan(this.#parts, { above, throughMicros }, (row, bucket) => {
      const partition = partitionOfBucket(bucket);
      if (versionMicros(row.version) <= (higher.get(partition) ?? 0)) untrusted.add(partition);
    });
    await ownership.update((partitions) => {
      ownership.expectLayout(this.placement.number);
      for (const partition of untrusted) disown(partitions, partition);
      for (const [partition, micros] of higher) partitions.watermarksMicros[partition] = micros;
      partitions.sealMicros = Math.max(partitions.sealMicros, throughMicros);
      return higher.size > 0;
    });
  }

  async #compare(node: number, throughMicros: number): Promise<void> {
    const { ownership } = this.#parts;
    const lowerBound = (partition: number): number => {
      if (ownership.isInSync(partition)) return ownership.watermarkOf(partition);
      // A full resync reads below the watermark too: from owners that are in sync or, failing those, from any.
      const betterSource = this.#others(partition).some((other) => this.#isInSync(other, partition));
      return this.#isInSync(node, partition) || !betterSource ? 0 : ownership.watermarkOf(partition);
    };
    const bounds = this.#owned.map((partition) => [partition, lowerBound(partition)] as const);
    const shared = bounds.filter(([partition]) => this.placement.readers(partition).includes(node));
    const span = { above: new Map(shared), throughMicros };
    const onCopied = (rows: number): void => {
      this.backlogRows = Math.max(0, this.backlogRows - rows);
      this.#own = undefined;
    };
    const source = { ...this.#services, parts: this.#parts, placement: this.placement, node, onCopied };
    const [theirs, own] = await Promise.all([
      askDigests(source, span, false),
      this.#ownDigests({ above: new Map(bounds), throughMicros }),
    ]);
    const differing = shared.filter(
      ([partition]) => theirs.count(partition) > 0 && !theirs.matches(own, partition),
    );
    this.backlogRows = differing.reduce(
      (sum, [at]) => sum + Math.max(0, theirs.count(at) - own.count(at)),
      0,
    );
    await pull(source, { above: new Map(differing), throughMicros }, own);
    this.backlogRows = 0;
    this.#compared.set(node, theirs);
  }

  /** One scan serves every node that is compared over the same span, until something is copied. */
  async #ownDigests(span: Span): Promise<Digests> {
    const above = [...span.above.values()].join();
    if (this.#own?.above !== above) {
      this.#own = { above, digests: await Digests.compute(this.#parts, span, false, this.#services.signal) };
    }
    return this.#own.digests;
  }

  /** Whether the nodes that were copied from are sure to hold every acknowledged write that still exists. */
  #isCovered(partition: number): boolean {
    const { placement } = this;
    const others = this.#others(partition);
    const copiedFrom = others.filter((node) => this.#compared.has(node));
    const votes =
      this.#parts.ownership.isInSync(partition) && placement.readers(partition).includes(placement.self);
    const voters = copiedFrom.filter((node) => this.#isInSync(node, partition)).length + (votes ? 1 : 0);
    return voters >= placement.readQuorum || copiedFrom.length === others.length;
  }

  async #conclude(throughMicros: number): Promise<RoundResult> {
    const { ownership } = this.#parts;
    const covered = this.#owned.filter((partition) => this.#isCovered(partition));
    const resynced = covered.filter((partition) => !ownership.isInSync(partition));
    const above = new Map(this.#owned.map((partition) => [partition, ownership.watermarkOf(partition)]));
    const own = await this.#ownDigests({ above, throughMicros });
    const behind = new Set<number>();
    const matched = this.#owned.filter((partition) => {
      const others = this.#others(partition);
      if (this.placement.changing || !ownership.isInSync(partition)) return false;
      if (!others.every((node) => this.#compared.has(node))) return false;
      const lagging = others.filter(
        (node) => !this.#isInSync(node, partition) || !this.#compared.get(node)?.matches(own, partition),
      );
      for (const node of lagging) behind.add(node);
      return lagging.length === 0 && ownership.watermarkOf(partition) < throughMicros;
    });
    await ownership.update((partitions) => {
      ownership.expectLayout(this.placement.number);
      for (const partition of resynced) partitions.inSync[partition] = true;
      for (const partition of matched) partitions.watermarksMicros[partition] = throughMicros;
      return resynced.length + matched.length > 0;
    });
    return {
      caughtUp: covered.length === this.#owned.length,
      behind: [...behind],
      unsettled: behind.size + resynced.length > 0,
    };
  }
}

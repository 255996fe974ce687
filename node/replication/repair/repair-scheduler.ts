// When rounds of repair run: at start, after a change of layout, when an owner comes back or asks for one,
// before a GC job, and on a timer. While a node is away, only a cheap question is repeated.

import { BackgroundTask } from '../../../common/async/background-task.js';
import { sleep } from '../../../common/async/clock.js';
import { Mutex } from '../../../common/async/mutex.js';
import type { WriterReport } from '../../../common/bus/messages.js';
import { PREPARE_MS } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import type { RepairServices } from './pull-rows.js';
import { type RepairResult, RepairRound } from './repair-round.js';

const ROUND_INTERVAL_MS = 30_000;
const RETRY_MS = 1000;
/** Pauses in which owners that are behind can catch up before a GC job. It goes ahead after the last. */
const SETTLE_PAUSES_MS = [50, 100, 200, 500, 1000, 2000, 4000];

type Services = Omit<RepairServices, 'signal'>;

export class RepairScheduler {
  readonly #context: ReplicaContext;
  readonly #services: Services;
  readonly #onChange: () => void;
  readonly #task: BackgroundTask;
  readonly #rounds = new Mutex();
  #latest: RepairRound | undefined;
  #waitingFor: string[] = [];
  #caughtUpLayout: number | undefined;
  readonly #startedAtMs: number;
  #dueAtMs = 0;
  #starting = true;
  /** How far the last round copied from the owners that it reached, and which those were. */
  #copied: { owners: string; throughMicros: number } | undefined;

  constructor(context: ReplicaContext, services: Services, onChange: () => void) {
    this.#context = context;
    this.#services = services;
    this.#onChange = onChange;
    this.#startedAtMs = context.host.clock.monotonicMs();
    this.#task = new BackgroundTask('repair', context.host, (signal) =>
      this.#rounds.run(() => this.#step(signal)),
    );
  }

  get caughtUp(): boolean {
    const { ownership } = this.#context;
    return ownership.placed && this.#caughtUpLayout === ownership.placement.number;
  }

  /** It has yet to compare with the other owners, or to find that one of them is away. */
  get starting(): boolean {
    return this.#starting;
  }

  report(): WriterReport['sync'] {
    const { ownership } = this.#context;
    const lacksBlobs = this.#services.backfill.pending;
    const layout = ownership.placed ? ownership.placement.view.layout : undefined;
    // With fewer copies, the owners that leave may hold the only bytes of a row that is here without them.
    const fewerCopies = layout?.next && layout.next.replicationFactor < layout.current.replicationFactor;
    return {
      caughtUpLayout: lacksBlobs && fewerCopies ? undefined : this.#caughtUpLayout,
      lacksBlobs: lacksBlobs || undefined,
      unsyncedPartitions: ownership.placed ? ownership.unsynced.length : 0,
      backlogRows: this.#latest?.backlogRows ?? 0,
      waitingFor: this.#waitingFor,
    };
  }

  wake(): void {
    this.#dueAtMs = 0;
    this.#task.wake();
  }

  /** Moves the watermarks, and has them confirmed, as far as the owners that can be reached allow. */
  async settle(signal: AbortSignal): Promise<void> {
    const { host, peers } = this.#context;
    let result: RepairResult | undefined;
    for (const pauseMs of SETTLE_PAUSES_MS) {
      const settled = await this.#rounds.run(async () => {
        const round = await this.#begin(signal);
        if (!result || result.unsettled) result = await this.#run(round, true);
        const behind = await round.confirm(result.throughMicros);
        for (const node of behind) peers.hint(round.placement, node, 'nudge', {});
        return !result.unsettled && behind.length === 0;
      });
      if (settled) return;
      await sleep(host.clock, pauseMs, signal);
    }
  }

  stop(): Promise<void> {
    return this.#task.stop();
  }

  async #step(signal: AbortSignal): Promise<number> {
    const { host, ownership } = this.#context;
    if (!ownership.placed) return ROUND_INTERVAL_MS;
    await this.#salvageCatalog();
    // If this fails, the next promise tries again.
    if (ownership.placement.ordersWrites) {
      await this.#context.promises.keepCeilingAhead().catch(() => undefined);
    }
    const woken = this.#dueAtMs === 0;
    const due = host.clock.monotonicMs() >= this.#dueAtMs;
    if (!due && this.caughtUp && this.#waitingFor.length === 0) return RETRY_MS;
    const round = await this.#begin(signal);
    const someoneIsBack = [...round.states.keys()].some((node) => this.#latest?.failures.has(node));
    if (due || someoneIsBack || !this.caughtUp) {
      this.#dueAtMs = host.clock.monotonicMs() + ROUND_INTERVAL_MS;
      // A round that another node asked for asks for none in turn, so two nodes cannot keep each other busy.
      await this.#run(round, !woken);
    }
    return RETRY_MS;
  }

  async #begin(signal: AbortSignal): Promise<RepairRound> {
    signal.throwIfAborted();
    const askedAtMs = this.#context.host.clock.monotonicMs();
    const round = new RepairRound(this.#context, { ...this.#services, signal });
    await round.askOwners();
    if (round.failures.size > 0) this.#starting = false;
    const { clock } = this.#context.host;
    const waitMs = this.#startedAtMs + PREPARE_MS - askedAtMs;
    if (waitMs <= 0 || !this.#mayHaveForgottenPromises(round)) return round;
    await sleep(clock, waitMs, signal);
    return this.#begin(signal);
  }

  #mayHaveForgottenPromises({ placement, states }: RepairRound): boolean {
    return (
      placement.ordersWrites &&
      [...states.values()].some(({ highestMicros }) => highestMicros > 0) &&
      this.#context.ownership.unsynced.some((partition) => placement.isReader(partition))
    );
  }

  async #run(round: RepairRound, nudging: boolean): Promise<RepairResult> {
    const { host, ownership, peers } = this.#context;
    const { placement, failures } = round;
    this.#latest = round;
    const owners = (): string => [placement.number, ...[...failures.keys()].sort()].join();
    const copied = this.caughtUp && this.#copied?.owners === owners() ? this.#copied : undefined;
    this.#copied = undefined;
    try {
      const result = await round.run(copied?.throughMicros ?? 0, this.caughtUp);
      this.#copied = { owners: owners(), throughMicros: result.throughMicros };
      if (result.caughtUp) this.#caughtUpLayout = placement.number;
      if (nudging) for (const node of result.behind) peers.hint(placement, node, 'nudge', {});
      return result;
    } finally {
      this.#starting = false;
      if (ownership.unsynced.length > 0) this.#caughtUpLayout = undefined;
      const waitingFor = [...failures.keys()].sort((a, b) => a - b).map((node) => placement.nameOf(node));
      if (waitingFor.join() !== this.#waitingFor.join()) {
        const reasons = Object.fromEntries([...failures].map(([node, why]) => [placement.nameOf(node), why]));
        host.log.info(
          { reasons },
          failures.size > 0 ? 'repair is waiting for other nodes' : 'repair reaches all owners',
        );
      }
      this.#waitingFor = waitingFor;
      this.#onChange();
    }
  }

  /**
   * A damaged catalog has lost rows, so the node stops voting, cuts the damage out and resyncs. A sole owner
   * has nowhere to resync from: it leaves the files as they are for `fsck`, and trashes nothing meanwhile.
   */
  async #salvageCatalog(): Promise<void> {
    const { catalog, host, ownership } = this.#context;
    if (catalog.damaged.length === 0 || ownership.placement.view.layout.current.replicationFactor === 1) {
      return;
    }
    host.log.error(
      { files: catalog.damaged },
      'the catalog is damaged, and will be refilled from other owners',
    );
    this.#caughtUpLayout = undefined;
    await ownership.update((partitions) => {
      partitions.inSync.fill(false);
      partitions.watermarksMicros.fill(0);
      partitions.confirmedMicros.fill(0);
      return true;
    });
    await catalog.salvage();
  }
}

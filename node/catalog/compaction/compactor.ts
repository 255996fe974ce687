// Schedules flushes and merges. They drop no rows, so they are installed at once and verified afterwards. A put that
// finds too many memtables or base-level tables does the flush or merge itself, which is the only back-pressure.
//
// One flush may run beside one merge or GC step. A task that needs both locks takes `#rewriting` before `#flushing`. A
// GC step holds `#rewriting` while it waits for the verifier, so a stalled put preempts it.

import { BackgroundTask } from '../../../common/async/background-task.js';
import { Mutex } from '../../../common/async/mutex.js';
import { PreemptedError } from '../../receipts/receipt.js';
import type { CatalogContext } from '../catalog-context.js';
import type { Generation, WriteBuffer } from '../log/write-buffer.js';
import { pathOf } from '../manifest.js';
import { MergeCursor } from '../read/cursor.js';
import { bytesOf } from '../table/table.js';
import { runCursor } from '../table/table-cursor.js';
import type { ManifestInstaller } from './manifest-installer.js';
import { afterMerge, dueMerges, isTrivialMove, type MergePlan, planMerge } from './merge-picker.js';
import type { FlushPins } from './receipt-pins.js';

const MAX_SEALED = 2;
/** Workers are woken when there is work. This only bounds their timers. */
const IDLE_MS = 3_600_000;
/** How soon a merge that was put off for lack of room, or for damage, is considered again. */
const PUT_OFF_MS = 5000;

export class Compactor {
  readonly #context: CatalogContext;
  readonly #installer: ManifestInstaller;
  readonly #writeBuffer: WriteBuffer;
  readonly #flushing = new Mutex();
  /** Held by whoever replaces tables: a merge, a GC step or salvage. */
  readonly #rewriting = new Mutex();
  readonly #closing = new AbortController();
  readonly #tasks: BackgroundTask[];
  #stalled = false;
  #step: AbortController | undefined;

  constructor(context: CatalogContext, installer: ManifestInstaller, writeBuffer: WriteBuffer) {
    this.#context = context;
    this.#installer = installer;
    this.#writeBuffer = writeBuffer;
    const flusher = new BackgroundTask('the catalog flush', context.host, async () => {
      await installer.runCleanups();
      if (await this.#flushOldest(Infinity)) return 0;
      await installer.recordLogs(writeBuffer.nextLog);
      return IDLE_MS;
    });
    const merger = new BackgroundTask('the catalog merge', context.host, async () => {
      if (this.#due().length === 0) return IDLE_MS;
      return (await this.#mergeNext()) ? 0 : PUT_OFF_MS;
    });
    this.#tasks = [flusher, merger];
    writeBuffer.makeRoom = () => this.#makeRoom();
    writeBuffer.onChange = () => flusher.wake();
    installer.onWork = () => this.#tasks.forEach((task) => task.wake());
  }

  /** Puts every row committed so far into a table. */
  async flush(): Promise<void> {
    const newest = this.#writeBuffer.generations[0]?.number;
    if (newest === undefined) return;
    await this.#writeBuffer.seal();
    while (await this.#flushOldest(newest));
  }

  /** Merges until no level is over its limit, or no merge is possible. */
  async mergeAll(): Promise<void> {
    while (await this.#mergeNext());
  }

  /** Empties the base level, whose tables would each be rewritten for every range of a GC pass. */
  mergeBase(signal: AbortSignal): Promise<void> {
    return this.#exclusively(signal, async ({ signal }) => {
      const { base, tables, levels } = this.#installer.tableSet;
      if (base.length === 0 || bytesOf(tables) <= this.#context.tuning.tableBytes) return;
      const plan = planMerge(levels, 0);
      if (await this.#isPossible(plan)) await this.#merge(plan, signal);
    });
  }

  /** Runs a step of a GC job, with no merge beside it. Its signal aborts if writes come to depend on a merge. */
  stage<T>(signal: AbortSignal, step: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#exclusively(signal, (controller) => {
      this.#step = controller;
      if (this.#stalled) this.#preempt();
      controller.signal.throwIfAborted();
      return step(controller.signal).finally(() => (this.#step = undefined));
    });
  }

  /** Runs a task with neither a flush nor a merge beside it. */
  alone(task: () => Promise<void>): Promise<void> {
    this.#preempt();
    return this.#rewriting.run(() => this.#flushing.run(task));
  }

  async close(): Promise<void> {
    this.#closing.abort(new Error('the catalog is closed'));
    await Promise.all(this.#tasks.map((task) => task.stop()));
    await this.alone(() => Promise.resolve());
  }

  async #makeRoom(): Promise<void> {
    const { counters, tuning } = this.#context;
    const tooManySealed = (): boolean => this.#writeBuffer.sealed.length >= MAX_SEALED;
    const baseIsFull = (): boolean => this.#installer.tableSet.base.length >= tuning.stallTables;
    if (tooManySealed() || baseIsFull()) counters.stalls++;
    while (tooManySealed()) await this.#flushOldest(this.#writeBuffer.sealed[1]?.number ?? 0);
    // If no merge can be done, too many base-level tables only slow reads: that is no reason to refuse a delete.
    try {
      if (!baseIsFull() || !(await this.#nextPlan())) return;
      this.#stalled = true;
      this.#preempt();
      while (baseIsFull() && (await this.#mergeNext(baseIsFull)));
    } catch (error) {
      this.#context.host.log.warn({ err: error }, 'the catalog takes writes although it could not merge');
    } finally {
      this.#stalled = false;
    }
  }

  #preempt(): void {
    this.#step?.abort(new PreemptedError('a step of the catalog pass gave way to writes'));
  }

  /** Runs the task under `#rewriting`. Its controller aborts when the signal does, or when the catalog closes. */
  async #exclusively<T>(signal: AbortSignal, task: (controller: AbortController) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    const sources = [signal, this.#closing.signal];
    for (const source of sources) source.throwIfAborted();
    let started = false;
    let abort = (): void => undefined;
    try {
      return await new Promise<T>((resolve, reject) => {
        abort = () => {
          controller.abort(sources.find((source) => source.aborted)?.reason);
          // A throttled merge may be ahead in the queue for minutes, and the caller need not wait for it.
          if (!started) reject(controller.signal.reason as Error);
        };
        for (const source of sources) source.addEventListener('abort', abort);
        const turn = (): Promise<T> => {
          started = true;
          controller.signal.throwIfAborted();
          return task(controller);
        };
        this.#rewriting.run(turn).then(resolve, reject);
      });
    } finally {
      for (const source of sources) source.removeEventListener('abort', abort);
    }
  }

  /** Flushes the oldest sealed generation, unless it is newer than `upTo`. Returns whether it did. */
  #flushOldest(upTo: number): Promise<boolean> {
    return this.#flushing.run(async () => {
      const generation = this.#writeBuffer.sealed.at(-1);
      if (!generation || generation.number > upTo) return false;
      const damage = this.#context.damage.get(pathOf('wal', generation.number));
      if (damage) throw damage;
      await flushGeneration(this.#installer, this.#writeBuffer, generation, { signal: this.#closing.signal });
      this.#context.counters.flushes++;
      return true;
    });
  }

  #due(): MergePlan[] {
    return dueMerges(this.#installer.tableSet.levels, this.#context.tuning);
  }

  async #nextPlan(): Promise<MergePlan | undefined> {
    for (const plan of this.#due()) if (await this.#isPossible(plan)) return plan;
    return undefined;
  }

  /** A merge frees nothing until the verifier has seen it, so it must leave the room that deletes and GC need. */
  async #isPossible(plan: MergePlan): Promise<boolean> {
    const { host, volume, tuning, damage } = this.#context;
    const inputs = [...plan.upper, ...plan.lower];
    if (inputs.some(({ path }) => damage.has(path))) return false;
    if (isTrivialMove(plan)) return true;
    const { freeBytes, totalBytes } = await host.fs.space(volume);
    return freeBytes - bytesOf(inputs) >= Math.min(tuning.reserveBytes, totalBytes / 8);
  }

  /** Returns whether it merged. `needed` is checked once the lock is held. */
  #mergeNext(needed = (): boolean => true): Promise<boolean> {
    return this.#rewriting.run(async () => {
      const plan = needed() ? await this.#nextPlan() : undefined;
      if (plan) await this.#merge(plan, this.#closing.signal);
      return plan !== undefined;
    });
  }

  async #merge(plan: MergePlan, signal: AbortSignal): Promise<void> {
    const { upper, lower } = plan;
    const { tuning, counters } = this.#context;
    signal.throwIfAborted();
    const tableBytes = plan.into === 0 ? undefined : tuning.tableBytes;
    await this.#installer.apply({ tableBytes, paced: true, signal }, async (writer) => {
      if (isTrivialMove(plan)) return { edit: (levels) => afterMerge(levels, plan, upper) };
      const runs = [...upper.map((table) => [table]), lower];
      await writer.addAll(new MergeCursor(runs.map((run) => runCursor(run, { bulk: true }))));
      return {
        edit: (levels) => afterMerge(levels, plan, writer.tables),
        receipt: { kind: 'catalog-merge', inputs: [...upper, ...lower].map(({ path }) => path), pins: {} },
      };
    });
    counters.merges++;
  }
}

/** Writes the oldest generation as a table. The verifier then unlinks its log, unless `keep` is set. */
export function flushGeneration(
  installer: ManifestInstaller,
  writeBuffer: WriteBuffer,
  generation: Generation,
  { signal, keep = false }: { signal?: AbortSignal; keep?: boolean },
): Promise<void> {
  const path = pathOf('wal', generation.number);
  const pins: FlushPins = { commits: generation.commits };
  const next = writeBuffer.generations.at(-2);
  return installer.apply({ signal }, async (writer) => {
    await writer.addAll(generation.memtable.cursor());
    return {
      edit: ([base = [], ...runs]) => [[...writer.tables, ...base], ...runs],
      logs: { firstLog: next?.number ?? generation.number + 1, nextLog: writeBuffer.nextLog },
      onInstalled: () => writeBuffer.drop(generation),
      ...(keep
        ? { keep: [{ path, sizeBytes: generation.sizeBytes }] }
        : { receipt: { kind: 'catalog-flush', inputs: [path], pins } }),
    };
  });
}

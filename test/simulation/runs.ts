// Asks for runs, follows them in the status, and works out each restore of a folder's part in a name's history.

import assert from 'node:assert/strict';
import type { Run } from '../../common/resource/spec.js';
import type { PastRun } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { RowAddress } from '../../node/catalog/rows/row.js';
import type { Harm } from './harm.js';
import type { Operation } from './name-model.js';
import type { Restore, Restores } from './restores.js';
import type { SimulatedCluster } from './simulated-cluster.js';

/** One is inside another, and one begins as another does. */
export const FOLDERS = ['a/', 'a/b/', 'ab/'];
/** A walk waits about this long for an absent owner, and then reports the bytes as lost. */
const PATIENCE_MS = 15_000;

interface FolderRestore extends Restore {
  name: string;
  prefix: string;
  toMs: number | undefined;
  exact: boolean;
  /** When the status first held its fence. */
  fenced: number;
  /** Its entry in the history, once it has ended. */
  entry?: PastRun;
  keptSinceMs?: number;
}

export class Runs {
  readonly #walks: FolderRestore[] = [];
  /** By the name of a run, or the start of a change of retention. */
  readonly #startedAt = new Map<string, string>();
  #count = 0;

  constructor(
    readonly cluster: SimulatedCluster,
    readonly harm: Harm,
    readonly restores: Restores,
  ) {}

  /** Returns its name. */
  add(task: Pick<Run, 'restore' | 'compaction'>, delayMs?: number) {
    const name = `run-${++this.#count}`;
    const at = delayMs === undefined ? undefined : formatTimestamp(this.cluster.world.time.nowMs() + delayMs);
    this.cluster.world.note('simulation', name, { at, ...task });
    this.cluster.edit((spec) => (spec.runs ??= []).push({ name, at, ...task }));
    return name;
  }

  ended(name: string) {
    return this.cluster.world.time.eventually(() => {
      const entry = this.#entryOf(name);
      assert.ok(
        entry?.result,
        `invariant 13: ${name} never ends: ${JSON.stringify(this.cluster.status?.conditions)}`,
      );
      return entry;
    });
  }

  isFenced(name: string) {
    return this.#walks.some((walk) => walk.name === name && walk.fenced < Infinity);
  }

  /** Returns once every run has ended, and the retention is due. */
  async allEnded() {
    const { resource, world } = this.cluster;
    const { runs = [], gc } = resource.spec;
    if (gc.effectiveAt) await world.time.sleep(Date.parse(gc.effectiveAt) - world.time.nowMs());
    for (const { name } of runs) await this.ended(name);
  }

  /** Whether invariant 14 covers the time. Write times, unlike `keptSince`, may come from a wrong clock. */
  isKept(timeMs: number, keptSinceMs = this.#keptSinceMs()) {
    return keptSinceMs === 0 || timeMs - this.harm.maxSkewMs >= keptSinceMs;
  }

  /** Call when the resource is made anew. Only a run that has had no effect may begin again. */
  forget() {
    for (const walk of this.#walks) walk.forgotten ||= !walk.entry;
    for (const name of this.#startedAt.keys()) if (!this.isFenced(name)) this.#startedAt.delete(name);
  }

  /** Call with each status that is written. */
  watchStatus() {
    const { world, status } = this.cluster;
    for (const entry of status!.history ?? []) this.#watchStart(entry);
    for (const walk of this.#walks.filter(({ entry, forgotten }) => !entry && !forgotten)) {
      const { folderRestore, nodes } = status!;
      const trashDays = nodes.flatMap(({ writer }) => [writer.trashDays, writer.directive?.trashDays]);
      walk.trashDays = Math.min(walk.trashDays, ...trashDays.filter((days) => days !== undefined));
      const entry = this.#entryOf(walk.name);
      if (entry?.result || folderRestore?.checkpoint?.includes('fenceMicros'))
        walk.fenced = Math.min(walk.fenced, world.time.moment());
      if (entry?.result) this.#end(walk, entry);
    }
  }

  operations({ space, name }: RowAddress) {
    const { harm, restores } = this;
    const { lost, maxSkewMs } = harm;
    const walks = this.#walks.filter(({ prefix }) => space === 'object' && name.startsWith(prefix));
    return walks.flatMap((walk): Operation[] => {
      const { id, start, end, atMs, endedAtMs, toMs, exact, fenced, entry } = walk;
      if (entry?.result === 'failed') return [];
      const clockMs: [number, number] = [atMs - maxSkewMs, endedAtMs + maxSkewMs];
      const stampMs = harm.clusterClockDuring(walk, [atMs, endedAtMs]);
      const timing = { start, end, outcome: 'done', clockMs, stampMs } as const;
      const deletion = restores.deletionOf({ ...timing, timeMs: stampMs, knownRestore: 0 });
      const complete = toMs === undefined || this.isKept(toMs, walk.keptSinceMs);
      const terms = { ...timing, id, toMs, exact, fenced, complete, deletion, lost };
      const gaveUp = end - start > PATIENCE_MS && entry?.message?.includes(`object "${name}"`);
      const operation: Operation = { ...terms, kind: 'walk' };
      return end === Infinity || gaveUp ? [operation] : [{ ...terms, kind: 'walked', start: end }, operation];
    });
  }

  #keptSinceMs() {
    return Math.max(...this.cluster.nodes.map((node) => node.keptSinceMs));
  }

  #entryOf(name: string) {
    return this.cluster.status?.history?.find((entry) => entry.name === name);
  }

  #watchStart({ kind, name, startedAt }: PastRun) {
    const { world, resource } = this.cluster;
    const run = resource.spec.runs?.find((run) => run.name === name);
    if (!startedAt || (!run && kind !== 'retention')) return;
    const key = run?.name ?? startedAt;
    if (this.#startedAt.get(key) === startedAt) return;
    if (this.#startedAt.has(key)) world.fail(`${name} runs again`);
    this.#startedAt.set(key, startedAt);
    const [atMs, dueAt] = [Date.parse(startedAt), run ? run.at : resource.spec.gc.effectiveAt];
    if (dueAt) world.count(`run: a ${kind} begins that was set for a time`);
    if (dueAt && atMs < Date.parse(dueAt)) world.fail(`${name} begins before ${dueAt}`);
    if (!run?.restore) return;
    const { prefix = '', since, to, exact = false } = run.restore;
    const [sinceMs, toMs] = [since, to].map((time) => (time === undefined ? undefined : Date.parse(time)));
    const terms = { name, prefix, toMs, exact, fenced: Infinity };
    this.#walks.push(Object.assign(this.restores.beginWalk(atMs, sinceMs), terms));
  }

  /** One that is cancelled stays open, as its writer may not have heard. */
  #end(walk: FolderRestore, entry: PastRun) {
    const { time } = this.cluster.world;
    walk.entry = entry;
    this.cluster.world.count(`run: a restore is ${entry.result}`);
    if (entry.result !== 'done') return;
    Object.assign(walk, { end: time.moment(), endedAtMs: time.nowMs(), keptSinceMs: this.#keptSinceMs() });
    for (const figure of ['reverted', 'deleted', 'skipped', 'lost'] as const)
      this.cluster.world.count(`run: a restore has ${figure} names`, entry[figure] ?? 0);
  }
}

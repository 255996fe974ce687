// Follows the restores and GC jobs of a run, and works out from them what each restore may and must undo.

import { DAY_MS } from '../../common/async/clock.js';
import type { Job, Retention } from '../../common/bus/messages.js';
import type { Span } from './linearizability.js';
import type { Condition, Deletion, Operation } from './name-model.js';
import type { SimulatedCluster } from './simulated-cluster.js';

export interface Restore extends Span {
  id: number;
  number: number;
  requestedAt: string;
  sinceMs: number | undefined;
  atMs: number;
  endedAtMs: number;
  /** The fewest days of trash that any writer went by meanwhile. */
  trashDays: number;
  /** The resource was made anew meanwhile, and may have forgotten it. */
  forgotten?: boolean;
}

export interface Delete extends Pick<Operation, 'start' | 'end' | 'outcome' | 'clockMs' | 'stampMs'> {
  condition?: Condition;
  /** The lowest and highest time that its tombstone may carry. */
  timeMs: [number, number];
  /** The number of the latest restore that its coordinator had reported. */
  knownRestore: number;
}

export class Restores {
  readonly #restores: Restore[] = [];
  readonly #walks: Restore[] = [];
  readonly #jobs: (Span & { who: string; day: number; trashDays: number })[] = [];
  #mostTrashDays = 0;
  #number = 0;

  constructor(readonly cluster: SimulatedCluster) {}

  /** Call with each status that is written. */
  watchStatus() {
    const { world, resource } = this.cluster;
    const { restore, nodes } = resource.status!;
    const trashDays = nodes
      .flatMap(({ writer }) => [writer.trashDays, writer.directive?.trashDays])
      .filter((days) => days !== undefined);
    this.#mostTrashDays = Math.max(this.#mostTrashDays, ...trashDays);
    const atMs = Date.parse(restore.lastRestore ?? '');
    // A resource that is made anew adopts an earlier restore, with that restore's time.
    const adopted = this.#restores.some((known) => known.number === restore.number && known.atMs === atMs);
    if (restore.number > this.#number && !adopted) this.#begin(restore.number, atMs);
    this.#number = restore.number;
    const open = this.#restores.filter(({ end, forgotten }) => end === Infinity && !forgotten);
    for (const restore of open) restore.trashDays = Math.min(restore.trashDays, ...trashDays);
    if (open.length === 0 || restore.pendingNodes.length > 0) return;
    const ended = { end: world.time.moment(), endedAtMs: world.time.nowMs() };
    for (const restore of open) Object.assign(restore, ended);
  }

  watchLog(who: string, message: string, fields: object) {
    if (!message.startsWith('GC job ')) return;
    const start = this.cluster.world.time.moment();
    const last = this.#jobs.findLast((job) => job.who === who);
    if (last) last.end = Math.min(last.end, start);
    if (message !== 'GC job started') return;
    const { job, retention } = fields as { job: Job; retention: Retention };
    const day = Math.floor(job.timeMs / DAY_MS);
    this.#jobs.push({ who, start, end: Infinity, day, trashDays: retention.trashDays });
  }

  /** Call when the resource is made anew. */
  forget() {
    this.#number = 0;
    for (const restore of this.#restores) restore.forgotten ||= restore.end === Infinity;
  }

  /** A restore of a folder undoes deletes by the same rules, but has no number. The caller keeps it up to date. */
  beginWalk(atMs: number, sinceMs: number | undefined) {
    const walk = this.#newRestore({ number: Infinity, requestedAt: '', sinceMs, atMs });
    this.#walks.push(walk);
    return walk;
  }

  get requests() {
    return this.#restores.map(({ requestedAt }) => requestedAt);
  }

  /** The first moment at which a job may have dropped what stopped being current at the given one. */
  droppableFrom(moment: number) {
    const jobs = this.#jobs.filter(({ end }) => end > moment);
    const flaggedDay = Math.min(...jobs.map(({ day }) => day));
    const dropping = jobs.find(({ day, trashDays }) => trashDays === 0 || day > flaggedDay + trashDays);
    return dropping?.start ?? Infinity;
  }

  /** Invariants 6 and 7. Which came first, a delete or a restore, goes by no clock. */
  deletionOf({ start, end, outcome, timeMs: [earliestMs, latestMs], knownRestore }: Delete): Deletion {
    const idsWhere = (holds: (restore: Restore) => boolean) =>
      [...this.#restores, ...this.#walks].filter(holds).map(({ id }) => id);
    const mayBeInTrash = (at: number) => this.#jobs.some((job) => job.end > start && job.start < at);
    const longestMs = this.#mostTrashDays * DAY_MS;
    return {
      mayBeUndoneBy: idsWhere(({ number, sinceMs, atMs, end }) => {
        if (number <= knownRestore) return false;
        return sinceMs === undefined ? atMs - latestMs < longestMs || mayBeInTrash(end) : latestMs > sinceMs;
      }),
      mustBeUndoneBy: idsWhere(({ start, sinceMs, atMs, trashDays }) => {
        if (outcome !== 'done' || end > start) return false;
        return sinceMs === undefined
          ? Math.max(0, atMs - earliestMs) < trashDays * DAY_MS
          : earliestMs > sinceMs;
      }),
      droppableFrom: this.droppableFrom(start),
    };
  }

  /** Each restore's part in the history of any name. `lost` is the content of which no good copy may be left. */
  operations(maxSkewMs: number, lost: string[]) {
    return this.#restores.flatMap(({ id, start, end, atMs, endedAtMs }): Operation[] => {
      const clockMs: [number, number] = [atMs - maxSkewMs, endedAtMs + maxSkewMs];
      const restore: Operation = {
        kind: 'restore',
        id,
        start,
        end,
        outcome: 'done',
        clockMs,
        stampMs: [atMs, atMs],
      };
      return end === Infinity ? [restore] : [{ ...restore, kind: 'restored', lost, start: end }, restore];
    });
  }

  #begin(number: number, atMs: number) {
    const { world, resource } = this.cluster;
    const { requestedAt = '', since } = resource.spec.restore;
    if (this.#restores.some((known) => known.requestedAt === requestedAt && !known.forgotten))
      world.fail(`the restore that was requested at ${requestedAt} runs again`);
    if (this.#restores.some(({ end, forgotten }) => end === Infinity && !forgotten))
      world.count('a restore begins before the last has ended');
    const sinceMs = since === undefined ? undefined : Date.parse(since);
    this.#restores.push(this.#newRestore({ number, requestedAt, sinceMs, atMs }));
  }

  #newRestore(terms: Pick<Restore, 'number' | 'requestedAt' | 'sinceMs' | 'atMs'>): Restore {
    const id = this.#restores.length + this.#walks.length;
    const span = { start: this.cluster.world.time.moment(), end: Infinity };
    return { ...terms, ...span, id, endedAtMs: Infinity, trashDays: Infinity };
  }
}

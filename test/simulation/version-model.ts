// What may happen to one S3 version of a key. Each id has a history of its own, which must be linearizable. A version
// with an id holds one content for life. The `null` version is a register, which each write without an id replaces.

import { isDeepStrictEqual } from 'node:util';
import type { Model, Step } from './linearizability.js';
import type { Deletion } from './name-model.js';

export const MARKER = 'a delete marker';

export interface Retention {
  mode: 'GOVERNANCE' | 'COMPLIANCE';
  untilMs: number;
}

interface Lock {
  retention: Retention | null;
  legalHold: boolean;
}

/** A version as a client was shown it. */
export interface Shown {
  id: string;
  /** Sorts as the versions of a key do, the `null` version among them. */
  place: string;
  /** The SHA-256 of its bytes, or `MARKER`. */
  content: string;
  tag: string;
  lock: Lock;
}

export type Change = Partial<Lock> & { tag?: string };

export type VersionEvent =
  /** Without `shown` it failed. One that `repeats` may find its work done. */
  | { kind: 'create'; content: string; shown?: Shown; repeats?: boolean; deletion?: Deletion }
  | { kind: 'read'; shown: Shown | undefined }
  | { kind: 'remove'; bypass: boolean; deletion?: Deletion }
  | { kind: 'amend'; bypass: boolean; change: Change; shown?: Shown }
  /** A lock refused a removal, or with `change` an amendment. */
  | { kind: 'denied'; bypass: boolean; change?: Change }
  /** A GC job, for a key that has had a lifecycle rule. */
  | { kind: 'lifecycle'; isOldEnough(content: string): boolean }
  /** A restore at work. With `toTime` it takes the key back to a time, and otherwise it undoes deletes. */
  | { kind: 'restore'; id: number; toTime: boolean }
  /** The moment at which every node has applied a restore of the cluster. */
  | { kind: 'restored'; id: number; lost: string[] };

export type VersionStep = VersionEvent & Step & { clockMs: [number, number] };

export interface VersionState {
  phase: 'unborn' | 'live' | 'removed';
  /** Each of these three is unset while it is not known. */
  content?: string;
  tag?: string;
  lock?: Lock;
  /** Unset if a client did not remove it. Any restore may then bring it back, and none must. */
  deletion?: Deletion;
}

/** `unclaimed` is the content of a version that no client was told it had made. */
export function versionModelOf(id: string, unclaimed?: string): Model<VersionState, VersionStep> {
  return {
    initial: { phase: 'unborn', content: unclaimed },
    keyOf: (state) => JSON.stringify(state, ['phase', 'content', 'tag', ...LOCK_KEYS, ...DELETION_KEYS]),
    next: (state, step) => (id === 'null' ? nextOfNull(state, step) : nextOfOwn(state, step)),
  };
}

const LOCK_KEYS = ['lock', 'retention', 'mode', 'untilMs', 'legalHold'];
const DELETION_KEYS = ['deletion', 'mayBeUndoneBy', 'mustBeUndoneBy', 'droppableFrom'];

function nextOfOwn(state: VersionState, step: VersionStep): VersionState[] {
  const { phase, content, lock, deletion } = state;
  switch (step.kind) {
    case 'create':
      return phase === 'unborn' ? [created(step)] : step.repeats ? [state] : [];
    case 'lifecycle':
      if (phase === 'unborn') return content === MARKER ? [{ phase: 'live', content }] : [];
      return nextOfAny(state, step);
    case 'restore':
      if (phase === 'unborn') return content && step.toTime ? [{ phase: 'live', content }] : [];
      if (phase === 'removed') {
        if (!mayUndo(state, step.id)) return [];
        return [{ ...(step.toTime ? { content } : state), phase: 'live', deletion: undefined }];
      }
      // A restore removes no content, and changes no lock.
      return content === MARKER
        ? [{ phase: 'removed', content }]
        : step.toTime
          ? [{ phase, content, lock }]
          : [];
    case 'restored': {
      const isDue = deletion?.mustBeUndoneBy.includes(step.id) && deletion.droppableFrom > step.end;
      return isDue && content !== MARKER && !step.lost.includes(content!) ? [] : [state];
    }
    default:
      return nextOfAny(state, step);
  }
}

/** A `null` delete marker counts as no version, since a bucket without versioning does not show it. */
function nextOfNull(state: VersionState, step: VersionStep): VersionState[] {
  switch (step.kind) {
    case 'create':
      if (step.content !== MARKER) return step.repeats ? [state, created(step)] : [created(step)];
      return [{ phase: 'removed', deletion: step.deletion }, ...(state.phase === 'live' ? [] : [state])];
    case 'restore':
      if (state.phase === 'unborn') return [];
      if (!step.toTime)
        return state.phase === 'removed' && mayUndo(state, step.id) ? [{ phase: 'live' }] : [];
      return [{ phase: 'live' }, { phase: 'removed' }];
    case 'restored':
      return [state];
    default:
      return nextOfAny(state, step);
  }
}

function nextOfAny(state: VersionState, step: VersionStep): VersionState[] {
  if (state.phase !== 'live') return step.kind === 'read' && !step.shown ? [state] : [];
  const [earliestMs, latestMs] = step.clockMs;
  const { content, tag, lock } = state;
  switch (step.kind) {
    case 'read':
      return step.shown && agrees(state, step.shown) ? [liveAs(step.shown)] : [];
    case 'remove':
      if (lock && forbids(lock, latestMs, step)) return [];
      return [{ ...state, phase: 'removed', deletion: step.deletion }];
    case 'amend': {
      if (lock && forbids(lock, latestMs, step)) return [];
      const { tag: newTag = tag, ...ofLock } = step.change;
      const amended = { ...state, tag: newTag, lock: lock && { ...lock, ...ofLock } };
      return !step.shown ? [amended] : agrees(amended, step.shown) ? [liveAs(step.shown)] : [];
    }
    case 'denied':
      return !lock || forbids(lock, earliestMs, step) ? [state] : [];
    case 'lifecycle': {
      const stays =
        (lock && forbids(lock, latestMs, { bypass: false })) || (content && !step.isOldEnough(content));
      return stays ? [] : [{ ...state, phase: 'removed' }];
    }
    default:
      return [];
  }
}

/** Invariant 15: whether the lock refuses a removal at that time, or with `change` that amendment. */
function forbids({ retention, legalHold }: Lock, nowMs: number, ask: { bypass: boolean; change?: Change }) {
  const binds = retention && retention.untilMs > nowMs && !(ask.bypass && retention.mode === 'GOVERNANCE');
  if (!ask.change) return legalHold || binds;
  const next = ask.change.retention;
  return binds && next !== undefined && (next?.mode !== retention.mode || next.untilMs < retention.untilMs);
}

function mayUndo({ deletion }: VersionState, restore: number) {
  return deletion?.mayBeUndoneBy.includes(restore) ?? true;
}

function created({ content, shown }: { content: string; shown?: Shown }): VersionState {
  return shown ? liveAs(shown) : { phase: 'live', content };
}

function liveAs({ content, tag, lock }: Shown): VersionState {
  return { phase: 'live', content, tag, lock };
}

function agrees(state: VersionState, shown: Shown) {
  const fields = ['content', 'tag', 'lock'] as const;
  return fields.every((field) => state[field] === undefined || isDeepStrictEqual(state[field], shown[field]));
}

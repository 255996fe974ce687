// What one name does if its requests come one at a time. Expiry and collection are outside that order: a value
// may count as expired whenever some clock could say so, and as dropped once some job could have dropped it.

import type { Model, Span, Step } from './linearizability.js';

export interface Value {
  sha256: string;
  /** Infinity for one that never expires. */
  expiresAtMs: number;
}

/** What may become of a delete. Restores are named by their ids. */
export interface Deletion {
  mayBeUndoneBy: number[];
  mustBeUndoneBy: number[];
  /** The moment from which a GC job may have dropped the value. */
  droppableFrom: number;
}

export type Condition = { ifNoneMatch: '*' } | { ifMatch: string };

/** A restore of a folder. Without `toMs` it undoes deletes. */
export interface Walk {
  id: number;
  toMs: number | undefined;
  exact: boolean;
  /** It must leave alone a write that starts after this moment. */
  fenced: number;
  /** Whether `toMs` was still kept when it ended. */
  complete: boolean;
  /** What may become of a delete that it writes. */
  deletion: Deletion;
  lost: string[];
}

export type Request =
  | { kind: 'put'; value: Value; condition?: Condition }
  | { kind: 'putPiece' | 'revert'; value: Value }
  | { kind: 'delete'; deletion: Deletion; condition?: Condition }
  | { kind: 'undelete' }
  /** A read that gave this content, or nothing. */
  | { kind: 'get'; sha256: string | undefined }
  /** A link to this content was dead, so the name did not hold it. */
  | { kind: 'miss'; sha256: string }
  /** A restore at work, and the moment at which every node has applied it. */
  | { kind: 'restore'; id: number }
  | { kind: 'restored'; id: number; lost: string[] }
  /** A restore of a folder at work, and the moment at which it is done. */
  | ({ kind: 'walk' } & Walk)
  | ({ kind: 'walked' } & Walk)
  /** A read of an earlier time, which gave this content or nothing. */
  | { kind: 'asOf'; toMs: number; complete: boolean; sha256: string | undefined }
  /** A volume from the past took part in a write. */
  | { kind: 'rollback' };

export type Operation = Request &
  Pick<Step, 'start' | 'end' | 'settles' | 'settled'> & {
    /** A refused request took no effect. A failed one may take effect later, until another settles it. */
    outcome: 'done' | 'refused' | 'failed';
    /** The lowest and highest that any clock may have read meanwhile. */
    clockMs: [number, number];
    /** The lowest and highest time that its row may carry. */
    stampMs?: [number, number];
    /** A read that is not linearizable: it gives the latest acknowledged write, or a later or a failed one. */
    weak?: boolean;
    /** What it read may have been outdated by the time it wrote. */
    racing?: boolean;
  };

export interface State {
  /** The newest value, also while it is deleted. */
  value?: Value;
  deletion?: Deletion & { racing?: boolean };
}

export function modelOf(history: Operation[]): Model<State, Operation> {
  const puts = history.filter((put) => 'value' in put).filter(({ outcome }) => outcome !== 'refused');
  const earlier = ({ end }: Span) => puts.filter(({ start }) => start < end).map(({ value }) => value);
  return {
    initial: {},
    keyOf: ({ value, deletion: d }) =>
      `${value?.sha256} ${value?.expiresAtMs} ${d ? [d.mayBeUndoneBy, d.droppableFrom, d.racing, d.mustBeUndoneBy].join(' ') : ''}`,
    next(state, operation) {
      const { value, deletion } = state;
      const [earliestMs, latestMs] = operation.clockMs;
      const present = value && !deletion && value.expiresAtMs > earliestMs;
      const absent = !value || deletion || value.expiresAtMs <= latestMs;
      return [
        ...(present ? apply(state, value, operation, earlier) : []),
        ...(absent ? apply(state, undefined, operation, earlier) : []),
      ];
    },
  };
}

/** `current` is what a read would give. `earlier` lists the values that were put before an operation's end. */
function apply(
  state: State,
  current: Value | undefined,
  operation: Operation,
  earlier: (operation: Operation) => Value[],
): State[] {
  const { value, deletion } = state;
  const { racing, end } = operation;
  const [earliestMs, latestMs] = operation.clockMs;
  const refused = operation.outcome === 'refused';
  const unchangedIf = (holds: unknown) => (holds ? [state] : []);
  const expired = value !== undefined && value.expiresAtMs <= latestMs;
  const dropped = deletion !== undefined && deletion.droppableFrom < end;
  // A value that has expired counts as a tombstone, so an undelete may reach beneath it once it is dropped.
  const undeleted = () =>
    (racing || deletion?.racing || expired ? earlier(operation) : value ? [value] : [])
      .filter(({ expiresAtMs }) => expiresAtMs > earliestMs)
      .map((value) => ({ value }));

  if ('condition' in operation && operation.condition) {
    const { condition } = operation;
    const holds = 'ifMatch' in condition ? current?.sha256 === condition.ifMatch : !current;
    if (refused) return unchangedIf(!holds);
    if (!holds && !racing) return [];
  }
  switch (operation.kind) {
    case 'put':
      return [{ value: operation.value }];
    case 'revert':
      return refused ? [state] : [{ value: operation.value }];
    case 'putPiece': {
      const { sha256, expiresAtMs } = operation.value;
      const conflicts = current !== undefined && current.sha256 !== sha256;
      if (refused) return unchangedIf(conflicts);
      if (racing) {
        const lives = earlier(operation).filter(
          (put) => put.sha256 === sha256 && put.expiresAtMs >= expiresAtMs,
        );
        return lives.map((value) => ({ value }));
      }
      if (conflicts) return [];
      return current && current.expiresAtMs >= expiresAtMs ? [state] : [{ value: operation.value }];
    }
    case 'delete':
      if (!value) return [state];
      return [
        { value, deletion: { ...either(operation.deletion, deletion), racing: racing || deletion?.racing } },
      ];
    case 'undelete':
      if (refused) return unchangedIf(!current && (!value || expired || dropped));
      return current && !racing ? [state] : undeleted();
    case 'get':
      return unchangedIf(current?.sha256 === operation.sha256);
    case 'miss':
      return unchangedIf(current?.sha256 !== operation.sha256);
    case 'restore':
      return !current && (expired || deletion?.mayBeUndoneBy.includes(operation.id)) ? undeleted() : [];
    case 'restored': {
      const due = deletion?.mustBeUndoneBy.includes(operation.id) && !expired && !dropped;
      return unchangedIf(!due || operation.lost.includes(value!.sha256));
    }
    // These are all that can be said without the past, which `past-model.ts` adds.
    case 'walk':
      return [
        ...earlier(operation).map((value) => ({ value })),
        ...(operation.exact && value ? [{ value, deletion: operation.deletion }] : []),
      ];
    case 'walked':
    case 'asOf':
      return [state];
    case 'rollback':
      return earlier(operation).map((value) => ({ value }));
  }
}

/** A delete of what is already deleted may write nothing, so either tombstone may be the one that counts. */
function either(later: Deletion, first: Deletion | undefined): Deletion {
  if (!first) return later;
  return {
    mayBeUndoneBy: [...new Set([...first.mayBeUndoneBy, ...later.mayBeUndoneBy])].sort(),
    mustBeUndoneBy: first.mustBeUndoneBy.filter((id) => later.mustBeUndoneBy.includes(id)),
    droppableFrom: Math.min(first.droppableFrom, later.droppableFrom),
  };
}

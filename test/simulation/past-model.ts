// Adds the past to the model of a name: what it held at each time that is read or restored, and whether a walk may
// still write it. The state at a time is that of the last write whose clock read that time or less.

import type { Model } from './linearizability.js';
import { modelOf, type Operation, type State, type Value, type Walk } from './name-model.js';

/** Undefined stands for no content. */
type Content = Value | undefined;

interface PastState extends State {
  /** For each time, what the name may have held then. There are several where a write's clock may be on either side. */
  then: Content[][];
  /** For each walk, whether the name is as the walk's fence found it. */
  untouched: ('yes' | 'maybe' | 'no')[];
}

export function pastModelOf(history: Operation[]): Model<PastState, Operation> {
  const present = modelOf(history);
  const walks = history.filter((operation) => operation.kind === 'walk');
  const queries = history.filter((operation) => operation.kind === 'walk' || operation.kind === 'asOf');
  const times = [...new Set(queries.flatMap(({ toMs }) => toMs ?? []))];
  const indexOf = ({ id }: Walk) => walks.findIndex((walk) => walk.id === id);

  /** What a read of that time may give. Before `keptSince` the content may be gone, but never another. */
  function contentsAt(
    state: PastState,
    toMs: number,
    { complete, clockMs }: Operation & { complete: boolean },
  ) {
    const held = state.then[times.indexOf(toMs)]!;
    const mayBeAbsent = !complete || held.some((value) => !value || value.expiresAtMs <= clockMs[1]);
    const values: Content[] = held.filter((value) => value && value.expiresAtMs > clockMs[0]);
    return mayBeAbsent ? [...values, undefined] : values;
  }

  /** A write that changes nothing may or may not leave a row. */
  function written(before: PastState, after: State, write: Operation): PastState {
    const isSure = 'value' in write || write.kind === 'walk' || !before.deletion !== !after.deletion;
    const content = after.deletion ? undefined : after.value;
    const [earliestMs, latestMs] = write.stampMs ?? [-Infinity, Infinity];
    const then = before.then.map((held, at) => {
      if (earliestMs > times[at]!) return held;
      return isSure && latestMs <= times[at]! ? [content] : unionOf(held, [content]);
    });
    const untouched = walks.map((walk, at) => {
      const was = before.untouched[at]!;
      if (write.end < walk.start || was === 'no') return was;
      const isOwn = write.kind === 'walk' && write.id === walk.id;
      return isOwn || write.start > walk.end || (isSure && write.start > walk.fenced) ? 'no' : 'maybe';
    });
    return { value: after.value, deletion: after.deletion, then, untouched };
  }

  function walk(state: PastState, operation: Operation & Walk): State[] {
    const { toMs, exact, deletion } = operation;
    if (toMs === undefined) return present.next(state, { ...operation, kind: 'restore' });
    const current = state.deletion ? undefined : state.value;
    return contentsAt(state, toMs, operation).flatMap((value): State[] => {
      if (value) return value.sha256 === current?.sha256 ? [] : [{ value }];
      return exact && current ? [{ value: current, deletion }] : [];
    });
  }

  function isRestored(state: PastState, operation: Operation & Walk) {
    const { toMs, exact, lost, clockMs } = operation;
    if (toMs === undefined) return present.next(state, { ...operation, kind: 'restored' }).length > 0;
    const current = state.deletion ? undefined : state.value;
    return contentsAt(state, toMs, operation).some((value) =>
      value
        ? value.sha256 === current?.sha256 || lost.includes(value.sha256)
        : !exact || !current || current.expiresAtMs <= clockMs[1],
    );
  }

  return {
    initial: { then: times.map(() => [undefined]), untouched: walks.map(() => 'yes') },
    keyOf: present.keyOf,
    merge(known, found) {
      const then = known.then.map((held, at) => unionOf(held, found.then[at]!));
      const untouched = known.untouched.map((was, at) => (was === found.untouched[at] ? was : 'maybe'));
      const isSame =
        then.every((held, at) => held === known.then[at]) &&
        untouched.every((was, at) => was === known.untouched[at]);
      return isSame ? known : { ...known, then, untouched };
    },
    next(state, operation) {
      switch (operation.kind) {
        case 'asOf': {
          const contents = contentsAt(state, operation.toMs, operation);
          return contents.some((value) => value?.sha256 === operation.sha256) ? [state] : [];
        }
        case 'walk':
          if (state.untouched[indexOf(operation)] === 'no') return [];
          return walk(state, operation).map((after) => written(state, after, operation));
        case 'walked':
          return state.untouched[indexOf(operation)] !== 'yes' || isRestored(state, operation) ? [state] : [];
        default:
          return present
            .next(state, operation)
            .map((after) => (mayWrite(operation) ? written(state, after, operation) : state));
      }
    },
  };
}

/** It is `held` itself if the others add nothing. */
function unionOf(held: Content[], others: Content[]) {
  const added = others.filter((other) => !held.some((value) => value?.sha256 === other?.sha256));
  return added.length > 0 ? [...held, ...added] : held;
}

export function mayWrite({ kind, outcome }: Operation) {
  return outcome !== 'refused' && !['get', 'miss', 'restored', 'asOf', 'walked'].includes(kind);
}

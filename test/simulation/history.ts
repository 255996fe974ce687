// Checks what clients were told about one name against the model of a name.

import { findViolation, type Span, type Step } from './linearizability.js';
import { modelOf, type Operation } from './name-model.js';

/**
 * - `strict`: the requests of a name are linearizable, weak reads aside.
 * - `released`: as in release 0.1.0. Every read is weak, and a write that meets another may act on what it read before.
 */
type Mode = 'strict' | 'released';

/** What the simulation holds the product to. */
const MODE = 'released' as Mode;

export function overlap(a: Span, b: Span) {
  return a.start < b.end && b.start < a.end;
}

/** A failed request has no end. */
export function reachOf({ start, end, outcome }: Operation): Span {
  return { start, end: outcome === 'failed' ? Infinity : end };
}

function mayWrite({ kind, outcome }: Operation) {
  return outcome !== 'refused' && kind !== 'get' && kind !== 'miss' && kind !== 'restored';
}

/** Returns what is wrong, if anything. During `stale`, a quorum could miss an acknowledged write of this name. */
export function checkHistory(recorded: Operation[], { mode = MODE, stale = [] as Span[] } = {}) {
  const history = stale.reduce(excuse, recorded);
  const model = modelOf(history);
  for (const steps of mode === 'strict' ? [released, strict] : [released]) {
    const violation = findViolation<typeof model.initial, Operation & Step>(model, steps(history));
    if (!violation) continue;
    const held = violation.states.map(({ value, deletion }) =>
      value ? `${deletion ? 'deleted ' : ''}${value.sha256.slice(0, 8)}` : 'nothing',
    );
    return `no order explains ${describe(violation.operation)}, where it held ${[...new Set(held)].join(' or ')}`;
  }
  return undefined;
}

function strict(history: Operation[]) {
  return history
    .filter(({ weak }) => !weak)
    .map((operation): Operation & Step => {
      const repeats = operation.kind === 'restore' || operation.kind === 'rollback';
      const occurs = repeats ? 'anyTimes' : operation.outcome === 'failed' ? 'atMostOnce' : 'once';
      const isPlainDelete = operation.kind === 'delete' && !operation.condition;
      const alike = isPlainDelete && occurs === 'atMostOnce' ? JSON.stringify(operation.deletion) : undefined;
      return { ...operation, ...reachOf(operation), occurs, alike };
    });
}

/** A failed write may lie on one owner, and so show and vanish any number of times. */
function released(history: Operation[]) {
  const writes = history.filter(mayWrite);
  return history.map((operation): Operation & Step => {
    const { kind, outcome } = operation;
    if (!mayWrite(operation)) return { ...operation, occurs: kind === 'restored' ? 'once' : 'observes' };
    if (kind === 'restore' || kind === 'rollback') return { ...operation, occurs: 'anyTimes' };
    const rivals = kind === 'delete' ? writes.filter((other) => 'value' in other) : writes;
    const racing =
      (outcome === 'failed' && kind !== 'delete') ||
      rivals.some((other) => other !== operation && overlap(reachOf(other), operation));
    return {
      ...operation,
      ...reachOf(operation),
      racing,
      occurs: outcome === 'failed' ? 'anyTimes' : 'once',
    };
  });
}

/** Reads in the span prove nothing. A write in it may act on an old state, or sort beneath the write that it missed. */
function excuse(history: Operation[], span: Span): Operation[] {
  const writes = history.filter((operation) => mayWrite(operation) && overlap(operation, span));
  const others = history.filter((operation) => !overlap(operation, span));
  if (writes.length === 0) return others;
  const restores = new Set(writes.flatMap((write) => (write.kind === 'restore' ? write.id : [])));
  const end = Math.max(...writes.map(({ end }) => end));
  return [
    ...others.filter((operation) => operation.kind !== 'restored' || !restores.has(operation.id)),
    ...writes.map((write): Operation => (write.kind === 'restore' ? write : { ...write, outcome: 'failed' })),
    { kind: 'rollback', start: span.start, end, outcome: 'done', clockMs: [-Infinity, Infinity] },
  ];
}

function describe(operation: Operation) {
  const { kind, outcome, start, end } = operation;
  const sha256 = 'value' in operation ? operation.value.sha256 : 'sha256' in operation && operation.sha256;
  const what = sha256
    ? sha256.slice(0, 8)
    : kind === 'get'
      ? 'nothing'
      : 'id' in operation
        ? operation.id
        : '';
  return `${kind} ${what} (${outcome}, from ${secondsOf(start)} to ${secondsOf(end)})`;
}

function secondsOf(moment: number) {
  return (Math.floor(moment) / 1000).toFixed(3);
}

// Checks what clients were told about one name against the model of a name.

import { findViolation, type Model, type Span, type Step } from './linearizability.js';
import { modelOf, type Operation, type State } from './name-model.js';
import { mayWrite, pastModelOf } from './past-model.js';

export function overlap(a: Span, b: Span) {
  return a.start < b.end && b.start < a.end;
}

/** When a request may take effect. */
export function reachOf({ start, end, outcome, settled }: Operation): Span {
  return { start, end: outcome === 'failed' ? (settled?.end ?? Infinity) : end };
}

/** A failed write cannot land above a later write that succeeds, nor above a later delete that is refused. */
function settleFailures(history: Operation[]) {
  const settling = history.filter(({ kind, outcome }) =>
    kind === 'delete'
      ? outcome !== 'failed'
      : outcome === 'done' && ['put', 'putPiece', 'undelete', 'revert'].includes(kind),
  );
  return history.map((operation): Operation => {
    if (operation.outcome !== 'failed') return { ...operation, settles: settling.includes(operation) };
    const later = settling.filter(({ start }) => start > operation.end);
    const first = (edge: keyof Span) => Math.min(...later.map((write) => write[edge]));
    return { ...operation, settled: { start: first('start'), end: first('end') } };
  });
}

function repeats({ kind }: Operation) {
  return kind === 'restore' || kind === 'walk' || kind === 'rollback';
}

/** Returns what is wrong, if anything. During `stale`, a quorum could miss an acknowledged write of this name. */
export function checkHistory(recorded: Operation[], stale: Span[] = []) {
  const history = settleFailures(stale.reduce(excuse, recorded));
  const present = modelOf(history);
  // A write that missed another may have forked the name's versions, so its past is unknown.
  const hasPast = stale.length === 0 && history.some(({ kind }) => kind === 'walk' || kind === 'asOf');
  const checks: [Model<State, Operation>, typeof linearizable][] = [
    [hasPast ? pastModelOf(history) : present, linearizable],
    [present, withWeakReads],
  ];
  for (const [model, steps] of checks) {
    const violation = findViolation<State, Operation & Step>(model, steps(history));
    if (!violation) continue;
    const held = violation.states.map(({ value, deletion }) =>
      value ? `${deletion ? 'deleted ' : ''}${value.sha256.slice(0, 8)}` : 'nothing',
    );
    return `no order explains ${describe(violation.operation)}, where it held ${[...new Set(held)].join(' or ')}`;
  }
  return undefined;
}

/** Every request but the weak reads, each at one moment. A weak read of the past counts if it met no write. */
function linearizable(history: Operation[]) {
  const meetsWrite = (read: Operation) =>
    history.some(
      (other) => (mayWrite(other) || other.outcome === 'refused') && overlap(reachOf(other), read),
    );
  return history
    .filter((read) => !read.weak || (read.kind === 'asOf' && !meetsWrite(read)))
    .map((operation): Operation & Step => {
      const occurs = repeats(operation) ? 'anyTimes' : operation.outcome === 'failed' ? 'atMostOnce' : 'once';
      const isPlainDelete = operation.kind === 'delete' && !operation.condition;
      const alike =
        isPlainDelete && occurs === 'atMostOnce'
          ? JSON.stringify([operation.deletion, operation.settled, sidesOf(operation, history)])
          : undefined;
      return { ...operation, ...reachOf(operation), occurs, alike };
    });
}

/** Where a write lies against each time that is read or restored, and against each fence. */
function sidesOf({ start, stampMs = [0, 0] }: Operation, history: Operation[]) {
  return history.flatMap((other) => {
    if (other.kind !== 'walk' && other.kind !== 'asOf') return [];
    const { toMs = 0 } = other;
    return [...stampMs.map((ms) => ms > toMs), other.kind === 'walk' && start > other.fenced];
  });
}

/**
 * The looser order that weak reads are held to. They may see a write that lies on one owner, so a failed one can show
 * and vanish any number of times, and one that meets another may have acted on what it read before.
 */
function withWeakReads(history: Operation[]) {
  const writes = history.filter(mayWrite);
  const losers = history.filter(
    (write) => write.outcome === 'refused' && writes.some((other) => overlap(reachOf(other), write)),
  );
  const judged = history.filter((read) => !losers.some((loser) => sawLoser(read, loser)));
  return judged.map((operation): Operation & Step => {
    const { kind, outcome } = operation;
    if (!mayWrite(operation)) return { ...operation, occurs: kind === 'restored' ? 'once' : 'observes' };
    if (repeats(operation)) return { ...operation, occurs: 'anyTimes' };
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

/** A weak read may show a write that is still under way, and goes on to lose a race. */
function sawLoser(read: Operation, loser: Operation) {
  if (!read.weak || !overlap(read, loser)) return false;
  const shown = read.kind === 'get' ? read.sha256 : undefined;
  return 'value' in loser ? shown === loser.value.sha256 : loser.kind === 'delete' && shown === undefined;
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
    ...writes.map((write): Operation =>
      write.kind === 'restore' || write.kind === 'walk' ? write : { ...write, outcome: 'failed' },
    ),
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
  const time = 'toMs' in operation && operation.toMs !== undefined ? ` at ${operation.toMs}` : '';
  return `${kind} ${what}${time} (${outcome}, from ${secondsOf(start)} to ${secondsOf(end)})`;
}

function secondsOf(moment: number) {
  return (Math.floor(moment) / 1000).toFixed(3);
}

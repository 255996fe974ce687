// Searches for an order of operations that a model accepts and that agrees with real time. This is Wing and Gong's
// search in Lowe's just-in-time form: it walks the history once, and keeps every configuration that is still
// possible, each only once. So the operation that it returns is the first that nothing explains.

/** The search is exponential at worst, and a run must end. */
const MAX_CONFIGURATIONS = 200_000;

export interface Span {
  start: number;
  /** Infinity for what may take effect at any later time. */
  end: number;
}

export interface Step extends Span {
  /**
   * - `once`: exactly once within its span.
   * - `atMostOnce` and `anyTimes`: it need not take effect at all.
   * - `observes`: some state within its span must accept it, but that commits the order to nothing.
   */
  occurs: 'once' | 'atMostOnce' | 'anyTimes' | 'observes';
  /** Optional operations with the same key do the same, so it is enough to try the first that is left. */
  alike?: string;
  /** An optional operation cannot follow one that `settles` and that starts at `settled.start` or later. */
  settles?: boolean;
  settled?: Span;
}

export interface Model<State, Operation> {
  initial: State;
  /** The states that the operation may lead to; none if it cannot happen in this one. */
  next(state: State, operation: Operation): State[];
  keyOf(state: State): string;
  /** For states that differ beyond their key: one that allows what either does. It is `known` if that adds nothing. */
  merge?(known: State, found: State): State;
}

/** A state, and which of the open operations led to it, as bits. */
interface Configuration<State> {
  state: State;
  required: bigint;
  optional: bigint;
}

export function findViolation<State, Operation extends Step>(
  model: Model<State, Operation>,
  operations: Operation[],
): { operation: Operation; states: State[] } | undefined {
  const events = operations
    .flatMap((operation, index) => [
      { at: operation.start, ends: 0, operation, bit: 1n << BigInt(index) },
      { at: operation.end, ends: 1, operation, bit: 1n << BigInt(index) },
    ])
    .filter(({ at }) => at < Infinity)
    .sort((a, b) => a.at - b.at || a.ends - b.ends);
  const open = new Map<Operation, bigint>();
  const unexplained = new Set<Operation>();
  let configurations: Configuration<State>[] = [{ state: model.initial, required: 0n, optional: 0n }];
  for (const { ends, operation, bit } of events) {
    if (!ends) {
      if (operation.occurs === 'observes') unexplained.add(operation);
      else open.set(operation, bit);
      continue;
    }
    const reachable = explore(model, configurations, open);
    for (const observer of unexplained) {
      if (reachable.some(({ state }) => model.next(state, observer).length > 0)) unexplained.delete(observer);
    }
    open.delete(operation);
    configurations = reachable
      .filter(({ required }) => operation.occurs !== 'once' || required & bit)
      .map(({ state, required, optional }) => ({
        state,
        required: required & ~bit,
        optional: optional & ~bit,
      }));
    if (configurations.length === 0 || unexplained.has(operation)) {
      return { operation, states: reachable.map(({ state }) => state) };
    }
  }
  return undefined;
}

/** All that the open operations can lead to. Of two ways to one state, one that spends fewer optional ones is enough. */
function explore<State, Operation extends Step>(
  model: Model<State, Operation>,
  from: Configuration<State>[],
  open: Map<Operation, bigint>,
) {
  const seen = new Map<string, Configuration<State>[]>();
  const queue: Configuration<State>[] = [];
  const visit = (found: Configuration<State>) => {
    const key = `${found.required} ${model.keyOf(found.state)}`;
    const known = seen.get(key) ?? [];
    const better = known.find(({ optional }) => (optional & ~found.optional) === 0n);
    if (better) {
      const state = model.merge?.(better.state, found.state) ?? better.state;
      if (state === better.state) return;
      better.state = state;
      queue.push(better);
      return;
    }
    const others = [];
    for (const other of known) {
      if ((found.optional & ~other.optional) !== 0n) others.push(other);
      else if (model.merge) found.state = model.merge(found.state, other.state);
    }
    seen.set(key, [...others, found]);
    queue.push(found);
  };
  const shutOut = new Map([...open.keys()].map((operation) => [operation, shutOutBy(operation, open)]));
  from.forEach(visit);
  for (const { state, required, optional } of queue) {
    if (queue.length > MAX_CONFIGURATIONS)
      throw new Error('a history has too many open operations to search');
    const tried = new Set<string>();
    for (const [operation, bit] of open) {
      const { alike } = operation;
      if ((required | optional) & bit || (alike && tried.has(alike))) continue;
      if (alike) tried.add(alike);
      const spent = optional | shutOut.get(operation)!;
      for (const next of model.next(state, operation)) {
        visit({
          state: next,
          required: operation.occurs === 'once' ? required | bit : required,
          optional: operation.occurs === 'atMostOnce' ? spent | bit : spent,
        });
      }
    }
  }
  return [...seen.values()].flat();
}

function shutOutBy({ settles, start }: Step, open: Map<Step, bigint>) {
  let bits = 0n;
  for (const [{ settled }, bit] of settles ? open : []) if (settled && settled.start <= start) bits |= bit;
  return bits;
}

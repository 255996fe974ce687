// Asking several nodes and going on once enough have answered.

import type { Clock } from '../../../common/async/clock.js';
import { messageOf } from '../../../common/logger.js';
import { RequestError } from '../errors.js';
import type { Placement } from './placement.js';
import { isRpcError } from './rpc-schema.js';

/** How long those asked first have before the others are asked too. */
const HEDGE_MS = 100;

export interface ScatterOptions<T> {
  nodes: readonly number[];
  /** How many to ask at once. The others are asked when one of these fails or is slow. Default: all. */
  first?: number;
  ask(node: number): Promise<T>;
  enough(answers: ReadonlyMap<number, T>, failures: ReadonlyMap<number, unknown>): boolean;
  /** Once this holds, those who have not answered get only a moment more. */
  hopeless?(): boolean;
  onSlow?(node: number): void;
}

export interface GatherResult<T> {
  reached: boolean;
  answers: Map<number, T>;
  failures: Map<number, unknown>;
}

/** Ends when there are enough answers, or when everyone has answered or failed. */
export function scatterGather<T>(clock: Clock, options: ScatterOptions<T>): Promise<GatherResult<T>> {
  const { nodes, first = nodes.length } = options;
  const answers = new Map<number, T>();
  const failures = new Map<number, unknown>();
  return new Promise((resolve) => {
    let asked = 0;
    let ended = false;
    let cancelHedge: (() => void) | undefined;
    let cancelGrace: (() => void) | undefined;

    const end = (reached: boolean): void => {
      ended = true;
      cancelHedge?.();
      cancelGrace?.();
      resolve({ reached, answers, failures });
    };
    const askUpTo = (count: number): void => {
      for (const node of nodes.slice(asked, (asked = Math.max(asked, count)))) {
        options.ask(node).then(
          (answer) => record(answers, node, answer),
          (error: unknown) => record(failures, node, error),
        );
      }
    };
    const record = <V>(results: Map<number, V>, node: number, result: V): void => {
      if (ended) return;
      results.set(node, result);
      review();
    };
    const review = (): void => {
      const reached = options.enough(answers, failures);
      if (reached || answers.size + failures.size === nodes.length) return end(reached);
      if (options.hopeless?.()) cancelGrace ??= clock.after(HEDGE_MS, () => end(false));
      askUpTo(Math.max(first + failures.size, answers.size + failures.size + 1));
    };

    if (first < nodes.length) {
      cancelHedge = clock.after(HEDGE_MS, () => {
        for (const node of nodes.slice(0, asked)) if (!answers.has(node)) options.onSlow?.(node);
        askUpTo(nodes.length);
      });
    }
    review();
  });
}

/** Says what was needed, and why each node failed. */
export function quorumError(
  placement: Placement,
  needed: string,
  failures: ReadonlyMap<number, unknown>,
): RequestError {
  return new RequestError('unavailable', `${needed} (${reasonsOf(placement, failures)}). Try again shortly.`);
}

/** As `quorumError`, but of kind `diskFull` if that was one of the reasons. */
export function writeQuorumError(
  placement: Placement,
  needed: string,
  failures: ReadonlyMap<number, unknown>,
): RequestError {
  if (![...failures.values()].some((error) => isRpcError(error, 'diskFull'))) {
    return quorumError(placement, needed, failures);
  }
  const reasons = reasonsOf(placement, failures);
  return new RequestError('diskFull', `${needed} (${reasons}). Delete data and compact, or add storage.`);
}

function reasonsOf(placement: Placement, failures: ReadonlyMap<number, unknown>): string {
  return [...failures]
    .sort(([a], [b]) => a - b)
    .map(([node, error]) => `${placement.nameOf(node)}: ${messageOf(error)}`)
    .join('; ');
}

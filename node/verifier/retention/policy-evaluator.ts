// The verifier's own reading of a policy. It shares nothing with the writer's retention filter, and goes another way:
// the policy is first flattened into rectangles of (count, age), and each row is then evaluated from its neighbours,
// with no notion of a group. A mistake would have to be made twice, differently, to lose data.

import type { Policy } from '../../../common/policy/policy.js';
import type { RuleSet } from '../../../common/policy/rules.js';
import type { Row } from '../../catalog/rows/row.js';

/** Retains what is within both limits. */
interface Rectangle {
  count: number;
  ageMicros: number;
}

export class PolicyEvaluator {
  readonly #rectangles: Rectangle[];

  constructor(policy: Policy) {
    this.#rectangles = flatten(policy);
  }

  /**
   * For each row of a version chain, newest first, whether the policy requires it, and the running count before the
   * last row. To go on with older rows, pass that count, and that last row again.
   */
  evaluate(
    history: readonly Row[],
    timeMs: number,
    countAbove = 0,
  ): { required: boolean[]; countAboveLast: number } {
    const timeMicros = Math.round(timeMs * 1000);
    const values = history.map((row) => holdsValue(row, timeMs));
    // A row counts if it is a value or lies directly on one. Any other is a tombstone that hides nothing.
    // A value that the row above it repeats or amends has been counted there.
    let count = countAbove;
    const requiredValues = history.map((row, index) => {
      const repeated = values[index - 1] && firstVersionOf(history[index - 1]!) === firstVersionOf(row);
      if (values[index] ? !repeated : values[index + 1]) count++;
      const ageMicros = timeMicros - Number(row.metadata.modifiedAtMicros ?? row.writtenAtMicros);
      return values[index] === true && this.#covers(count, ageMicros);
    });
    return {
      required: values.map((value, index) => requiredValues[value ? index : index + 1] === true),
      countAboveLast: values.at(-1) ? count - 1 : count,
    };
  }

  #covers(count: number, ageMicros: number): boolean {
    return this.#rectangles.some((limit) => count <= limit.count && ageMicros <= limit.ageMicros);
  }
}

/** Finds an object's evaluator by going up through its folders. The writer instead matches each prefix to the name. */
export function evaluatorsOf({ policy, byPrefix }: RuleSet): (name: string) => PolicyEvaluator {
  const atRoot = new PolicyEvaluator(policy);
  const byFolder = new Map<string, PolicyEvaluator>();
  byPrefix?.forEach((each, folder) => byFolder.set(folder, new PolicyEvaluator(each)));
  return (name) => {
    for (let end = byFolder.size > 0 ? name.length : 0; end > 0; end--) {
      const evaluator = name[end - 1] === '/' && byFolder.get(name.slice(0, end));
      if (evaluator) return evaluator;
    }
    return atRoot;
  };
}

export function holdsValue(row: Row, timeMs: number): boolean {
  return !row.deleted && timeMs < (row.expiresAtMs ?? Infinity);
}

function firstVersionOf({ metadata, original, version }: Row): string {
  return metadata.versionId ?? original ?? version;
}

/** A threshold too large for a number to hold exactly is beyond any real count or age. */
function flatten(policy: Policy): Rectangle[] {
  if (policy.kind === 'versions') return [{ count: Number(policy.count), ageMicros: Infinity }];
  if (policy.kind === 'ttl') return [{ count: Infinity, ageMicros: Number(policy.micros) }];
  const parts = policy.of.map(flatten);
  if (policy.kind === 'any') return outermost(parts.flat());
  return parts.reduce(intersect, [{ count: Infinity, ageMicros: Infinity }]);
}

function intersect(left: Rectangle[], right: Rectangle[]): Rectangle[] {
  return outermost(
    left.flatMap((a) =>
      right.map((b) => ({
        count: Math.min(a.count, b.count),
        ageMicros: Math.min(a.ageMicros, b.ageMicros),
      })),
    ),
  );
}

/** Leaves out those inside another, so that there are never more than the policy has thresholds. */
function outermost(rectangles: Rectangle[]): Rectangle[] {
  const widestFirst = rectangles.toSorted((a, b) =>
    a.count === b.count
      ? Number(b.ageMicros > a.ageMicros) - Number(b.ageMicros < a.ageMicros)
      : b.count - a.count,
  );
  const kept: Rectangle[] = [];
  for (const rectangle of widestFirst) {
    if (rectangle.ageMicros > (kept.at(-1)?.ageMicros ?? -1)) kept.push(rectangle);
  }
  return kept;
}

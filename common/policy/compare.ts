// For each version count, a policy retains every age up to some limit, and that limit changes only just past a
// `versions` threshold. So comparing the limits at those few counts compares two policies exactly.

import type { Policy } from './policy.js';

/** What the second of two policies does, compared with the first. */
export type Relation = 'equivalent' | 'retainsMore' | 'deletesMore' | 'incomparable';

const NO_AGE = -1n;
const EVERY_AGE = 2n ** 64n;

export function comparePolicies(from: Policy, to: Policy): Relation {
  const counts = new Set([1n, ...stepsOf(from), ...stepsOf(to)]);
  const gains = [...counts].map((count) => oldestRetained(to, count) - oldestRetained(from, count));
  return relationOf(
    gains.some((gain) => gain > 0n),
    gains.some((gain) => gain < 0n),
  );
}

export function relationOf(retainsMore: boolean, deletesMore: boolean): Relation {
  if (retainsMore) return deletesMore ? 'incomparable' : 'retainsMore';
  return deletesMore ? 'deletesMore' : 'equivalent';
}

function stepsOf(policy: Policy): bigint[] {
  if (policy.kind === 'versions') return [policy.count + 1n];
  return policy.kind === 'ttl' ? [] : policy.of.flatMap(stepsOf);
}

function oldestRetained(policy: Policy, count: bigint): bigint {
  if (policy.kind === 'versions') return count <= policy.count ? EVERY_AGE : NO_AGE;
  if (policy.kind === 'ttl') return policy.micros;
  const ages = policy.of.map((part) => oldestRetained(part, count));
  return policy.kind === 'any'
    ? ages.reduce((a, b) => (a > b ? a : b), NO_AGE)
    : ages.reduce((a, b) => (a < b ? a : b), EVERY_AGE);
}

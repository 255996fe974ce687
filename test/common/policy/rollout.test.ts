import { expect, test } from 'vitest';
import { comparePolicies, parsePolicy, planRollout, printPolicy } from '../../../common/policy/library.js';
import { parseDirectedPolicy } from '../../../common/policy/parse.js';
import type { Policy } from '../../../common/policy/policy.js';
import { bridgeOf, retainsAtLeast, type Retention } from '../../../common/policy/rollout.js';
import { LARGEST_THRESHOLD, randomPolicy } from '../../support/policies.js';
import cases from '../../support/policy-cases.json' with { type: 'json' };
import { Random } from '../../support/random.js';

function retains(policy: Policy, count: number, age: number): boolean {
  if (policy.kind === 'versions') return count <= policy.count;
  if (policy.kind === 'ttl') return age <= policy.micros;
  return policy.of[policy.kind === 'any' ? 'some' : 'every']((part) => retains(part, count, age));
}

/** By trying every count and age. */
function covers(keeper: Retention, other: Retention) {
  const [a, b] = [parseDirectedPolicy(keeper.policy), parseDirectedPolicy(other.policy)];
  for (let count = 1; count <= LARGEST_THRESHOLD + 2; count++) {
    for (let age = 0; age <= LARGEST_THRESHOLD + 2; age++) {
      if (retains(b, count, age) && !retains(a, count, age)) return false;
    }
  }
  return keeper.trashDays >= other.trashDays;
}

function randomRetention(random: Random) {
  return { policy: printPolicy(randomPolicy(random)), trashDays: random.pick([0, 7, 7, 7, 7, 9]) };
}

test.each(cases.compare)('from $from to $to is $relation', ({ from, to, relation }) => {
  expect(comparePolicies(parsePolicy(from), parsePolicy(to))).toBe(relation);
});

test.each(['versions', 'ttl_micros'])('the largest %s are told apart', (keyword) => {
  const largest = parsePolicy(`${keyword} = 18446744073709551615`);
  expect(comparePolicies(parsePolicy(`${keyword} = 18446744073709551614`), largest)).toBe('retainsMore');
  expect(comparePolicies(largest, parsePolicy('all()'))).toBe('retainsMore');
});

test('the relation is the one that brute force finds, and no step lets a writer retain too little', () => {
  const random = new Random(3);
  const seen = new Set<string>();
  for (let run = 0; run < 3000; run++) {
    const [from, to] = [randomRetention(random), randomRetention(random)];
    const { relation, steps } = planRollout(from, to);
    const relations = covers(to, from) ? ['retainsMore', 'equivalent'] : ['incomparable', 'deletesMore'];
    expect(relation).toBe(relations[Number(covers(from, to))]);
    expect(retainsAtLeast(from, to)).toBe(covers(from, to));
    seen.add(relation);

    const inForce = { writer: from, verifier: from };
    for (const { role, ...retention } of steps) {
      inForce[role] = retention;
      expect(covers(inForce.writer, inForce.verifier)).toBe(true);
    }
    const end = relation === 'equivalent' ? from : to;
    expect(inForce).toEqual({ writer: end, verifier: end });
  }
  expect(seen.size).toBe(4);
});

test('retentions of which neither covers the other go by way of a bridge', () => {
  const to = { policy: 'ttl = 30d', trashDays: 1 };
  expect(planRollout({ policy: 'versions = 3', trashDays: 7 }, to).steps).toEqual([
    { role: 'writer', policy: 'any(versions = 3, ttl = 30d)', trashDays: 7 },
    { role: 'verifier', ...to },
    { role: 'writer', ...to },
  ]);
});

test('a bridge fits in a directive however many roll-outs are cut short', () => {
  let bridge = { policy: 'any()', trashDays: 0 };
  for (let step = 1; step < 200; step++) {
    const next = { policy: `all(versions = ${step}, ttl = ${1000 - step}d)`, trashDays: 0 };
    const wider = bridgeOf(bridge, next);
    expect(retainsAtLeast(wider, bridge) && retainsAtLeast(wider, next)).toBe(true);
    bridge = wider;
  }
  expect(bridge.policy).toBe('all()');
});

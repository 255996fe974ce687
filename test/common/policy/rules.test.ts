import { expect, test } from 'vitest';
import { planRollout, PolicyError } from '../../../common/policy/library.js';
import { parseDirectedPolicy, parsePolicy } from '../../../common/policy/parse.js';
import type { Policy } from '../../../common/policy/policy.js';
import { bridgeOf, retainsAtLeast } from '../../../common/policy/rollout.js';
import {
  hasRules,
  MAX_RULES_BYTES,
  parseRules,
  printRules,
  retentionOf,
} from '../../../common/policy/rules.js';
import { LARGEST_THRESHOLD, NAMES_IN_FOLDERS, randomRules } from '../../support/policies.js';
import { Random } from '../../support/random.js';

type Gc = ReturnType<typeof randomRules>;

const rule = (prefix: string, policy = 'all()') => ({ prefix, policy });
const withRules = (rules: Gc['rules'], policy = 'versions=1') => retentionOf({ policy, rules, trashDays: 7 });

function retains(policy: Policy, count: number, age: number): boolean {
  if (policy.kind === 'versions') return count <= policy.count;
  if (policy.kind === 'ttl') return age <= policy.micros;
  return policy.of[policy.kind === 'any' ? 'some' : 'every']((part) => retains(part, count, age));
}

/** Whether it is retained, for every name, count and age. */
function tableOf({ policy, rules }: Gc) {
  const range = Array.from({ length: LARGEST_THRESHOLD + 2 }, (_, index) => index);
  return NAMES_IN_FOLDERS.flatMap((name) => {
    const matching = rules.filter(({ prefix }) => name.startsWith(prefix));
    const longest = matching.sort((a, b) => b.prefix.length - a.prefix.length)[0];
    const parsed = parsePolicy(longest?.policy ?? policy);
    return range.flatMap((count) => range.map((age) => retains(parsed, count + 1, age)));
  });
}

test('rules have one text whatever their order and spelling, which a plain policy parser refuses', () => {
  const retention = withRules([rule('z/', 'TTL=14d'), rule('a"; \\\n/')]);
  expect(retention.policy).toBe(String.raw`versions = 1; "a\"; \\\n/": all(); "z/": ttl = 14d`);
  expect(printRules(parseRules(retention.policy))).toBe(retention.policy);
  expect(hasRules(retention)).toBe(true);
  expect(() => parseDirectedPolicy(retention.policy)).toThrow(PolicyError);
  expect([withRules([]).policy, hasRules(withRules([]))]).toEqual(['versions=1', false]);
});

test.each([
  [[rule('a/'), rule('a/', 'any()')], 'there are two rules for "a/"'],
  [[rule('a')], 'the rule for "a": a prefix is a folder'],
  [[rule('a/', 'ttl = 3x')], 'the rule for "a/": line 1, column 8'],
  [[rule('a/', 'all(); "b/": any()')], 'expected the end of the policy'],
  [[rule(`${'é'.repeat(1023)}/`)], `${MAX_RULES_BYTES} is the limit`],
])('bad rules are refused with their cause (%#)', (rules, cause) => {
  expect(() => withRules(rules)).toThrow(cause);
});

test.each([
  'all();',
  'all(); "a": any()',
  'all(); "a/": ',
  'all(); "\\x/": any()',
  'all(); "a/": any(); "a/": all()',
])('the text %j is not read as some other retention', (text) =>
  expect(() => parseRules(text)).toThrow(PolicyError),
);

test('the comparison and the bridge agree with trying every name, count and age', () => {
  const random = new Random(15);
  const relations = new Set<string>();
  for (let run = 0; run < 400; run++) {
    const [a, other] = [randomRules(random), randomRules(random)];
    const b = random.chance(0.7)
      ? { ...a, rules: random.chance(0.5) ? a.rules.slice(1) : other.rules }
      : other;
    const [from, to] = [withRules(a.rules, a.policy), withRules(b.rules, b.policy)];
    const [before, after] = [tableOf(a), tableOf(b)];
    const gains = after.some((kept, index) => kept && !before[index]);
    const loses = before.some((kept, index) => kept && !after[index]);
    const { relation } = planRollout(from, to);
    expect(relation).toBe(['equivalent', 'retainsMore', 'deletesMore', 'incomparable'][+gains + 2 * +loses]);
    relations.add(relation);

    const { policy, byPrefix = [] } = parseRules(bridgeOf(from, to).policy);
    const print = (each: Policy) => printRules({ policy: each });
    const rules = [...byPrefix].map(([prefix, each]) => rule(prefix, print(each)));
    const either = before.map((kept, index) => kept || after[index]);
    expect(tableOf({ policy: print(policy), rules }).join()).toBe(either.join());
  }
  expect(relations.size).toBe(4);
});

test('a bridge that would be too long retains everything instead', () => {
  const folders = (letter: string) =>
    Array.from({ length: 32 }, (_, index) => `${letter.repeat(30)}${index}/`);
  const from = withRules(
    folders('a').map((prefix) => rule(prefix, 'versions = 9')),
    'versions = 2',
  );
  const to = withRules(
    folders('b').map((prefix) => rule(prefix, 'ttl = 9d')),
    'ttl = 2d',
  );
  const bridge = bridgeOf(from, to);
  expect([bridge.policy, retainsAtLeast(bridge, from), retainsAtLeast(bridge, to)]).toEqual([
    'all()',
    true,
    true,
  ]);
});

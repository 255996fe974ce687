import { expect, test } from 'vitest';
import {
  MAX_POLICY_DEPTH,
  MAX_POLICY_LENGTH,
  parsePolicy,
  PolicyError,
} from '../../../common/policy/parse.js';
import { printPolicy } from '../../../common/policy/policy.js';
import { randomPolicy } from '../../support/policies.js';
import cases from '../../support/policy-cases.json' with { type: 'json' };
import { Random } from '../../support/random.js';

test.each(cases.invalid)('%j is refused', (text) => {
  expect(() => parsePolicy(text)).toThrow(PolicyError);
});

test.each([
  ['ANY ( Versions=1 ,\n\tTTL = 30 D , )', 'any(versions = 1, ttl = 30d)'],
  ['all(any(),all())', 'all(any(), all())'],
  [' ttl=1w ', 'ttl = 1w'],
  ['ttl_micros = 0086400000000', 'ttl_micros = 86400000000'],
  ['versions=18446744073709551615', 'versions = 18446744073709551615'],
])('%j prints as %j', (text, canonical) => {
  expect(printPolicy(parsePolicy(text))).toBe(canonical);
});

test.each(Object.entries({ s: 1, m: 60, h: 3600, d: 86_400, w: 604_800 }))(
  '2%s is twice %i seconds',
  (unit, seconds) => {
    expect(parsePolicy(`ttl = 2${unit}`)).toMatchObject({ micros: BigInt(2e6 * seconds) });
  },
);

test.each([
  ['', 'line 1, column 1: expected versions, ttl, ttl_micros, any or all, found the end'],
  ['any(\n  versions = 1\n  ttl = 1d)', 'line 3, column 3: expected "," or ")", found "ttl"'],
  ['any(,)', 'line 1, column 5: expected versions, ttl, ttl_micros, any or all, found ","'],
  ['versions 1', 'line 1, column 10: expected "=", found "1"'],
  [
    'versions = 1.5',
    'line 1, column 12: expected a whole number from 1 to 18446744073709551615, found "1.5"',
  ],
  ['ttl = 30days', 'line 1, column 9: expected a unit: s, m, h, d or w, found "days"'],
  ['ttl = 6M', 'line 1, column 8: expected m for minutes, or days for months, found "M"'],
  ['ttl = 30500569w', 'line 1, column 7: expected a duration of at most 30500568w, found "30500569w"'],
  ['all() 🗑', 'line 1, column 7: expected the end of the policy, found "🗑"'],
])('the error for %j says where, and what was expected', (text, message) => {
  expect(() => parsePolicy(text)).toThrow(message);
});

test('length and depth are accepted up to their limits and refused beyond', () => {
  const nested = (depth: number) => `${'any('.repeat(depth)}ttl = 1d${')'.repeat(depth)}`;
  expect(printPolicy(parsePolicy(nested(MAX_POLICY_DEPTH)))).toBe(nested(MAX_POLICY_DEPTH));
  expect(() => parsePolicy(nested(MAX_POLICY_DEPTH + 1))).toThrow('at most 16 levels');
  expect(parsePolicy('all()'.padEnd(MAX_POLICY_LENGTH))).toEqual({ kind: 'all', of: [] });
  expect(() => parsePolicy('all()'.padEnd(MAX_POLICY_LENGTH + 1))).toThrow('at most 1024 characters');
  expect(() => parsePolicy('any('.repeat(1e6))).toThrow('at most 1024 characters');
});

test('a printed policy parses to itself', () => {
  const random = new Random(1);
  for (let run = 0; run < 1000; run++) {
    const policy = randomPolicy(random);
    expect(parsePolicy(printPolicy(policy))).toEqual(policy);
  }
});

test('mangled text gives a policy or a PolicyError with a position inside it, and nothing else', () => {
  const random = new Random(2);
  const scraps = [...'(),=\n\0-.9dMſ\ud800', '', 'any(', 'ttl', 'constructor', '__proto__', '9'.repeat(30)];
  let parsed = 0;
  for (let run = 0; run < 5000; run++) {
    let text = printPolicy(randomPolicy(random));
    for (let edits = 1 + random.below(3); edits > 0; edits--) {
      const at = random.below(text.length + 1);
      text = text.slice(0, at) + random.pick(scraps) + text.slice(at + random.below(3));
    }
    let policy;
    try {
      policy = parsePolicy(text);
    } catch (error) {
      if (!(error instanceof PolicyError)) throw error;
      expect(error.column - 1).toBeLessThanOrEqual(text.split('\n')[error.line - 1]!.length);
      continue;
    }
    expect(parsePolicy(printPolicy(policy))).toEqual(policy);
    parsed++;
  }
  expect(parsed).toBeGreaterThan(50);
});

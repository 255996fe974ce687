// A retention with rules by prefix travels as one text: the default policy, then the rules sorted by prefix.
//
//   versions = 1; "logs/": ttl = 14d
//
// Release 0.1.0 cannot parse that, so it can never take it for the default policy alone.

import type { Retention } from '../bus/messages.js';
import { InputError } from '../input-error.js';
import { parseDirectedPolicy, parsePolicy, PolicyError, portablePolicy } from './parse.js';
import { type Policy, printPolicy } from './policy.js';

/** Of the whole text, which the status repeats four times for each node. */
export const MAX_RULES_BYTES = 2048;

export interface Rule {
  /** A folder of objects, which ends in a slash. */
  prefix: string;
  policy: string;
}

export interface RuleSet {
  /** For names that are under none of the prefixes. */
  policy: Policy;
  byPrefix?: ReadonlyMap<string, Policy>;
}

/** Checks what a person wrote. Throws PolicyError for the default policy, and InputError for the rules. */
export function retentionOf(gc: { policy: string; rules?: readonly Rule[]; trashDays: number }): Retention {
  const { rules = [], trashDays } = gc;
  const fallback = parsePolicy(gc.policy);
  if (rules.length === 0) return { policy: portablePolicy(gc.policy), trashDays };
  const byPrefix = new Map<string, Policy>();
  for (const rule of rules) {
    if (byPrefix.has(rule.prefix)) {
      throw new InputError(`there are two rules for ${JSON.stringify(rule.prefix)}: keep one`);
    }
    byPrefix.set(rule.prefix, parseRule(rule));
  }
  const policy = printRules({ policy: fallback, byPrefix });
  const sizeBytes = Buffer.byteLength(policy);
  if (sizeBytes > MAX_RULES_BYTES) {
    throw new InputError(
      `the policy and its rules take ${sizeBytes} bytes together, and ${MAX_RULES_BYTES} is the limit`,
    );
  }
  return { policy, trashDays };
}

export function hasRules({ policy }: Pick<Retention, 'policy'>): boolean {
  return policy.includes(';');
}

/** Reads the policy text of a directive or a report, with or without rules. Throws PolicyError. */
export function parseRules(text: string): RuleSet {
  const [head = ''] = text.split(';', 1);
  const fallback = parseDirectedPolicy(head);
  const byPrefix = new Map<string, Policy>();
  const rule = /; ("(?:[^"\\]|\\.)*\/"): ([^;]*)/suy;
  rule.lastIndex = head.length;
  while (rule.lastIndex < text.length) {
    const offset = rule.lastIndex;
    const [, quoted = '', policy = ''] = rule.exec(text) ?? [];
    const prefix = unquote(quoted);
    if (prefix === undefined || byPrefix.has(prefix)) {
      const found = JSON.stringify(text.slice(offset, offset + 24));
      throw new PolicyError(text, offset, 'a rule for another folder', found);
    }
    byPrefix.set(prefix, parseDirectedPolicy(policy));
  }
  return { policy: fallback, byPrefix };
}

export function printRules({ policy: fallback, byPrefix }: RuleSet): string {
  const rules = [...(byPrefix ?? [])]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([prefix, policy]) => `; ${JSON.stringify(prefix)}: ${printPolicy(policy)}`);
  return printPolicy(fallback) + rules.join('');
}

/** The policy of the longest prefix that the name has. The verifier must not use this: it has code of its own. */
export function policyAt({ policy, byPrefix }: RuleSet, name: string): Policy {
  let longest = '';
  for (const prefix of byPrefix?.keys() ?? []) {
    if (prefix.length > longest.length && name.startsWith(prefix)) longest = prefix;
  }
  return byPrefix?.get(longest) ?? policy;
}

function parseRule({ prefix, policy }: Rule): Policy {
  const rule = `the rule for ${JSON.stringify(prefix)}`;
  if (!prefix.endsWith('/')) throw new InputError(`${rule}: a prefix is a folder, which ends in /`);
  try {
    return parsePolicy(policy);
  } catch (error) {
    throw error instanceof PolicyError ? new InputError(`${rule}: ${error.message}`) : error;
  }
}

function unquote(quoted: string): string | undefined {
  try {
    return JSON.parse(quoted) as string;
  } catch {
    return undefined;
  }
}

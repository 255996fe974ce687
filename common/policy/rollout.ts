// The order in which a retention may change. A verifier rejects a writer that deletes what it would keep, so
// at every moment each writer must retain at least what its verifier requires. Policies here are text, as
// directives carry them; one that does not parse throws PolicyError.

import { comparePolicies, type Relation, relationOf } from './compare.js';
import { PolicyError } from './parse.js';
import type { Policy } from './policy.js';
import { hasRules, MAX_RULES_BYTES, parseRules, policyAt, printRules, type RuleSet } from './rules.js';

export interface Retention {
  /** A policy, which `retentionOf` may have joined with rules by prefix. */
  policy: string;
  trashDays: number;
}

export interface RolloutStep extends Retention {
  role: 'writer' | 'verifier';
}

export interface RolloutPlan {
  relation: Relation;
  /** Each is complete on all nodes before the next begins. Equivalent retentions need none. */
  steps: RolloutStep[];
}

function compareRetentions(from: Retention, to: Retention): Relation {
  const policies = compareRules(parseRules(from.policy), parseRules(to.policy));
  return relationOf(
    policies === 'incomparable' || policies === 'retainsMore' || to.trashDays > from.trashDays,
    policies === 'incomparable' || policies === 'deletesMore' || to.trashDays < from.trashDays,
  );
}

/** Whether a writer that follows the first is safe beside a verifier that follows the second. */
export function retainsAtLeast(writer: Retention, verifier: Retention): boolean {
  const relation = compareRetentions(verifier, writer);
  return relation === 'equivalent' || relation === 'retainsMore';
}

/** A retention that retains whatever either does. */
export function bridgeOf(from: Retention, to: Retention): Retention {
  return { policy: unionOf(from.policy, to.policy), trashDays: Math.max(from.trashDays, to.trashDays) };
}

export function planRollout(from: Retention, to: Retention): RolloutPlan {
  const relation = compareRetentions(from, to);
  const writers: RolloutStep = { role: 'writer', policy: to.policy, trashDays: to.trashDays };
  const verifiers: RolloutStep = { ...writers, role: 'verifier' };
  switch (relation) {
    case 'equivalent':
      return { relation, steps: [] };
    case 'retainsMore':
      return { relation, steps: [writers, verifiers] };
    case 'deletesMore':
      return { relation, steps: [verifiers, writers] };
    case 'incomparable':
      return { relation, steps: [{ role: 'writer', ...bridgeOf(from, to) }, verifiers, writers] };
  }
}

/** Every name follows the same two policies as one of these prefixes does, or else the two defaults. */
function prefixesOf(from: RuleSet, to: RuleSet): string[] {
  return [...new Set([from, to].flatMap(({ byPrefix }) => [...(byPrefix?.keys() ?? [])]))];
}

function compareRules(from: RuleSet, to: RuleSet): Relation {
  const relations = ['', ...prefixesOf(from, to)].map((prefix) =>
    comparePolicies(policyAt(from, prefix), policyAt(to, prefix)),
  );
  const incomparable = relations.includes('incomparable');
  return relationOf(
    incomparable || relations.includes('retainsMore'),
    incomparable || relations.includes('deletesMore'),
  );
}

function unionOf(fromText: string, toText: string): string {
  const [from, to] = [parseRules(fromText), parseRules(toText)];
  const relation = compareRules(from, to);
  if (relation !== 'incomparable') return relation === 'deletesMore' ? fromText : toText;
  const unionAt = (prefix: string): Policy => eitherOf(policyAt(from, prefix), policyAt(to, prefix));
  const byPrefix = new Map(prefixesOf(from, to).map((prefix) => [prefix, unionAt(prefix)]));
  const union = printRules({ policy: unionAt(''), byPrefix });
  // Many rules, or roll-outs that interrupt each other, can make the union too long or too deep for a directive.
  // `all()` retains everything, so it is always a safe substitute.
  return fitsDirective(union) ? union : 'all()';
}

function eitherOf(from: Policy, to: Policy): Policy {
  const relation = comparePolicies(from, to);
  if (relation === 'incomparable') return { kind: 'any', of: [from, to] };
  return relation === 'deletesMore' ? from : to;
}

function fitsDirective(text: string): boolean {
  try {
    parseRules(text);
    return !hasRules({ policy: text }) || Buffer.byteLength(text) <= 2 * MAX_RULES_BYTES;
  } catch (error) {
    if (error instanceof PolicyError) return false;
    throw error;
  }
}

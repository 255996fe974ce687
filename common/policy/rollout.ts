// The order in which a retention may change. A verifier rejects a writer that deletes what it would keep, so
// at every moment each writer must retain at least what its verifier requires. Policies here are text, as
// directives carry them; one that does not parse throws PolicyError.

import { comparePolicies, type Relation, relationOf } from './compare.js';
import { parseDirectedPolicy, PolicyError } from './parse.js';
import { printPolicy } from './policy.js';

export interface Retention {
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
  const policies = comparePolicies(parseDirectedPolicy(from.policy), parseDirectedPolicy(to.policy));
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

function unionOf(from: string, to: string): string {
  const of = [parseDirectedPolicy(from), parseDirectedPolicy(to)] as const;
  const relation = comparePolicies(...of);
  if (relation !== 'incomparable') return relation === 'deletesMore' ? from : to;
  const union = printPolicy({ kind: 'any', of: [...of] });
  try {
    parseDirectedPolicy(union);
    return union;
  } catch (error) {
    // Each interrupted roll-out nests the union deeper, until it exceeds the parser's limits. `all()` retains
    // everything, so it is always a safe substitute.
    if (error instanceof PolicyError) return 'all()';
    throw error;
  }
}

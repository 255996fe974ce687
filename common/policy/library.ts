// The public entry point `piecestore/policy`.

export { comparePolicies, type Relation } from './compare.js';
export { parsePolicy, PolicyError } from './parse.js';
export { type Policy, printPolicy } from './policy.js';
export { planRollout, type Retention, type RolloutPlan, type RolloutStep } from './rollout.js';

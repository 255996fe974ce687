// Which rows a policy retains. A history is read newest first, as groups: any run of tombstones, then one
// value. A group counts 1, or 2 with tombstones. A retained group keeps its value and its oldest tombstone.
// The repeats of a value are part of that value.

import type { Policy } from '../../common/policy/policy.js';
import { policyAt, type RuleSet } from '../../common/policy/rules.js';
import { isValue, type Row, type RowAddress } from '../catalog/rows/row.js';
import { clientVersionOf } from '../catalog/rows/version-chain.js';

const NEWEST_ONLY: Policy = { kind: 'versions', count: 1n };

/** Only objects follow the cluster's policy. */
export function policyFor({ space, name }: RowAddress, rules: RuleSet): Policy {
  return space === 'object' ? policyAt(rules, name) : NEWEST_ONLY;
}

/** Reads the rows on one name's version chain, all at once or in consecutive slices. */
export class RetentionFilter {
  readonly #policy: Policy;
  readonly #nowMs: number;
  #count = 0;
  #underTombstone = false;
  /** The version by which clients know the latest value that was counted. */
  #counted: string | undefined;

  constructor(policy: Policy, nowMs: number) {
    this.#policy = policy;
    this.#nowMs = nowMs;
  }

  /** The rows to keep, in order. Trash flags are ignored. A tombstone that ends a slice is never among them. */
  retained<R extends Row>(rows: readonly R[]): R[] {
    const retained: R[] = [];
    const nowMicros = Math.round(this.#nowMs * 1000);
    for (const [index, row] of rows.entries()) {
      const value = isValue(row, this.#nowMs);
      if (value) {
        const groupSize = this.#underTombstone ? 2 : 1;
        if (clientVersionOf(row) !== this.#counted) this.#count += groupSize;
        this.#counted = clientVersionOf(row);
        if (retains(this.#policy, this.#count, nowMicros - row.writtenAtMicros)) {
          retained.push(...rows.slice(Math.max(0, index + 1 - groupSize), index + 1));
        }
      }
      this.#underTombstone = !value;
    }
    return retained;
  }
}

function retains(policy: Policy, count: number, ageMicros: number): boolean {
  switch (policy.kind) {
    case 'versions':
      return count <= policy.count;
    case 'ttl':
      return ageMicros <= policy.micros;
    case 'any':
      return policy.of.some((part) => retains(part, count, ageMicros));
    case 'all':
      return policy.of.every((part) => retains(part, count, ageMicros));
  }
}

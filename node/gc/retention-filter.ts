// Which rows a policy retains. A history is read newest first, as groups: any run of tombstones, then one
// value. A group counts 1, or 2 with tombstones. A retained group keeps its value and its oldest tombstone.
// The repeats and amendments of a value are part of that value. The versions of a versioned bucket are outside the
// policy: see version-retention.ts.

import type { Policy } from '../../common/policy/policy.js';
import { policyAt, type RuleSet } from '../../common/policy/rules.js';
import { isValue, type Row, type RowAddress } from '../catalog/rows/row.js';
import { isNullVersion, modifiedAtMicrosOf, versionIdOf } from '../catalog/rows/versioning.js';
import { VersionRetention } from './version-retention.js';

const NEWEST_ONLY: Policy = { kind: 'versions', count: 1n };

/** Only objects follow the cluster's policy. */
export function policyFor({ space, name }: RowAddress, rules: RuleSet): Policy {
  return space === 'object' ? policyAt(rules, name) : NEWEST_ONLY;
}

/** Reads the rows on one name's version chain, all at once or in consecutive slices. */
export class RetentionFilter {
  readonly #policy: Policy;
  readonly #nowMs: number;
  readonly #versions: VersionRetention;
  #count = 0;
  #underTombstone = false;
  /** The version by which clients know the latest value that was counted. */
  #counted: string | undefined;

  constructor(policy: Policy, nowMs: number, settledMicros = Infinity) {
    this.#versions = new VersionRetention(nowMs, settledMicros);
    this.#policy = policy;
    this.#nowMs = nowMs;
  }

  /** The rows to keep, in order. Trash flags are ignored. The policy keeps no tombstone that ends a slice. */
  retained<R extends Row>(rows: readonly R[]): R[] {
    const byPolicy = new Set(this.#retainedByPolicy(rows.filter(isNullVersion)));
    return rows.filter((row) => this.#versions.retains(row) || byPolicy.has(row));
  }

  #retainedByPolicy<R extends Row>(rows: readonly R[]): R[] {
    const retained: R[] = [];
    const nowMicros = Math.round(this.#nowMs * 1000);
    for (const [index, row] of rows.entries()) {
      const value = isValue(row, this.#nowMs);
      if (value) {
        const groupSize = this.#underTombstone ? 2 : 1;
        if (versionIdOf(row) !== this.#counted) this.#count += groupSize;
        this.#counted = versionIdOf(row);
        if (retains(this.#policy, this.#count, nowMicros - modifiedAtMicrosOf(row))) {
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

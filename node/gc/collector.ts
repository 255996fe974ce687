// Which rows a policy retains. A history is read newest first, as groups: any run of tombstones, then one
// value. A group counts 1, or 2 with tombstones. A retained group keeps its value and its oldest tombstone.

import type { Policy } from '../../common/policy/policy.js';
import { isValue, type Row, type Space } from '../catalog/row.js';

const NEWEST_ONLY: Policy = { kind: 'versions', count: 1n };

/** Only objects follow the cluster's policy. */
export function policyFor(space: Space, policy: Policy): Policy {
  return space === 'object' ? policy : NEWEST_ONLY;
}

/** The rows to keep, in the history's order. Flags make no difference. */
export function retainedRows<R extends Row>(history: readonly R[], policy: Policy, nowMs: number): R[] {
  const retained: R[] = [];
  const nowMicros = Math.round(nowMs * 1000);
  let count = 0;
  let oldestTombstone: R | undefined;
  for (const row of history) {
    if (!isValue(row, nowMs)) {
      oldestTombstone = row;
      continue;
    }
    const group = oldestTombstone ? [oldestTombstone, row] : [row];
    count += group.length;
    if (retains(policy, count, nowMicros - row.writtenAtMicros)) retained.push(...group);
    oldestTombstone = undefined;
  }
  return retained;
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

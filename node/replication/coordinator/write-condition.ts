// The conditions of a conditional write.

import type { Row } from '../../catalog/rows/row.js';
import { asClientsSee } from '../../catalog/rows/version-chain.js';
import { RequestError } from '../errors.js';
import type { ReplicaContext } from '../replica-context.js';
import { type QuorumRead, visibleOf } from './quorum-read.js';

/** Each is `*`, which any content matches, or a list of SHA-256 hashes in hex. */
interface HashCondition {
  ifMatch?: '*' | readonly string[];
  ifNoneMatch?: '*' | readonly string[];
}

/** Returns the refusal, if any. `current` is the name's value, perhaps without its blobs, unless it has none. */
export type WriteCheck = (current: Row | undefined) => RequestError | undefined;

export type WriteCondition = HashCondition | WriteCheck;

interface Checker {
  refusalOf(quorumRead: QuorumRead): RequestError | undefined;
  expect(quorumRead: QuorumRead): void;
}

const UNCONDITIONAL: Checker = { refusalOf: () => undefined, expect: () => undefined };

export function checkerOf(
  { host, ownership }: ReplicaContext,
  condition: WriteCondition | undefined,
): Checker {
  if (!condition) return UNCONDITIONAL;
  if (!ownership.placement.ordersWrites) {
    throw new RequestError(
      'unsupported',
      'Conditional writes need feature level 2, which the cluster reaches once every node is upgraded.',
    );
  }
  const refusalOf = (quorumRead: QuorumRead): RequestError | undefined => {
    const visible = visibleOf(quorumRead, host.clock.nowMs());
    const current = visible && asClientsSee(visible);
    return typeof condition === 'function' ? condition(current) : compareHashes(condition, current);
  };
  return {
    refusalOf,
    expect(quorumRead) {
      const refusal = refusalOf(quorumRead);
      if (refusal) throw refusal;
    },
  };
}

function compareHashes(
  { ifMatch, ifNoneMatch }: HashCondition,
  current: Row | undefined,
): RequestError | undefined {
  const matches = (hashes: '*' | readonly string[]): boolean =>
    current !== undefined && (hashes === '*' || hashes.includes(current.sha256));
  if (ifMatch && !matches(ifMatch)) {
    const problem = current
      ? 'The object has other content than the request expects'
      : 'There is no such object';
    return new RequestError('preconditionFailed', `${problem}. Nothing was changed.`);
  }
  if (ifNoneMatch && matches(ifNoneMatch)) {
    return new RequestError('preconditionFailed', 'The object exists already. Nothing was changed.');
  }
  return undefined;
}

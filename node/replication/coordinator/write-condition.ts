// The conditions of a conditional write.

import type { Row } from '../../catalog/rows/row.js';
import { RequestError } from '../errors.js';

/** Each is `*`, which any content matches, or a list of SHA-256 hashes in hex. */
export interface WriteCondition {
  ifMatch?: '*' | readonly string[];
  ifNoneMatch?: '*' | readonly string[];
}

/** `current` is the name's value, unless it is deleted, expired or in trash. */
export function failureOfCondition(
  { ifMatch, ifNoneMatch }: WriteCondition,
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

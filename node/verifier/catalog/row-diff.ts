// Says, in words for a person, how two sequences of entries differ.

import { compareBytes } from '../../catalog/rows/bytes.js';
import { compareEntries, type Entry, idOf } from '../../catalog/rows/key.js';
import { RejectedError } from '../../receipts/receipt.js';
import { withStreams } from './table-merge.js';

export function describe(entry: Entry): string {
  const { space, name, version } = idOf(entry);
  return `version ${version} of ${space} ${JSON.stringify(name)}`;
}

export function isIdentical(a: Entry, b: Entry): boolean {
  return (
    a.split - a.start === b.split - b.start &&
    compareBytes(a.bytes, a.start, a.end, b.bytes, b.start, b.end) === 0
  );
}

/** Calls back for each row that `after` lacks or holds changed. Rejects a row that only `after` has. */
export function forEachDifference(
  before: AsyncGenerator<Entry[], void>,
  after: AsyncGenerator<Entry[], void>,
  onDifference: (entry: Entry, change: 'dropped' | 'changed') => void,
): Promise<void> {
  return withStreams(before, after, async (old, fresh) => {
    while (old.head) {
      const identical = fresh.head !== undefined && isIdentical(old.head, fresh.head);
      const order = identical ? 0 : fresh.head ? compareEntries(old.head, fresh.head) : -1;
      if (order > 0) break;
      if (!identical) onDifference(old.head, order < 0 ? 'dropped' : 'changed');
      if (!old.advance()) await old.fill();
      if (order === 0 && !fresh.advance()) await fresh.fill();
    }
    if (fresh.head) throw new RejectedError(`${describe(fresh.head)} was invented`);
  });
}

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseRange } from '../../../../node/api/http/range.js';

test('a range selects the bytes that a plain filter does', () => {
  const bounds = [undefined, 0, 1, 2, 3, 4, 5, 6];
  for (let size = 1; size <= 5; size++) {
    for (const [first, last] of bounds.flatMap((first) => bounds.map((last) => [first, last]))) {
      const range = parseRange(`bytes=${first ?? ''}-${last ?? ''}`, size);
      if ((first ?? last) === undefined || last! < first!) {
        expect(range).toBeUndefined();
        continue;
      }
      const wanted = [...Array(size).keys()].filter((at) =>
        first === undefined ? at >= size - last! : at >= first && at <= (last ?? at),
      );
      expect(range).toEqual(
        wanted.length > 0 ? { start: wanted[0], end: wanted.at(-1)! + 1 } : 'unsatisfiable',
      );
    }
  }
});

test('no header gives a range that is empty or outside the content', () => {
  const word = fc.oneof(
    fc.constantFrom('', '-', ',', ' ', '1e3', '0x1', '.5', '9'.repeat(400), 'NaN'),
    fc.nat().map(String),
    fc.string(),
  );
  const header = fc.tuple(
    fc.constantFrom('bytes=', 'BYTES=', 'bytes', ''),
    word,
    fc.constantFrom('-', ''),
    word,
  );
  fc.assert(
    fc.property(header, fc.oneof(fc.nat(2), fc.nat(2 ** 32)), (words, size) => {
      const range = parseRange(words.join(''), size);
      if (typeof range !== 'object') return true;
      return (
        [range.start, range.end].every(Number.isInteger) &&
        range.start >= 0 &&
        range.start < range.end &&
        range.end <= size
      );
    }),
    { seed: 1, numRuns: 5000 },
  );
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { HttpProblem } from '../../../../node/api/http/problem.js';
import { ALPHABET, parseLinkId, randomLinkId } from '../../../../node/api/native/link-id.js';

const LENGTHS = Array.from({ length: 27 }, (_, index) => index + 6);
const CHARACTERS = [...ALPHABET];
const put = (id: string, at: number, text: string) => id.slice(0, at) + text + id.slice(at + text.length);

function read(text: string) {
  try {
    return parseLinkId(text);
  } catch (error) {
    if (error instanceof HttpProblem && error.status === 400) return undefined;
    throw error;
  }
}

test('the alphabet has 53 characters, and none that looks like another or like a pair', () => {
  expect(new Set(ALPHABET).size).toBe(53);
  expect(ALPHABET).toMatch(/^[0-9A-Za-z]{53}$/);
  for (const alike of ['0Oo', '1Il', '5S', '9g'])
    expect([...alike].filter((one) => ALPHABET.includes(one))).toHaveLength(1);
  expect(ALPHABET).not.toMatch(/[mwW]/);
});

// The remainder is linear in the digits, so whether a mistake is caught depends only on its place and on the
// difference between the two characters. Every length, place and difference is tried.
test('every single wrong character is caught', () => {
  for (const length of LENGTHS) {
    const id = randomLinkId(length);
    for (let at = 0; at < length; at++) {
      expect(CHARACTERS.filter((character) => read(put(id, at, character)))).toEqual([id[at]]);
    }
  }
});

test('every swap of neighbours is caught', () => {
  const missed: string[] = [];
  for (const length of LENGTHS) {
    const id = randomLinkId(length);
    for (let at = 0; at < length - 1; at++) {
      const differences = new Set<number>();
      // Adding to one digit and taking from another in the inverse ratio of their places keeps an id valid.
      const spare = at === 0 ? 2 : 0;
      const shift = (text: string, place: number, by: number) =>
        put(text, place, ALPHABET[(ALPHABET.indexOf(text[place]!) + by + 53 * 53 * 53) % 53]!);
      for (let step = 0; step < 53; step++) {
        const valid = shift(shift(id, at, step * (length - spare)), spare, -step * (length - at));
        const swapped = put(valid, at, valid[at + 1]! + valid[at]!);
        differences.add((ALPHABET.indexOf(valid[at]!) - ALPHABET.indexOf(valid[at + 1]!) + 53) % 53);
        if (read(valid) !== valid || (swapped !== valid && read(swapped))) missed.push(valid);
      }
      expect(differences.size).toBe(53);
    }
  }
  expect(missed).toEqual([]);
});

test('a look-alike is read as the character that it resembles', () => {
  const ids = Array.from({ length: 100 }, () => randomLinkId(32));
  for (const [real, typed] of ['0O', '0o', '1I', '1l', '5S', '9g']) {
    const id = ids.find((id) => id.includes(real!))!;
    expect(read(id.replaceAll(real!, typed!))).toBe(id);
  }
});

test('ids use every character in every place, and no pair that blurs', () => {
  const ids = Array.from({ length: 3000 }, () => randomLinkId(16));
  expect(new Set(ids).size).toBe(ids.length);
  expect(ids.filter((id) => /rn|nn|vv|VV|c1/.test(id) || id.length !== 16)).toEqual([]);
  for (let at = 0; at < 16; at++) expect(new Set(ids.map((id) => id[at])).size).toBe(53);
});

test('any text is refused with a 400, or read as a well-formed id', () => {
  const text = fc.oneof(
    fc.string({ unit: 'binary', maxLength: 40 }),
    fc.string({ unit: fc.constantFrom(...`${ALPHABET}OoIlSgm/`), maxLength: 40, size: 'max' }),
  );
  fc.assert(
    fc.property(text, (text) => {
      const id = read(text);
      return (
        id === undefined ||
        (id.length === text.length && id.length >= 6 && id.length <= 32 && read(id) === id)
      );
    }),
    { seed: 1, numRuns: 5000 },
  );
});

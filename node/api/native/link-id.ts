// A link's id is made to be read off a screen and typed. Its characters are digits in base 53, and the last is a
// check digit. It is chosen so that the id's length, plus each digit times its position from the right, is a multiple
// of 53. Since 53 is prime and larger than any position, one wrong character or one swap always fails the check.

import { randomInt } from 'node:crypto';
import { HttpProblem } from '../http/problem.js';

export const ALPHABET = '0123456789ABCDEFGHJKLMNPQRTUVXYZabcdefhijknpqrstuvxyz';
export const LINK_ID_LENGTH = { min: 6, usual: 16, max: 32 };

/** Left out of the alphabet, and read as what they resemble. */
const LOOK_ALIKES: Partial<Record<string, string>> = { O: '0', o: '0', I: '1', l: '1', S: '5', g: '9' };
/** No id contains these pairs, which look like m, w, W and d. The letters m, w and W are not used either. */
const AMBIGUOUS_PAIRS = /rn|nn|vv|VV|c1/;

export function randomLinkId(length: number): string {
  for (;;) {
    const id = withCheckDigit(
      Array.from({ length: length - 1 }, () => ALPHABET[randomInt(ALPHABET.length)]).join(''),
    );
    if (!AMBIGUOUS_PAIRS.test(id)) return id;
  }
}

/** Corrects look-alike characters and checks the check digit, so a mistyped id is refused before any lookup. */
export function parseLinkId(text: string): string {
  const { min, max } = LINK_ID_LENGTH;
  if (text.length < min || text.length > max) throw mistyped(`it must have ${min} to ${max} characters`);
  const id = Array.from(text, (character) => {
    const meant = LOOK_ALIKES[character] ?? character;
    if (!ALPHABET.includes(meant)) throw mistyped(`no id has the character ${JSON.stringify(character)}`);
    return meant;
  }).join('');
  if (withCheckDigit(id.slice(0, -1)) !== id) throw mistyped('a character is wrong, missing or out of place');
  return id;
}

function withCheckDigit(stem: string): string {
  const length = stem.length + 1;
  const sum = [...stem].reduce(
    (sum, digit, index) => sum + ALPHABET.indexOf(digit) * (length - index),
    length,
  );
  return stem + ALPHABET.charAt((ALPHABET.length - (sum % ALPHABET.length)) % ALPHABET.length);
}

function mistyped(reason: string): HttpProblem {
  return new HttpProblem(400, `The link's id is mistyped: ${reason}. Check it against the original.`);
}

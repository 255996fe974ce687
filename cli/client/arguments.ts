// Checks what TypeScript would, for callers in JavaScript. A wrong argument is a TypeError that names it, since most
// would otherwise be misread: an undefined name as "undefined", or a prefix in place of options as no prefix.

import { inspect } from 'node:util';

type Rule = [expected: string, holds: (value: unknown) => boolean];

const TEXT: Rule = ['a string', (value) => ['string', 'number', 'bigint'].includes(typeof value)];
const OBJECT: Rule = ['an object', isRecord];
const FLAG: Rule = ['true or false', (value) => typeof value === 'boolean' || value === 0 || value === 1];

const OPTION_RULES: Record<string, Rule> = {
  ...Object.fromEntries(
    ['prefix', 'delimiter', 'after', 'version', 'ttl', 'contentType', 'contentEncoding', 'filename'].map(
      (name) => [name, TEXT],
    ),
  ),
  ifAbsent: FLAG,
  range: ['{ start, end } with whole numbers from 0', isRange],
  expires: [
    'a valid Date',
    (value) => typeof (value as Date).toISOString === 'function' && !isNaN(Number(value)),
  ],
  metadata: [
    'an object of strings',
    (value) => isRecord(value) && Object.values(value).every((inner) => typeof inner === 'string'),
  ],
};

/** A number passes, and stands for its digits. */
export function checkText(name: string, value: unknown): void {
  check(name, value, TEXT);
}

export function checkObject(name: string, value: unknown): void {
  check(name, value, OBJECT);
}

/** An option that is null or undefined is left out. */
export function checkOptions(options: object): void {
  check('options', options, OBJECT);
  for (const [name, rule] of Object.entries(OPTION_RULES)) {
    const value = (options as Record<string, unknown>)[name];
    if (value !== undefined && value !== null) check(`options.${name}`, value, rule);
  }
}

export function checkBody(body: unknown): void {
  check('body', body, [
    'a string, a Uint8Array, a stream or a function that opens one',
    (value) =>
      ['string', 'function'].includes(typeof value) ||
      (typeof value === 'object' &&
        value !== null &&
        (Symbol.asyncIterator in value || Symbol.iterator in value)),
  ]);
}

function check(name: string, value: unknown, [expected, holds]: Rule): void {
  if (holds(value)) return;
  // Only the type of a string is told, since it may be a token or a URL with a password.
  const found = typeof value === 'string' ? 'a string' : inspect(value, { depth: 0, breakLength: Infinity });
  throw new TypeError(`${name} must be ${expected}, not ${found.slice(0, 80)}`);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

function isRange(value: unknown): boolean {
  if (!isRecord(value)) return false;
  const ends = [value.start, value.end].filter((end) => end !== undefined && end !== null);
  return ends.length > 0 && ends.every((end) => Number.isSafeInteger(end) && (end as number) >= 0);
}

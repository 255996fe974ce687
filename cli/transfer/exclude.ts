// The patterns of `--exclude`, which are those of .gitignore without `!`. A pattern with no slash matches at any depth,
// one with a slash matches from the top, and one that ends in a slash matches only folders.

import { InputError } from '../../common/input-error.js';

/** Takes a path below the folder that is transferred. A folder's path ends in a slash. */
export type Exclusion = (path: string) => boolean;

const WILDCARDS: Partial<Record<string, string>> = {
  '**/': '(?:.*/)?',
  '**': '.+',
  '*': '[^/]*',
  '?': '[^/]',
};
const TOKEN = /\\.|(?<=^|\/)\*\*(?:\/|$)|\*+|\[[!^]?[^\]/]+\]|./gsu;

/** Whatever lies in an excluded folder is excluded too. */
export function excluding(patterns: string[] = []): Exclusion {
  const expressions = patterns.map(compile);
  return (path) => expressions.some((expression) => expression.test(path));
}

function compile(pattern: string): RegExp {
  const refuse = (problem: string): InputError =>
    new InputError(`--exclude ${JSON.stringify(pattern)} ${problem}`);
  const glob = pattern.replace(/^\.?\/|\/$/g, '');
  if (pattern.startsWith('!')) {
    throw refuse('cannot include anything again: write \\! for a name that begins with !');
  }
  if (/(^|\/)\.{0,2}(\/|$)/.test(glob)) throw refuse('matches no path inside the folder');
  const start = pattern.slice(0, -1).includes('/') ? '^' : '(?:^|/)';
  const end = pattern.endsWith('/') ? '/' : '(?:/|$)';
  // Two stars cross folders only as a whole segment.
  const plain = glob.replace(/(?<=[^/*\\])\*+|\*+(?=[^/*])/g, '*');
  try {
    return new RegExp(start + plain.replace(TOKEN, expressionOf) + end, 'su');
  } catch {
    throw refuse('has a mistake between [ and ]');
  }
}

function expressionOf(token: string): string {
  if (/^\[.+\]$/s.test(token)) return `(?!/)${token.replace(/^\[!/, '[^')}`;
  const wildcard = WILDCARDS[token] ?? (token.startsWith('*') ? WILDCARDS['*'] : undefined);
  return wildcard ?? token.replace(/^\\(?=.)/s, '').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

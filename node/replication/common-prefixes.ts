// With a delimiter, a listing folds names into groups: those that agree up to the first delimiter after the prefix.

export interface PrefixOptions {
  prefix: string;
  /** Empty for no folding. */
  delimiter: string;
}

export function commonPrefixOf(name: string, { prefix, delimiter }: PrefixOptions): string | undefined {
  const at = delimiter !== '' && name.startsWith(prefix) ? name.indexOf(delimiter, prefix.length) : -1;
  return at < 0 ? undefined : name.slice(0, at + delimiter.length);
}

/** The lowest string above all that begin with the prefix, if there is one. */
export function pastPrefix(prefix: string): string | undefined {
  const characters = [...prefix.replace(/\u{10ffff}+$/u, '')];
  const last = characters.pop()?.codePointAt(0);
  if (last === undefined) return undefined;
  // Surrogates are no characters.
  return characters.join('') + String.fromCodePoint(last === 0xd7ff ? 0xe000 : last + 1);
}

// Says what a schema found wrong with a resource in words that let a person put it right.

import { z } from 'zod';

export interface ValidationIssue {
  path: PropertyKey[];
  message: string;
}

interface SchemaNode {
  properties?: Record<string, SchemaNode>;
  items?: SchemaNode;
}

export function explainIssue(schema: z.ZodType, issue: z.core.$ZodIssue): ValidationIssue[] {
  const { path, input } = issue;
  if (issue.code === 'unrecognized_keys') {
    const root = z.toJSONSchema(schema, { io: 'input' }) as SchemaNode;
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `${z.core.toDotPath([...path, key])}: unknown field; ${adviceOn(root, path, key)}`,
    }));
  }
  const problem = issue.message
    .replace(/^(Invalid input|Invalid option|Too small|Too big): /, '')
    .replace(/, received \w+$/, '');
  const found = input === undefined ? 'but it is missing' : `found ${JSON.stringify(input).slice(0, 80)}`;
  return [{ path, message: `${z.core.toDotPath(path) || 'the document'}: ${problem}, ${found}` }];
}

/** Common slips for which the YAML parser has no plain words. */
const SYNTAX_HINTS: [RegExp, string][] = [
  [/[\u00a0\u200b\u202f]/, 'the line has a no-break or zero-width space: type a plain one'],
  [/:\s+(\*[\s/]|@)/, 'a value that starts with * or @ needs quotes'],
  [/^\s*```/, 'the line is a Markdown fence: remove it'],
  [/^\s*\/[/*]/, 'a comment starts with #'],
];

export function explainSyntax(line: string, problem: string): string {
  return SYNTAX_HINTS.find(([pattern]) => pattern.test(line))?.[1] ?? problem;
}

function adviceOn(root: SchemaNode, path: PropertyKey[], key: string): string {
  const here = path.reduce<SchemaNode | undefined>(
    (shape, step) => (typeof step === 'number' ? shape?.items : shape?.properties?.[String(step)]),
    root,
  );
  const names = Object.keys(here?.properties ?? {});
  const [nearest = ''] = names.toSorted((a, b) => editDistance(key, a) - editDistance(key, b));
  if (editDistance(key, nearest) <= Math.max(2, key.length / 3)) return `did you mean ${nearest}?`;
  // A known name at the wrong depth is probably a mistake in indentation.
  const elsewhere = pathsOf(root).find((other) => editDistance(key, other.at(-1) ?? '') === 0);
  return elsewhere ? `did you mean ${elsewhere.join('.')}?` : `the fields here are ${names.join(', ')}`;
}

function pathsOf({ properties = {} }: SchemaNode): string[][] {
  return Object.entries(properties).flatMap(([name, inner]) => [
    [name],
    ...pathsOf(inner).map((rest) => [name, ...rest]),
  ]);
}

/** The Levenshtein distance, ignoring case. */
function editDistance(from: string, to: string): number {
  const target = [...to.toLowerCase()];
  let row = Array.from({ length: target.length + 1 }, (_, index) => index);
  for (const letter of from.toLowerCase()) {
    const above = row;
    row = [(above[0] ?? 0) + 1];
    for (const [index, other] of target.entries()) {
      const replaced = (above[index] ?? 0) + (letter === other ? 0 : 1);
      row.push(Math.min(replaced, (above[index + 1] ?? 0) + 1, (row[index] ?? 0) + 1));
    }
  }
  return row.at(-1) ?? 0;
}

// The preconditions of a write (RFC 9110, 13.1). One that is not evaluated is refused: ignoring it would overwrite
// or delete just what the client meant to protect.

import type { IncomingHttpHeaders } from 'node:http';
import type { WriteCondition } from '../../replication/coordinator/write-condition.js';
import { HttpProblem, quote } from './problem.js';

/** A tag may hold commas, and a list may have empty entries. */
const LIST_ENTRY = /[ \t,]*(W\/)?"([!#-~\x80-\xff]*)"[ \t]*(?:,[ \t,]*|$)/gy;

export function refuseOtherConditions(headers: IncomingHttpHeaders, takesTags: boolean): void {
  if (!takesTags && (headers['if-match'] ?? headers['if-none-match']) !== undefined) {
    throw new HttpProblem(
      400,
      'Only a PUT or DELETE of an object can be conditional. Leave out the If- headers.',
    );
  }
  if (headers['if-unmodified-since'] !== undefined) {
    throw new HttpProblem(
      400,
      'A write cannot be conditional on a date, as two versions can share a second. Objects take If-Match.',
    );
  }
}

export function conditionOf(headers: IncomingHttpHeaders): WriteCondition | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (match === undefined && noneMatch === undefined) return undefined;
  return {
    ifMatch: match === undefined ? undefined : tagsOf('If-Match', match, 'strong'),
    ifNoneMatch: noneMatch === undefined ? undefined : tagsOf('If-None-Match', noneMatch, 'weak'),
  };
}

/** A weak tag matches nothing in a strong comparison. An empty list is refused, as it is likely an unset variable. */
function tagsOf(header: string, value: string, comparison: 'strong' | 'weak'): '*' | string[] {
  if (value === '*') return value;
  const entries = [...value.matchAll(LIST_ENTRY)];
  if (entries.length === 0 || entries.map(([text]) => text).join('') !== value) {
    throw new HttpProblem(
      400,
      `${header} is * or a list of ETags, each in double quotes, not ${quote(value)}.`,
    );
  }
  return entries.filter(([, weak]) => !weak || comparison === 'weak').map(([, , tag]) => tag!);
}

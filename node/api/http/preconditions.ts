// The preconditions of a read, in the order of RFC 9110, 13.2.2. An invalid date is NaN, and so is ignored.

import type { IncomingHttpHeaders } from 'node:http';

/** `isListed` says whether a list of ETags, or `*`, has the content's. The prefix is that of the headers' names. */
export function evaluatePreconditions(
  headers: IncomingHttpHeaders,
  isListed: (etags: string) => boolean,
  modifiedMs: number,
  prefix = '',
): 'failed' | 'unchanged' | 'changed' {
  const valueOf = (name: string): string | undefined => headers[prefix + name] as string | undefined;
  const [match, unmodifiedSince] = [valueOf('if-match'), valueOf('if-unmodified-since')];
  if (match ? !isListed(match) : unmodifiedSince && modifiedMs > Date.parse(unmodifiedSince)) return 'failed';
  const [noneMatch, modifiedSince] = [valueOf('if-none-match'), valueOf('if-modified-since')];
  if (noneMatch) return isListed(noneMatch.replaceAll('W/', '')) ? 'unchanged' : 'changed';
  return modifiedSince !== undefined && modifiedMs <= Date.parse(modifiedSince) ? 'unchanged' : 'changed';
}

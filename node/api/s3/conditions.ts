// The preconditions of reads, of a copy's source, and of writes. Clients send ETags with and without their quotes.

import type { IncomingHttpHeaders } from 'node:http';
import type { Row } from '../../catalog/rows/row.js';
import type { WriteCheck } from '../../replication/coordinator/write-condition.js';
import { RequestError } from '../../replication/errors.js';
import { modifiedMsOf } from '../http/download.js';
import { etagOf } from './description.js';

/**
 * Evaluates them in the order of RFC 9110, 13.2.2, and throws if one fails. An invalid date is NaN, and so is ignored.
 * The prefix is that of the headers' names.
 */
export function isUnchanged(headers: IncomingHttpHeaders, row: Row, prefix = ''): boolean {
  const valueOf = (name: string): string | undefined => headers[prefix + name] as string | undefined;
  const [match, unmodifiedSince] = [valueOf('if-match'), valueOf('if-unmodified-since')];
  if (match ? !lists(match, row) : unmodifiedSince && modifiedMsOf(row) > Date.parse(unmodifiedSince)) {
    throw preconditionFailed();
  }
  const [noneMatch, modifiedSince] = [valueOf('if-none-match'), valueOf('if-modified-since')];
  if (noneMatch) return lists(noneMatch.replaceAll('W/', ''), row);
  return modifiedSince !== undefined && modifiedMsOf(row) <= Date.parse(modifiedSince);
}

/** The coordinator evaluates it at the commit, so of racing writers only one wins. */
export function writeCheckOf(headers: IncomingHttpHeaders): WriteCheck | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (headers['if-unmodified-since'] !== undefined || match === '' || noneMatch === '') {
    throw new RequestError(
      'unsupported',
      'The condition of a write is an ETag or *, in If-Match or If-None-Match.',
    );
  }
  if (match === undefined && noneMatch === undefined) return undefined;
  return (current) => {
    if (!current) return match ? new RequestError('notFound', 'There is no such object.') : undefined;
    const fails =
      (match && !lists(match, current)) || (noneMatch && lists(noneMatch.replaceAll('W/', ''), current));
    return fails ? preconditionFailed() : undefined;
  };
}

/** Whether a list of ETags, or `*`, has the row's. */
function lists(etags: string, row: Row): boolean {
  return etags === '*' || etags.split(',').some((entry) => `"${unquoted(entry)}"` === etagOf(row));
}

export function unquoted(etag: string): string {
  return etag.trim().replace(/^"(.*)"$/, '$1');
}

export function preconditionFailed(): RequestError {
  return new RequestError(
    'preconditionFailed',
    'A precondition of the request does not hold. Nothing was changed.',
  );
}

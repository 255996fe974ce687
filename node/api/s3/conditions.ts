// The preconditions of reads, of a copy's source, and of writes. Clients send ETags with and without their quotes.

import type { IncomingHttpHeaders } from 'node:http';
import type { Row } from '../../catalog/rows/row.js';
import type { WriteCheck } from '../../replication/coordinator/write-condition.js';
import { RequestError } from '../../replication/errors.js';
import { modifiedMsOf } from '../http/download.js';
import { evaluatePreconditions } from '../http/preconditions.js';
import { etagOf } from './description.js';

/** Throws if a precondition fails. The prefix is that of the headers' names. */
export function isUnchanged(headers: IncomingHttpHeaders, row: Row, prefix = ''): boolean {
  const outcome = evaluatePreconditions(headers, (etags) => lists(etags, row), modifiedMsOf(row), prefix);
  if (outcome === 'failed') throw preconditionFailed();
  return outcome === 'unchanged';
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

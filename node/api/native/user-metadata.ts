// An object's user metadata: the names and values that S3 sends as `x-amz-meta-*`. On these routes they travel in
// one header, encoded as a query is, so that any text is safe there.

import type { IncomingHttpHeaders } from 'node:http';
import type { Row } from '../../catalog/rows/row.js';
import { decode } from '../http/parameters.js';
import { HttpProblem, quote } from '../http/problem.js';

const HEADER = 'Piecestore-Metadata';
/** What the keys of user metadata begin with in a row. */
const KEY_PREFIX = 'meta:';
/** Of all names and values together, as in S3. */
const MAX_USER_METADATA_BYTES = 2048;
/** S3 serves each name as part of a header's name. */
const NAME_PATTERN = /^[\w!#$%&'*+.^`|~-]+$/;

/** A row's metadata with the names that the request gives added or replaced. */
export function withUserMetadata(before: Row['metadata'], headers: IncomingHttpHeaders): Row['metadata'] {
  const header = headers[HEADER.toLowerCase()];
  if (typeof header !== 'string' || header === '') return before;
  const given: Row['metadata'] = {};
  for (const pair of header.replaceAll('+', ' ').split('&')) {
    const [name = '', ...value] = pair.split('=').map((part) => decode(part, HEADER));
    const key = KEY_PREFIX + name.toLowerCase();
    if (!NAME_PATTERN.test(name)) {
      throw new HttpProblem(400, `${quote(name)} is no name for metadata: use letters, digits and hyphens.`);
    }
    if (key in given) throw new HttpProblem(400, `Give the metadata ${quote(name)} only once.`);
    given[key] = value.join('=');
  }
  const metadata = { ...before, ...given };
  if (Buffer.byteLength(entriesOf(metadata).flat().join('')) > MAX_USER_METADATA_BYTES) {
    throw new HttpProblem(400, `An object's metadata is at most ${MAX_USER_METADATA_BYTES} bytes.`);
  }
  return metadata;
}

/** Undefined if the row has none. */
export function userMetadataOf({ metadata }: Row): Record<string, string> | undefined {
  const entries = entriesOf(metadata);
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function userMetadataHeader({ metadata }: Row): Record<string, string> {
  const entries = entriesOf(metadata);
  return entries.length > 0 ? { [HEADER]: new URLSearchParams(entries).toString() } : {};
}

function entriesOf(metadata: Row['metadata']): [string, string][] {
  return Object.entries(metadata)
    .filter(([key]) => key.startsWith(KEY_PREFIX))
    .map(([key, value]) => [key.slice(KEY_PREFIX.length), value]);
}

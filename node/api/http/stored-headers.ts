// The headers of a PUT that describe its content. They are kept in the row's metadata and served with it. No
// other key of the metadata is ever served, or set by a client.

import type { IncomingHttpHeaders } from 'node:http';
import type { Row } from '../../catalog/rows/row.js';
import { MAX_DISPOSITION_BYTES, MAX_STORED_HEADER_BYTES } from './limits.js';
import { HttpProblem } from './problem.js';

/** The key in the metadata, by the header's name. */
const STORED_HEADERS = {
  'Content-Type': 'contentType',
  'Content-Encoding': 'contentEncoding',
  'Content-Language': 'contentLanguage',
  'Content-Disposition': 'contentDisposition',
  'Cache-Control': 'cacheControl',
  Expires: 'expires',
};

const ENTRIES = Object.entries(STORED_HEADERS).map(([name, key]) => ({
  name,
  field: name.toLowerCase(),
  key,
}));

export function metadataOf(headers: IncomingHttpHeaders): Row['metadata'] {
  const metadata: Row['metadata'] = {};
  for (const { name, field, key } of ENTRIES) {
    const value = headers[field];
    if (typeof value === 'string' && value !== '') metadata[key] = checkValue(name, value);
  }
  return metadata;
}

export function storedHeadersOf({ metadata }: Row): Record<string, string> {
  const headers: Record<string, string> = {};
  for (const { name, key } of ENTRIES) if (metadata[key] !== undefined) headers[name] = metadata[key];
  return headers;
}

function checkValue(name: string, value: string): string {
  if (name === 'Content-Disposition') {
    // File names come in any encoding. Node reads and writes headers as Latin-1, so the bytes are preserved.
    if (value.length <= MAX_DISPOSITION_BYTES) return value;
    throw new HttpProblem(400, `${name} is at most ${MAX_DISPOSITION_BYTES} bytes.`);
  }
  if (value.length <= MAX_STORED_HEADER_BYTES && !/[^ -~]/.test(value)) return value;
  throw new HttpProblem(400, `${name} is at most ${MAX_STORED_HEADER_BYTES} printable ASCII characters.`);
}

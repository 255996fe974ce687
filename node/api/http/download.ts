// Answers a GET or HEAD with a row's content: preconditions, then the range, then the bytes.

import type { IncomingHttpHeaders } from 'node:http';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { Row } from '../../catalog/rows/row.js';
import type { HttpExchange } from './exchange.js';
import { evaluatePreconditions } from './preconditions.js';
import { HttpProblem } from './problem.js';
import { type ByteRange, parseRange } from './range.js';
import { storedHeadersOf } from './stored-headers.js';

/** Whatever its type, a browser gives stored content no origin and runs none of its scripts. */
const CONTENT_SECURITY_POLICY = "sandbox; default-src 'none'";

/** Used where the PUT gave none. `no-cache` makes a cache revalidate, so it never serves deleted content. */
const DEFAULT_HEADERS = { 'Content-Type': 'application/octet-stream', 'Cache-Control': 'no-cache' };

/** The route's `own` headers win over those that were stored with the content. */
export async function sendContent(
  exchange: HttpExchange,
  row: Row,
  own: Record<string, string> = {},
): Promise<void> {
  const { request } = exchange;
  const etag = etagOf(row.sha256 === '' ? await exchange.coordinator.withSha256(row) : row);
  const modifiedMs = modifiedMsOf(row);
  const described = Object.entries({ ...DEFAULT_HEADERS, ...storedHeadersOf(row), ...own });
  const headers = described.filter(([name]) => !name.startsWith('Content-')).flat();
  headers.push('ETag', etag, 'Last-Modified', new Date(modifiedMs).toUTCString());
  if (row.expiresAtMs !== undefined) headers.push('Piecestore-Expires', formatTimestamp(row.expiresAtMs));
  if (isUnchanged(request.headers, etag, modifiedMs)) return exchange.send(304, headers);

  const range = request.method === 'GET' ? rangeOf(request.headers, etag, row.sizeBytes) : undefined;
  // Node garbles a Content-Disposition that is not ASCII if it comes after Content-Length.
  headers.push(...described.filter(([name]) => name.startsWith('Content-')).flat());
  await sendBytes(exchange, row, range, headers);
}

/** Sends the range, or all of the content, with the headers that say how long it is and that make it harmless. */
export async function sendBytes(
  exchange: HttpExchange,
  row: Row,
  range: ByteRange | undefined,
  headers: string[],
): Promise<void> {
  const { request, response, coordinator } = exchange;
  const { start, end } = range ?? { start: 0, end: row.sizeBytes };
  const status = range ? 206 : 200;
  if (range) headers.push('Content-Range', `bytes ${start}-${end - 1}/${row.sizeBytes}`);
  headers.push('Content-Length', `${end - start}`, 'Accept-Ranges', 'bytes');
  headers.push('Content-Security-Policy', CONTENT_SECURITY_POLICY, 'X-Content-Type-Options', 'nosniff');
  if (request.method === 'HEAD' || start === end) return exchange.send(status, headers);

  // The read pins its blobs against GC. Leaving this loop, also by an exception, releases them.
  for await (const chunk of coordinator.read(row, start, end)) {
    // Send the status only with the first chunk, so that a read that fails at once still gets an error status.
    if (!response.headersSent) exchange.writeHead(status, headers);
    exchange.bytesOut += chunk.length;
    const onSent = (): void => coordinator.recycle(chunk);
    if (exchange.bytesOut === end - start) response.end(chunk, onSent);
    else if (!response.write(chunk, onSent)) await exchange.drained();
  }
  if (!response.writableEnded) throw new Error(`the blobs hold ${exchange.bytesOut} of ${end - start} bytes`);
}

/** Cut to the second, as HTTP spells it, so that listings, headers and conditions agree. */
export function modifiedMsOf(row: Row): number {
  return Math.floor(row.writtenAtMicros / 1e6) * 1000;
}

export function etagOf(row: Row): string {
  return `"${row.sha256}"`;
}

function isUnchanged(headers: IncomingHttpHeaders, etag: string, modifiedMs: number): boolean {
  const outcome = evaluatePreconditions(headers, (etags) => lists(etags, etag), modifiedMs);
  if (outcome !== 'failed') return outcome === 'unchanged';
  throw new HttpProblem(412, 'The content is no longer what the request expects. Get it anew.', {
    ETag: etag,
  });
}

function lists(header: string, etag: string): boolean {
  return header === '*' || header.split(',').some((entry) => entry.trim() === etag);
}

function rangeOf(headers: IncomingHttpHeaders, etag: string, sizeBytes: number): ByteRange | undefined {
  // A date never satisfies If-Range: two versions can be written in one second.
  if (headers.range === undefined || (headers['if-range'] ?? etag) !== etag) return undefined;
  const range = parseRange(headers.range, sizeBytes);
  if (range !== 'unsatisfiable') return range;
  throw new HttpProblem(416, `The range lies outside the content, which has ${sizeBytes} bytes.`, {
    'Content-Range': `bytes */${sizeBytes}`,
  });
}

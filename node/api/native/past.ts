// The past of objects: reads and listings as of a time, what is deleted, and the dry run of a restore.

import { z } from 'zod';
import { formatTimestamp, parseTimestamp } from '../../../common/units/timestamp.js';
import type { RowAddress } from '../../catalog/rows/row.js';
import type { ListOptions } from '../../replication/coordinator/listing.js';
import { sendContent } from '../http/download.js';
import type { HttpExchange } from '../http/exchange.js';
import { checkName } from '../http/parameters.js';
import { HttpProblem } from '../http/problem.js';
import { readJson } from '../http/request-body.js';
import { objectEntryOf } from './listing-entry.js';
import { userMetadataHeader } from './user-metadata.js';

const MAX_EXAMPLES = 10;

export const restorePreviewRequestSchema = z.strictObject({
  prefix: z.string().optional().describe('A folder, which ends in /. Default: every object.'),
  since: z.string().optional().describe('Undo the deletes after this RFC 3339 time.'),
  to: z.string().optional().describe('Give each object the content that it had at this RFC 3339 time.'),
  exact: z.boolean().optional().describe('Also delete objects that had no content then.'),
  after: z.string().optional().describe('The `next` of the page before.'),
});

export async function getAsOf(exchange: HttpExchange, address: RowAddress, timeMs: number): Promise<void> {
  const { past } = exchange.coordinator;
  const row = await past.find(address, timeMs);
  const keptSince = past.incompleteBefore(timeMs);
  await sendContent(exchange, row, {
    ...(address.space === 'object' && { 'Piecestore-Version': row.version, ...userMetadataHeader(row) }),
    ...(keptSince && { 'Piecestore-Kept-Since': keptSince }),
  });
}

export async function listAsOf(exchange: HttpExchange, timeMs: number, options: ListOptions): Promise<void> {
  const { past } = exchange.coordinator;
  const { items, prefixes, next } = await past.list(timeMs, options);
  const keptSince = past.incompleteBefore(timeMs);
  exchange.sendJson(200, { items: items.map(objectEntryOf), prefixes, next, keptSince });
}

export async function listDeleted(exchange: HttpExchange, options: ListOptions): Promise<void> {
  const listing = await exchange.coordinator.past.listDeleted(options);
  const items = listing.items.map(({ row, deletedAtMs, untilMs, byPolicy }) => ({
    ...objectEntryOf(row),
    deletedAt: formatTimestamp(deletedAtMs),
    keptUntil: formatTimestamp(untilMs),
    byPolicy,
  }));
  exchange.sendJson(200, { ...listing, items });
}

export async function previewRestore(exchange: HttpExchange): Promise<void> {
  const { past } = exchange.coordinator;
  const { prefix, since, to, exact, after } = await readJson(exchange, restorePreviewRequestSchema);
  if (/\p{Surrogate}/u.test(`${prefix} ${after}`)) {
    throw new HttpProblem(400, 'A name must be valid Unicode.');
  }
  if (after) checkName(after, 'value of after');
  if (prefix && !checkName(prefix, 'prefix').endsWith('/')) {
    throw new HttpProblem(400, 'prefix is a folder, and must end in /.');
  }
  if (since !== undefined && to !== undefined) throw new HttpProblem(400, 'Give since or to, not both.');
  if (exact && (to === undefined || !prefix)) throw new HttpProblem(400, 'exact needs to and prefix.');
  const [sinceMs, toMs] = [since, to].map((time) => (time === undefined ? undefined : parseTimestamp(time)));
  const { items, next } = await past.previewRestore({ sinceMs, toMs, exact }, { prefix, after });
  const deleted = items.filter(({ action }) => action === 'delete').length;
  exchange.sendJson(200, {
    reverted: items.length - deleted,
    revertedBytes: items.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
    deleted,
    examples: items.slice(0, MAX_EXAMPLES).map(({ name, action }) => ({ name, action })),
    keptSince: past.incompleteBefore(toMs),
    next,
  });
}

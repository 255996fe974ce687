import type { RowAddress } from '../../catalog/rows/row.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import { etagOf, sendContent } from '../http/download.js';
import type { HttpExchange } from '../http/exchange.js';
import { checkKey, limitOf, timeOf } from '../http/parameters.js';
import { HttpProblem, quote } from '../http/problem.js';
import { uploadOf } from '../http/upload.js';
import { listingEntryOf } from './listing-entry.js';
import { getAsOf } from './past.js';

export async function putPiece(exchange: HttpExchange): Promise<void> {
  const key = checkKey(exchange.subject);
  const { row, created } = await exchange.coordinator.putPiece(key, ...uploadOf(exchange, MAX_BLOB_BYTES));
  exchange.send(created ? 201 : 200, ['ETag', etagOf(row), 'Content-Length', '0']);
}

export async function getPiece(exchange: HttpExchange): Promise<void> {
  const { asOf } = exchange.query;
  if (asOf !== undefined) return getAsOf(exchange, addressOf(exchange), timeOf(asOf));
  const row = await exchange.coordinator.find(addressOf(exchange));
  await sendContent(exchange, row);
}

export async function deletePiece(exchange: HttpExchange): Promise<void> {
  await exchange.coordinator.delete(addressOf(exchange));
  exchange.send(204);
}

export async function restorePiece(exchange: HttpExchange): Promise<void> {
  await exchange.coordinator.undelete(addressOf(exchange));
  exchange.send(204);
}

export async function listPieces(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  const after = query.after?.toLowerCase();
  if (after && !/^[0-9a-f]{1,64}$/.test(after)) {
    throw new HttpProblem(400, `after is a key or the start of one, not ${quote(after)}.`);
  }
  const { rows, next } = await exchange.coordinator.list('piece', { after, limit: limitOf(query) });
  exchange.sendJson(200, { items: rows.map((row) => ({ key: row.name, ...listingEntryOf(row) })), next });
}

function addressOf({ subject }: HttpExchange): RowAddress {
  return { space: 'piece', name: checkKey(subject) };
}

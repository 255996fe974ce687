import type { Address } from '../../catalog/row.js';
import { etagOf, sendContent } from '../download.js';
import type { Exchange } from '../exchange.js';
import { checkKey, limitOf } from '../parameters.js';
import { Problem, quote } from '../problem.js';
import { uploadOf } from '../upload.js';
import { entryOf } from './entries.js';

export async function putPiece(exchange: Exchange): Promise<void> {
  const key = checkKey(exchange.subject);
  const { row, created } = await exchange.coordinator.putPiece(key, ...uploadOf(exchange));
  exchange.send(created ? 201 : 200, ['ETag', etagOf(row), 'Content-Length', '0']);
}

export async function getPiece(exchange: Exchange): Promise<void> {
  const row = await exchange.coordinator.find(addressOf(exchange));
  await sendContent(exchange, row);
}

export async function deletePiece(exchange: Exchange): Promise<void> {
  await exchange.coordinator.delete(addressOf(exchange));
  exchange.send(204);
}

export async function restorePiece(exchange: Exchange): Promise<void> {
  await exchange.coordinator.undelete(addressOf(exchange));
  exchange.send(204);
}

export async function listPieces(exchange: Exchange): Promise<void> {
  const { query } = exchange;
  const after = query.after?.toLowerCase();
  if (after && !/^[0-9a-f]{1,64}$/.test(after)) {
    throw new Problem(400, `after is a key or the start of one, not ${quote(after)}.`);
  }
  const { rows, next } = await exchange.coordinator.list('piece', { after, limit: limitOf(query) });
  exchange.sendJson(200, { items: rows.map((row) => ({ key: row.name, ...entryOf(row) })), next });
}

function addressOf({ subject }: Exchange): Address {
  return { space: 'piece', name: checkKey(subject) };
}

import { S3_LEVEL } from '../../../common/feature-level.js';
import type { Row, RowAddress } from '../../catalog/rows/row.js';
import { MAX_BLOB_BYTES } from '../../hashstore/table/blob-record.js';
import { MAX_OBJECT_BYTES } from '../../replication/limits.js';
import { etagOf, sendContent } from '../http/download.js';
import type { HttpExchange } from '../http/exchange.js';
import { FIRST_MAX_NAME_BYTES } from '../http/limits.js';
import { checkName, checkVersion, decode, flagOf, limitOf, timeOf } from '../http/parameters.js';
import { HttpProblem } from '../http/problem.js';
import { uploadOf } from '../http/upload.js';
import { conditionOf } from '../http/write-condition.js';
import { listingEntryOf, objectEntryOf } from './listing-entry.js';
import { getAsOf, listAsOf, listDeleted } from './past.js';
import { userMetadataHeader, withUserMetadata } from './user-metadata.js';

export async function putObject(exchange: HttpExchange): Promise<void> {
  const { name } = addressOf(exchange);
  const isFirstLevel = exchange.coordinator.featureLevel < S3_LEVEL;
  if (isFirstLevel && Buffer.byteLength(name) > FIRST_MAX_NAME_BYTES) {
    throw new HttpProblem(
      400,
      `Until every node is upgraded, a name has at most ${FIRST_MAX_NAME_BYTES} bytes.`,
    );
  }
  const condition = conditionOf(exchange.request.headers);
  const maxBytes = isFirstLevel ? MAX_BLOB_BYTES : MAX_OBJECT_BYTES;
  const [body, { expiresAtMs, metadata: described = {} }] = uploadOf(exchange, maxBytes);
  if (condition) await hashIfMultipart(exchange, name);
  const announcedBytes = Number(exchange.request.headers['content-length'] ?? 0);
  const metadata = withUserMetadata(described, exchange.request.headers);
  sendCreated(
    exchange,
    await exchange.coordinator.putObject(name, body, { expiresAtMs, metadata, condition, announcedBytes }),
  );
}

export async function getObject(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  if (query.asOf !== undefined && (query.version ?? query.versions) !== undefined) {
    throw new HttpProblem(400, 'asOf goes with neither version nor versions.');
  }
  if (flagOf(query, 'versions')) return listVersions(exchange);
  if ((query.trash ?? query.after ?? query.limit) !== undefined) {
    throw new HttpProblem(400, 'trash, after and limit go with ?versions.');
  }
  if (query.asOf !== undefined) return getAsOf(exchange, addressOf(exchange), timeOf(query.asOf));
  const version = query.version === undefined ? undefined : checkVersion(query.version);
  const row = await exchange.coordinator.find(addressOf(exchange), version);
  await sendContent(exchange, row, { 'Piecestore-Version': row.version, ...userMetadataHeader(row) });
}

export async function deleteObject(exchange: HttpExchange): Promise<void> {
  const address = addressOf(exchange);
  const condition = conditionOf(exchange.request.headers);
  if (condition) await hashIfMultipart(exchange, address.name);
  await exchange.coordinator.delete(address, condition);
  exchange.send(204);
}

export async function revertObject(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  const address = addressOf(exchange);
  if (flagOf(query, 'restore') === (query.revert !== undefined)) {
    throw new HttpProblem(400, 'Give either ?revert=VERSION or ?restore. To store content, use PUT.');
  }
  if (query.revert !== undefined) {
    const row = await exchange.coordinator.revert(address.name, checkVersion(query.revert), (metadata) =>
      withUserMetadata(metadata, exchange.request.headers),
    );
    return sendCreated(exchange, await exchange.coordinator.withSha256(row));
  }
  await exchange.coordinator.undelete(address);
  exchange.send(204);
}

export async function listObjects(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  const { prefix, delimiter, after } = query;
  if (prefix) checkName(prefix, 'prefix');
  if (delimiter) checkName(delimiter, 'delimiter');
  if (after) checkName(after, 'value of after');
  const options = { prefix, delimiter, after, limit: limitOf(query), reverse: flagOf(query, 'reverse') };
  if (flagOf(query, 'deleted')) {
    if (query.asOf !== undefined) throw new HttpProblem(400, 'Give deleted or asOf, not both.');
    return listDeleted(exchange, options);
  }
  if (query.asOf !== undefined) return listAsOf(exchange, timeOf(query.asOf), options);
  const { rows, prefixes, next } = await exchange.coordinator.list('object', options);
  exchange.sendJson(200, { items: rows.map(objectEntryOf), prefixes, next });
}

async function listVersions(exchange: HttpExchange): Promise<void> {
  const { query } = exchange;
  exchange.operation = 'list';
  if (query.version !== undefined) throw new HttpProblem(400, 'Give version or versions, not both.');
  const { rows, next } = await exchange.coordinator.versions(addressOf(exchange).name, {
    after: query.after ? checkVersion(query.after) : undefined,
    limit: limitOf(query),
    trash: flagOf(query, 'trash'),
  });
  const items = rows.map((row) => {
    const { version, deleted, trashed } = row;
    return { version, ...listingEntryOf(row), deleted, trashed };
  });
  exchange.sendJson(200, { items, next });
}

/** A condition compares SHA-256 hashes, and an object that came in parts has none until it is first needed. */
async function hashIfMultipart({ coordinator }: HttpExchange, name: string): Promise<void> {
  if (!(await coordinator.buckets.around(name))) return;
  const row = await coordinator.objectVersions.find(name);
  if (row && !row.deleted) await coordinator.withSha256(row);
}

function sendCreated(exchange: HttpExchange, row: Row): void {
  const { name, version, sizeBytes: size } = row;
  exchange.sendJson(201, { name, version, size }, ['ETag', etagOf(row), 'Piecestore-Version', version]);
}

function addressOf({ subject }: HttpExchange): RowAddress {
  return { space: 'object', name: checkName(decode(subject, 'name')) };
}

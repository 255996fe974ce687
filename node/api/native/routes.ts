// Every route of the client port. The router and the OpenAPI document are both made from this table.

import type { HttpExchange } from '../http/exchange.js';
import type { Route } from '../http/route.js';
import { listBuckets, putBucket } from './buckets.js';
import { deleteKey, listKeys, putKey } from './keys.js';
import { createLink, followLink, listLinks, revokeLink } from './links.js';
import { deleteObject, getObject, listObjects, putObject, revertObject } from './objects.js';
import type { OperationId } from './openapi/operations.js';
import { previewRestore } from './past.js';
import { deletePiece, getPiece, listPieces, putPiece, restorePiece } from './pieces.js';
import { previewPolicy } from './policy-preview.js';
import { sendDirections, sendHealth, sendReadiness } from './probes.js';

const PIECE = '/v1/pieces/{key}';
const OBJECT = '/v1/objects/{name}';
const EXPIRY = ['ttl', 'expires'];
const PAGING = ['after', 'limit'];

// prettier-ignore
export const ROUTES = {
  putPiece:      { method: 'PUT',    path: PIECE,                scope: 'write', operation: 'put',    handle: putPiece, query: EXPIRY },
  getPiece:      { method: 'GET',    path: PIECE,                scope: 'read',  operation: 'get',    handle: getPiece, query: ['asOf'] },
  deletePiece:   { method: 'DELETE', path: PIECE,                scope: 'write', operation: 'delete', handle: deletePiece },
  restorePiece:  { method: 'POST',   path: `${PIECE}/restore`,   scope: 'write', operation: 'other',  handle: restorePiece },
  listPieces:    { method: 'GET',    path: '/v1/pieces',         scope: 'read',  operation: 'list',   handle: listPieces, query: PAGING },
  putObject:     { method: 'PUT',    path: OBJECT,               scope: 'write', operation: 'put',    handle: putObject, query: EXPIRY, conditional: true },
  getObject:     { method: 'GET',    path: OBJECT,               scope: 'read',  operation: 'get',    handle: getObject, query: ['version', 'versions', 'trash', ...PAGING, 'asOf'] },
  deleteObject:  { method: 'DELETE', path: OBJECT,               scope: 'write', operation: 'delete', handle: deleteObject, conditional: true },
  revertObject:  { method: 'POST',   path: OBJECT,               scope: 'write', operation: 'other',  handle: revertObject, query: ['revert', 'restore'] },
  listObjects:   { method: 'GET',    path: '/v1/objects',        scope: 'read',  operation: 'list',   handle: listObjects, query: ['prefix', 'delimiter', ...PAGING, 'reverse', 'asOf', 'deleted'] },
  previewPolicy: { method: 'POST',   path: '/v1/policy/preview', scope: 'read',  operation: 'other',  handle: previewPolicy },
  previewRestore: { method: 'POST',  path: '/v1/restore/preview', scope: 'read', operation: 'list',   handle: previewRestore },
  createLink:    { method: 'POST',   path: '/v1/links',          scope: 'write', operation: 'other',  handle: createLink },
  listLinks:     { method: 'GET',    path: '/v1/links',          scope: 'write', operation: 'list',   handle: listLinks, query: PAGING },
  revokeLink:    { method: 'DELETE', path: '/v1/links/{id}',     scope: 'write', operation: 'delete', handle: revokeLink },
  followLink:    { method: 'GET',    path: '/l/{id}',            scope: 'none',  operation: 'get',    handle: followLink },
  putKey:        { method: 'PUT',    path: '/v1/keys/{keyName}', scope: 'admin', operation: 'other',  handle: putKey },
  deleteKey:     { method: 'DELETE', path: '/v1/keys/{keyName}', scope: 'admin', operation: 'other',  handle: deleteKey, query: ['managedBy'] },
  listKeys:      { method: 'GET',    path: '/v1/keys',           scope: 'admin', operation: 'other',  handle: listKeys, query: PAGING },
  putBucket:     { method: 'PUT',    path: '/v1/buckets/{bucket}', scope: 'admin', operation: 'other', handle: putBucket },
  listBuckets:   { method: 'GET',    path: '/v1/buckets',        scope: 'admin', operation: 'other',  handle: listBuckets, query: PAGING },
  getRoot:       { method: 'GET',    path: '/',                  scope: 'none',                       handle: sendDirections },
  getHealth:     { method: 'GET',    path: '/healthz',           scope: 'none',                       handle: sendHealth },
  getReadiness:  { method: 'GET',    path: '/readyz',            scope: 'none',                       handle: sendReadiness },
  getOpenApi:    { method: 'GET',    path: '/openapi.json',      scope: 'none',                       handle: sendOpenApi },
} satisfies Record<OperationId, Route>;

async function sendOpenApi(exchange: HttpExchange): Promise<void> {
  const { openApiDocument } = await import('./openapi/document.js');
  exchange.sendJson(200, openApiDocument(ROUTES));
}

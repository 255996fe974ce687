// Every route of the client port. The router and the OpenAPI document are both made from this table.

import type { Operation } from '../../metrics/requests.js';
import type { Exchange } from '../exchange.js';
import type { Power } from '../security/tokens.js';
import { createLink, followLink, revokeLink } from './links.js';
import { deleteObject, getObject, listObjects, putObject, revertObject } from './objects.js';
import { deletePiece, getPiece, listPieces, putPiece, restorePiece } from './pieces.js';
import { previewPolicy } from './preview.js';
import { sendHealth, sendReadiness } from './probes.js';

export interface Route {
  /** A GET also answers HEAD. */
  method: 'GET' | 'PUT' | 'POST' | 'DELETE';
  path: string;
  /** The least token that it takes. A route open to all ignores its query, to which others like to add. */
  power: Power | 'none';
  query?: readonly string[];
  /** A write that evaluates If-Match and If-None-Match. Any other refuses them. */
  conditional?: boolean;
  /** Probes have none, and are left out of the metrics. */
  operation?: Operation;
  handle(exchange: Exchange): Promise<void> | void;
}

const PIECE = '/v1/pieces/{key}';
const OBJECT = '/v1/objects/{name}';
const EXPIRY = ['ttl', 'expires'];
const PAGING = ['after', 'limit'];

// prettier-ignore
export const ROUTES = {
  putPiece:      { method: 'PUT',    path: PIECE,                power: 'write', operation: 'put',    handle: putPiece, query: EXPIRY },
  getPiece:      { method: 'GET',    path: PIECE,                power: 'read',  operation: 'get',    handle: getPiece },
  deletePiece:   { method: 'DELETE', path: PIECE,                power: 'write', operation: 'delete', handle: deletePiece },
  restorePiece:  { method: 'POST',   path: `${PIECE}/restore`,   power: 'write', operation: 'other',  handle: restorePiece },
  listPieces:    { method: 'GET',    path: '/v1/pieces',         power: 'read',  operation: 'list',   handle: listPieces, query: PAGING },
  putObject:     { method: 'PUT',    path: OBJECT,               power: 'write', operation: 'put',    handle: putObject, query: EXPIRY, conditional: true },
  getObject:     { method: 'GET',    path: OBJECT,               power: 'read',  operation: 'get',    handle: getObject, query: ['version', 'versions', 'trash', ...PAGING] },
  deleteObject:  { method: 'DELETE', path: OBJECT,               power: 'write', operation: 'delete', handle: deleteObject, conditional: true },
  revertObject:  { method: 'POST',   path: OBJECT,               power: 'write', operation: 'other',  handle: revertObject, query: ['revert', 'restore'] },
  listObjects:   { method: 'GET',    path: '/v1/objects',        power: 'read',  operation: 'list',   handle: listObjects, query: ['prefix', 'delimiter', ...PAGING, 'reverse'] },
  previewPolicy: { method: 'POST',   path: '/v1/policy/preview', power: 'read',  operation: 'other',  handle: previewPolicy },
  createLink:    { method: 'POST',   path: '/v1/links',          power: 'write', operation: 'other',  handle: createLink },
  revokeLink:    { method: 'DELETE', path: '/v1/links/{id}',     power: 'write', operation: 'delete', handle: revokeLink },
  followLink:    { method: 'GET',    path: '/l/{id}',            power: 'none',  operation: 'get',    handle: followLink },
  getHealth:     { method: 'GET',    path: '/healthz',           power: 'none',                       handle: sendHealth },
  getReadiness:  { method: 'GET',    path: '/readyz',            power: 'none',                       handle: sendReadiness },
  getOpenApi:    { method: 'GET',    path: '/openapi.json',      power: 'none',                       handle: sendOpenApi },
} satisfies Record<string, Route>;

async function sendOpenApi(exchange: Exchange): Promise<void> {
  const { openApiDocument } = await import('../openapi/document.js');
  exchange.sendJson(200, openApiDocument());
}

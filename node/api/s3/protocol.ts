// S3: a request is admitted by its signature, and a failure is an XML document with one of S3's codes.

import { S3_LEVEL } from '../../../common/feature-level.js';
import type { Log } from '../../../common/logger.js';
import type { FinishedRequest, Operation } from '../../metrics/requests.js';
import type { ApiBackend } from '../http/exchange.js';
import type { ErrorAnswer, Protocol } from '../http/protocol.js';
import type { AccessControl } from '../security/access-control.js';
import { authorize } from './auth/authorize.js';
import { claimOf } from './auth/claim.js';
import { Keyring } from './auth/keyring.js';
import { addCorsHeaders } from './cors-rules.js';
import { S3Error, s3ErrorOf } from './errors.js';
import { S3Exchange } from './exchange.js';
import { refuseConditions, refuseUnbuiltHeaders } from './refusals.js';
import { findRoute } from './router.js';
import type { S3Route } from './routes.js';
import { xmlDocument } from './xml-writer.js';

interface S3Options {
  backend: ApiBackend;
  security: AccessControl;
  log: Log;
  record(this: void, action: string, request: FinishedRequest): void;
}

export function s3Protocol({ backend, security, log, record }: S3Options): Protocol<S3Exchange> {
  const services = { keyring: new Keyring(security.cipher), log, heldXmlBytes: 0 };
  return {
    ignoresExpectations: true,
    exchangeOf(request, response, expects) {
      const exchange = new S3Exchange(request, response, backend, expects);
      exchange.services = services;
      return exchange;
    },
    // The address depends on the cluster's settings, which a node that is starting does not have yet.
    route: () => serve,
    answerTo,
    record({ action, operation = 'other', bytesIn, bytesOut }, status, seconds) {
      record(action, { operation, status, seconds, bytesIn, bytesOut });
    },
  };
}

async function serve(exchange: S3Exchange): Promise<void> {
  const { coordinator, backend, request } = exchange;
  if (backend.s3?.enabled === false) {
    throw new S3Error('NotImplemented', 'S3 is turned off for this cluster. Set s3.enabled in its resource.');
  }
  if (coordinator.featureLevel < S3_LEVEL) {
    throw new S3Error(
      'NotImplemented',
      `S3 needs feature level ${S3_LEVEL}, which the cluster reaches once every node is upgraded.`,
    );
  }
  exchange.readTarget();
  const route = findRoute(exchange);
  exchange.action = route.name;
  exchange.operation = operationOf(route);
  const bucket = exchange.bucketName === '' ? undefined : await coordinator.buckets.get(exchange.bucketName);
  if (bucket?.cors && request.method !== 'OPTIONS') addCorsHeaders(exchange, bucket.cors);
  const claim = route.access === 'open' ? undefined : claimOf(exchange, Date.now());
  if (claim) exchange.caller = await exchange.services.keyring.authenticate(coordinator, claim);
  authorize(exchange, route.access, bucket);
  refuseUnbuiltHeaders(exchange.headers);
  if (!route.conditional && route.access === 'write') refuseConditions(exchange.headers);
  await route.handle(exchange);
}

/** The label in the metrics that both APIs share. */
function operationOf({ name }: S3Route): Operation {
  if (name === 'GetObject' || name === 'HeadObject') return 'get';
  if (name === 'PutObject' || name === 'UploadPart' || name === 'PostObject') return 'put';
  if (name === 'DeleteObject' || name === 'DeleteObjects') return 'delete';
  return name.startsWith('List') ? 'list' : 'other';
}

function answerTo(error: unknown, exchange?: S3Exchange): ErrorAnswer {
  const { code, message, status, headers } = s3ErrorOf(error);
  return {
    status,
    headers: { 'Content-Type': 'application/xml', ...(status === 503 && { 'Retry-After': '1' }), ...headers },
    body: xmlDocument('Error', { Code: code, Message: message, RequestId: exchange?.requestId }),
  };
}

// A bucket's CORS rules, and the preflight by which a browser asks about them.

import { z } from 'zod';
import { readXml } from '../body/bodies.js';
import { element, malformed, repeated, xmlInteger } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { corsHeadersFor } from '../cors-rules.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { MAX_RULES } from '../limits.js';

const pattern = z
  .string()
  .trim()
  .regex(/^[!-)+-~]*(\*[!-)+-~]*)?$/, 'Expected ASCII with at most one *')
  .max(255);
const ruleSchema = element({
  ID: z.string().max(255).optional(),
  AllowedOrigin: repeated(pattern),
  AllowedMethod: repeated(z.enum(['GET', 'HEAD', 'PUT', 'POST', 'DELETE'])),
  AllowedHeader: repeated(pattern),
  ExposeHeader: repeated(pattern),
  MaxAgeSeconds: xmlInteger.pipe(z.number().min(0)).optional(),
});
const configurationSchema = element({ CORSRule: repeated(ruleSchema) });

export function getBucketCors(exchange: S3Exchange): void {
  const { cors } = exchange.bucket;
  if (!cors) throw new S3Error('NoSuchCORSConfiguration', 'The bucket has no CORS rules.');
  const CORSRule = cors.map((rule) => ({
    ID: rule.id,
    AllowedOrigin: rule.origins,
    AllowedMethod: rule.methods,
    AllowedHeader: rule.headers,
    ExposeHeader: rule.exposedHeaders,
    MaxAgeSeconds: rule.maxAgeSeconds,
  }));
  exchange.sendXml('CORSConfiguration', { CORSRule });
}

export async function putBucketCors(exchange: S3Exchange): Promise<void> {
  const cors = (await readXml(exchange, 'CORSConfiguration', configurationSchema)).CORSRule.map((rule) => ({
    id: rule.ID,
    origins: rule.AllowedOrigin,
    methods: rule.AllowedMethod,
    headers: rule.AllowedHeader,
    exposedHeaders: rule.ExposeHeader,
    maxAgeSeconds: rule.MaxAgeSeconds,
  }));
  if (cors.length === 0 || cors.length > MAX_RULES) throw malformed(`it must have 1 to ${MAX_RULES} rules`);
  if (cors.some(({ origins, methods }) => origins.length === 0 || methods.length === 0)) {
    throw malformed('each rule needs an AllowedOrigin and an AllowedMethod');
  }
  await changeBucket(exchange, { cors });
  exchange.sendOk();
}

export async function deleteBucketCors(exchange: S3Exchange): Promise<void> {
  await changeBucket(exchange, { cors: undefined });
  exchange.send(204);
}

export function preflight(exchange: S3Exchange): void {
  const {
    origin,
    'access-control-request-method': method,
    'access-control-request-headers': names = '',
  } = exchange.headers;
  if (!origin || !method) {
    throw new S3Error('BadRequest', 'OPTIONS needs Origin and Access-Control-Request-Method.');
  }
  const headerNames = names
    .toLowerCase()
    .split(/[ \t,]+/)
    .filter(Boolean);
  const headers = corsHeadersFor(exchange.bucket.cors ?? [], { origin, method, headerNames });
  if (!headers) throw new S3Error('AccessForbidden', "None of the bucket's CORS rules allows this request.");
  exchange.sendOk([
    ...headers,
    'Vary',
    'Origin, Access-Control-Request-Headers, Access-Control-Request-Method',
  ]);
}

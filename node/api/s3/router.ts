// Finds a request's operation. A route matches only if it knows every parameter of the request, so what is not built
// answers 501, and `PUT key?something` is never taken for a put.

import { quote } from '../http/problem.js';
import { S3Error } from './errors.js';
import type { S3Exchange } from './exchange.js';
import { ROUTES, type S3Route, type Target } from './routes.js';
import { SUBRESOURCES } from './subresources.js';

/** Those of signatures, the headers that a presigned URL carries, and the name that SDKs give the operation. */
const ANY_ROUTE_TAKES = /^(x-id|x-amz-.*|AWSAccessKeyId|Signature|Expires|content-type|content-md5)$/i;

const BY_METHOD: Record<Target, Map<string, S3Route[]>> = {
  service: new Map(),
  bucket: new Map(),
  object: new Map(),
};
for (const route of ROUTES) {
  const routes = BY_METHOD[route.target];
  routes.set(route.method, [...(routes.get(route.method) ?? []), route]);
}

export function findRoute({ request, parameters, headers, bucketName, key }: S3Exchange): S3Route {
  const target = key !== '' ? 'object' : bucketName !== '' ? 'bucket' : 'service';
  const { method = '' } = request;
  // A preflight has the URL of the request that it asks about.
  const names =
    method === 'OPTIONS' ? [] : [...parameters.keys()].filter((name) => !ANY_ROUTE_TAKES.test(name));
  const copies = headers['x-amz-copy-source'] !== undefined;
  // Sites add parameters of their own to the address of an image or a download.
  const isIgnored = (name: string): boolean =>
    target === 'object' && (method === 'GET' || method === 'HEAD') && !SUBRESOURCES.has(name);
  const route = BY_METHOD[target]
    .get(method)
    ?.find(
      ({ needs = [], takes = [], copy = false }) =>
        copy === copies &&
        needs.every((name) => parameters.has(name)) &&
        names.every((name) => needs.includes(name) || takes.includes(name) || isIgnored(name)),
    );
  if (route) return route;
  const detail = names.length > 0 ? ` with ${quote(names.join(', '))}` : '';
  throw new S3Error(
    'NotImplemented',
    `${method} of ${target === 'service' ? '/' : `this ${target}`}${detail} is not implemented.`,
  );
}

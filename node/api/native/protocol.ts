// Our own API: a request is admitted by its token, and a failure is a problem document.

import type { RequestMetrics } from '../../metrics/requests.js';
import { type ApiBackend, HttpExchange } from '../http/exchange.js';
import { parseQuery } from '../http/parameters.js';
import { problemOf } from '../http/problem.js';
import type { Handler, Protocol } from '../http/protocol.js';
import type { Route } from '../http/route.js';
import { refuseOtherConditions } from '../http/write-condition.js';
import type { AccessControl } from '../security/access-control.js';
import { findRoute } from './router.js';

interface NativeOptions {
  backend: ApiBackend;
  security: AccessControl;
  record: RequestMetrics['record'];
}

export function nativeProtocol({ backend, security, record }: NativeOptions): Protocol<HttpExchange> {
  const admit = (exchange: HttpExchange, route: Route): Handler<HttpExchange> => {
    const { method, scope, operation, query = [], conditional = false } = route;
    const { request, queryText } = exchange;
    exchange.operation = operation;
    security.admit(request, scope === 'none' ? undefined : scope);
    if (queryText !== '' && scope !== 'none') exchange.query = parseQuery(queryText, query);
    if (method !== 'GET') refuseOtherConditions(request.headers, conditional);
    return () => route.handle(exchange, security);
  };
  return {
    ignoresExpectations: false,
    exchangeOf: (request, response, expects) => new HttpExchange(request, response, backend, expects),
    route(exchange) {
      const route = findRoute(exchange);
      return route instanceof Promise
        ? route.then((found) => admit(exchange, found))
        : admit(exchange, route);
    },
    answerTo: problemOf,
    record({ operation, bytesIn, bytesOut }, status, seconds) {
      if (operation) record({ operation, status, seconds, bytesIn, bytesOut });
    },
  };
}

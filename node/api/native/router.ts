// Finds a request's route. Those that move bytes are found by a comparison of strings, since Express would cost
// more than serving a small piece does, and would decode a name by segments. Express finds the rest.

import express, { type Request, type Response } from 'express';
import type { HttpExchange } from '../http/exchange.js';
import { HttpProblem, quote } from '../http/problem.js';
import type { Route } from '../http/route.js';
import { ROUTES } from './routes.js';

const ALL: Route[] = Object.values(ROUTES);

/** `deep` lets the subject hold slashes. */
const DIRECT = [
  { prefix: '/v1/pieces/', routes: routesAt(ROUTES.getPiece.path), deep: false },
  { prefix: '/v1/objects/', routes: routesAt(ROUTES.getObject.path), deep: true },
  { prefix: '/l/', routes: routesAt(ROUTES.followLink.path), deep: false },
];

const router = express.Router({ caseSensitive: true, strict: true });
const matches = new WeakMap<object, { routes: Route[]; subject: string }>();
for (const path of new Set(ALL.map(({ path }) => path))) {
  const routes = routesAt(path);
  if (DIRECT.some((direct) => direct.routes[0] === routes[0])) continue;
  router.all(path.replace(/\{\w+}/, ':subject'), (request, _response, next) => {
    matches.set(request, { routes, subject: encodeURIComponent(String(request.params.subject ?? '')) });
    next('router');
  });
}

export function findRoute(exchange: HttpExchange): Route | Promise<Route> {
  return directRoute(exchange) ?? expressRoute(exchange);
}

function directRoute(exchange: HttpExchange): Route | undefined {
  const { path } = exchange;
  for (const { prefix, routes, deep } of DIRECT) {
    if (!path.startsWith(prefix) || (!deep && path.includes('/', prefix.length))) continue;
    exchange.subject = path.slice(prefix.length);
    return byMethod(routes, exchange);
  }
  return undefined;
}

async function expressRoute(exchange: HttpExchange): Promise<Route> {
  const { request, response, path } = exchange;
  const failure = await new Promise((resolve) => router(request as Request, response as Response, resolve));
  if (failure) throw new HttpProblem(400, 'The path is not percent-encoded UTF-8.');
  const match = matches.get(request);
  if (!match) throw new HttpProblem(404, `There is no route ${quote(path)}. /openapi.json lists them.`);
  exchange.subject = match.subject;
  return byMethod(match.routes, exchange);
}

function routesAt(path: string): Route[] {
  return ALL.filter((route) => route.path === path);
}

function byMethod(routes: Route[], { request }: HttpExchange): Route {
  const wanted = request.method === 'HEAD' ? 'GET' : request.method;
  for (const route of routes) if (route.method === wanted) return route;
  const allowed = routes.map(({ method }) => (method === 'GET' ? 'GET, HEAD' : method)).join(', ');
  throw new HttpProblem(405, `This path takes ${allowed}.`, { Allow: allowed });
}

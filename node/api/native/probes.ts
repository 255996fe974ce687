import type { HttpExchange } from '../http/exchange.js';
import { HttpProblem } from '../http/problem.js';

/** Liveness: the process answers. It checks no more, as a restart fixes neither a long recovery nor a wrong volume. */
export function sendHealth(exchange: HttpExchange): void {
  exchange.send(200, ['Content-Type', 'text/plain', 'Cache-Control', 'no-store'], 'ok\n');
}

/** Readiness ignores the peers, so that nodes can start in any order and an outage does not empty the Service. */
export function sendReadiness(exchange: HttpExchange): void {
  const { unavailableReason, stopping } = exchange.backend;
  const reason = stopping ? 'it is stopping' : unavailableReason;
  if (reason !== undefined) throw new HttpProblem(503, `This node is not ready: ${reason}.`);
  sendHealth(exchange);
}

const DIRECTIONS = `This is a piecestore node. Give its URL to the piecestore command, with --url or PIECESTORE_URL.
The routes are described in openapi.json, and objects are listed at v1/objects. S3 has a port of its own.
`;

/** For somebody who opens the node's URL in a browser. */
export function sendDirections(exchange: HttpExchange): void {
  exchange.send(200, ['Content-Type', 'text/plain'], DIRECTIONS);
}

import type { Exchange } from '../exchange.js';
import { Problem } from '../problem.js';

/** It says only that the process answers: a restart would mend neither a long recovery nor a wrong volume. */
export function sendHealth(exchange: Exchange): void {
  exchange.send(200, ['Content-Type', 'text/plain', 'Cache-Control', 'no-store'], 'ok\n');
}

/** Peers are left out of it, so that nodes start in any order and an outage does not empty the Service. */
export function sendReadiness(exchange: Exchange): void {
  const { obstacle, stopping } = exchange.backend;
  const reason = stopping ? 'it is stopping' : obstacle;
  if (reason !== undefined) throw new Problem(503, `This node is not ready: ${reason}.`);
  sendHealth(exchange);
}

// `piecestore operator`: serves probes and metrics, and reconciles while it holds the Lease.

import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { hostname } from 'node:os';
import { pino } from 'pino';
import type { Registry } from 'prom-client';
import { OperatorMetrics } from '../metrics.js';
import { connect } from './api/client.js';
import { LeaderElection } from './api/leader-election.js';
import { lead } from './leader.js';
import { PORTS } from './objects/names-and-labels.js';

export interface OperatorOptions {
  /** The only namespace to serve. Unset: all. */
  namespace?: string;
  image: string;
  redisImage?: string;
  metricsPort?: number;
}

/** Resolves after SIGTERM or SIGINT, once the Lease is given up. */
export async function runOperator(options: OperatorOptions): Promise<void> {
  const { namespace, image, redisImage = 'redis:7.4-alpine', metricsPort = PORTS.metrics } = options;
  const log = pino({ name: 'operator' });
  const api = connect();
  const settings = { image, redisImage, operatorNamespace: api.defaultNamespace };
  const metrics = new OperatorMetrics();
  const server = await serve(metrics.registry, metricsPort);

  const stop = new AbortController();
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => stop.abort());
  log.info({ namespace, image }, 'waiting for the Lease');
  try {
    // A restarted container has the same host name, and must not take its predecessor's Lease for its own.
    const election = new LeaderElection(api, `${hostname()}_${randomUUID()}`, log);
    await election.run((term) => lead({ api, namespace, settings, metrics, log }, term), stop.signal);
  } finally {
    server.close().closeAllConnections();
  }
}

/** Health does not depend on the API server or the Lease, since a restart would fix neither. */
async function serve(registry: Registry, port: number): Promise<Server> {
  const server = createServer(({ url }, response) => {
    if (url === '/healthz' || url === '/readyz') response.end('ok\n');
    else if (url !== '/metrics') response.writeHead(404).end();
    else {
      registry.metrics().then(
        (text) => response.writeHead(200, { 'content-type': registry.contentType }).end(text),
        () => response.writeHead(500).end(),
      );
    }
  });
  await once(server.listen(port), 'listening');
  return server;
}

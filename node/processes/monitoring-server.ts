// The port for probes and metrics. It is plain HTTP with no token, holds no user's data, and answers from before
// the volume is opened until the process exits.

import { createServer, type Server } from 'node:http';
import type { Registry } from 'prom-client';
import { HttpProblem } from '../api/http/problem.js';

const IDLE_MS = 30_000;
const MAX_CONNECTIONS = 256;

export interface MonitoredProcess {
  /** Why the process should be sent no work, if that is so. */
  notReadyReason(): string | undefined;
  /** Undefined until the volume is open. */
  registry(): Registry | undefined;
}

export function monitoringServer(monitored: MonitoredProcess): Server {
  async function answer(path: string | undefined): Promise<[contentType: string, body: string]> {
    if (path === '/metrics') {
      const registry = monitored.registry();
      if (registry) return [registry.contentType, await registry.metrics()];
    } else if (path !== '/healthz' && path !== '/readyz') {
      throw new HttpProblem(404, 'This port serves /metrics, /healthz and /readyz.');
    }
    const reason = path === '/healthz' ? undefined : monitored.notReadyReason();
    if (reason !== undefined) throw new HttpProblem(503, `This process is not ready: ${reason}.`);
    return ['text/plain', 'ok\n'];
  }

  const server = createServer(({ url }, response) => {
    answer(url?.split('?')[0]).then(
      ([contentType, body]) => response.writeHead(200, { 'Content-Type': contentType }).end(body),
      (error: unknown) => {
        const problem =
          error instanceof HttpProblem ? error : new HttpProblem(500, 'The metrics cannot be read.');
        response.writeHead(problem.status, problem.headers).end(problem.body);
      },
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(IDLE_MS);
}

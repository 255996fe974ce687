// What a container runs in place of its writer or verifier while its node is in `spec.stoppedNodes`. It leaves the
// volume alone, and keeps the pod there for `kubectl exec`: alive, and never ready.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { pino } from 'pino';

export interface HeldProcessOptions {
  name: string;
  host: string;
  metricsPort?: number;
}

/** Resolves after SIGTERM or SIGINT. */
export async function holdStopped({ name, host, metricsPort = 0 }: HeldProcessOptions): Promise<void> {
  const message = `${name} is held stopped: take it out of spec.stoppedNodes to start it`;
  const server = createServer(({ url }, response) => {
    response.writeHead(url === '/healthz' ? 200 : 503).end(`${message}\n`);
  });
  await once(server.listen({ host, port: metricsPort }), 'listening');
  pino().info(message);
  await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  server.close().closeAllConnections();
}

import { once } from 'node:events';
import { createServer } from 'node:http';
import { OperatorMetrics } from '../metrics.js';
import type { ReconcileMetrics } from '../reconciler.js';

/** Serves the operator's metrics of one local cluster, as those of a cluster in the namespace `local`. */
export async function serveMetrics(
  host: string,
  port: number,
  cluster: string,
): Promise<{ metrics: ReconcileMetrics; close(): void }> {
  const all = new OperatorMetrics();
  const server = createServer((request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end();
    all.registry.metrics().then(
      (text) => response.writeHead(200, { 'content-type': all.registry.contentType }).end(text),
      () => response.writeHead(500).end(),
    );
  });
  await once(server.listen({ host, port }), 'listening');
  return { metrics: all.forCluster('local', cluster), close: () => server.close().closeAllConnections() };
}

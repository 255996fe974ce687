// `piecestore node`: the process around a node's writer. Its ports answer before the volume is open, and it
// stops from the outside in: clients, then peers, then the engines.

import type { Server } from 'node:http';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { connectProcess } from '../../common/bus/process-bus.js';
import type { Log } from '../../common/logger.js';
import { nativeProtocol } from '../api/native/protocol.js';
import { s3Protocol } from '../api/s3/protocol.js';
import { AccessControl, type AccessControlOptions } from '../api/security/access-control.js';
import { ApiServer } from '../api/server.js';
import { systemHost } from '../disk/system-host.js';
import { writerMetrics } from '../metrics/writer.js';
import { PeerClient } from '../transport/peer-client.js';
import { PeerServer } from '../transport/peer-server.js';
import { Writer } from '../writer/writer.js';
import { limitHeapUnderPressure } from './heap-limit.js';
import { type Lifecycle, listen, type ProcessOptions, runProcess } from './lifecycle.js';
import { monitoringServer } from './monitoring-server.js';
import { openWithRetries } from './open-volume.js';
import { startReporting } from './reporter.js';
import { WriterBackend } from './writer-backend.js';

const DRAIN_MS = 40_000;
/** Shorter when `piecestore up` has died, since the next `up` is waiting for this process's volume. */
const ORPHAN_DRAIN_MS = 3000;

export interface WriterProcessOptions extends ProcessOptions, AccessControlOptions {
  port: number;
  peerPort?: number;
  s3Port?: number;
  advertiseHost?: string;
}

export function runWriter(options: WriterProcessOptions): Promise<void> {
  return runProcess('writer', options, (lifecycle) => serve(options, lifecycle));
}

async function serve(options: WriterProcessOptions, lifecycle: Lifecycle): Promise<void> {
  const { name: node, namespace, host } = options;
  const { log, signal } = lifecycle;
  const security = await AccessControl.load(options, log, signal);
  const backend = new WriterBackend(log);
  signal.addEventListener('abort', () => (backend.stopping = true));
  let metrics: ReturnType<typeof writerMetrics> | undefined;

  const ownHost = advertisedHost(options);
  const ownAddress = process.env.PIECESTORE_PEER_ADDRESS;
  const network = new PeerClient({
    security,
    log,
    advertisedAddress: ownAddress && `${ownHost}=${ownAddress}`,
  });
  const peers = new PeerServer(security, log);
  peers.onAdvertisedAddress = (host, address) => network.locate(host, address);
  const api = new ApiServer(
    nativeProtocol({ backend, security, record: (request) => metrics?.requests.record(request) }),
    { security, log },
  );
  const s3 = new ApiServer(
    s3Protocol({
      backend,
      security,
      log,
      record(action, request) {
        metrics?.requests.record(request);
        metrics?.s3Requests.record(action, request.status, request.seconds);
      },
    }),
    { security, log },
  );
  const monitor = monitoringServer({
    notReadyReason: () => (backend.stopping ? 'it is stopping' : backend.unavailableReason),
    registry: () => metrics?.registry,
  });
  const url = `${security.scheme}://${ownHost}:${await listen(api.server, host, options.port, log)}`;
  const peerUrl = `${security.scheme}://${ownHost}:${await listen(peers.server, host, options.peerPort, log)}`;
  const metricsPort = await listen(monitor, host, options.metricsPort, log);
  const s3Port = await listenForS3(s3.server, options, log);
  const s3Url = s3Port === undefined ? undefined : `${security.scheme}://${ownHost}:${s3Port}`;
  backend.s3Url = s3Url;
  log.info({ url, s3Url, peerUrl, metricsPort }, 'listening');

  const bus = connectProcess({
    node,
    role: 'writer',
    namespace,
    log,
    onDirective: (directive) => backend.receive(directive),
  });
  const reporter = startReporting(
    node,
    log,
    (report) => bus.report(report),
    async () => {
      const state = await backend.describe();
      return state && { role: 'writer', url, s3Url, peerUrl, ...state };
    },
  );

  const writer = await openWithRetries(
    lifecycle,
    () =>
      Writer.open({
        host: systemHost(log),
        volume: resolve(options.data),
        node,
        network,
        health: backend.health,
      }),
    (problem) => (backend.problem = problem),
  );
  if (writer) {
    [backend.writer, backend.problem] = [writer, undefined];
    metrics = writerMetrics(writer, log);
    limitHeapUnderPressure(writer.coordinator);
    peers.answer = (packet) => writer.answer(packet);
    writer.onChange = () => reporter.wake();
    reporter.wake();
    log.info({}, 'opened the volume');
  }

  await lifecycle.stopped;
  const drainMs = process.send && !process.connected ? ORPHAN_DRAIN_MS : DRAIN_MS;
  await Promise.all([api.drain(drainMs), s3.drain(drainMs)]);
  await Promise.all([reporter.stop(), peers.close(), network.close()]);
  await Promise.all([bus.close(), backend.close()]);
}

/** `piecestore up` picks a port when the user gave none, and then allows any other if that one is taken. */
async function listenForS3(
  server: Server,
  { host, s3Port }: WriterProcessOptions,
  log: Log,
): Promise<number | undefined> {
  if (s3Port === undefined) return undefined;
  try {
    return await listen(server, host, s3Port, log);
  } catch (error) {
    const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (!isTaken || process.env.PIECESTORE_S3_PORT_FALLBACK !== 'true') throw error;
    return listen(server, host, 0, log);
  }
}

/** The host by which others reach this node, in the form that a URL needs. */
function advertisedHost({ host, advertiseHost }: WriterProcessOptions): string {
  const name = advertiseHost ?? (host === '0.0.0.0' || host === '::' ? hostname() : host);
  return isIPv6(name) ? `[${name}]` : name;
}

// What the writer's and the verifier's processes have in common: their flags, their log, and how they end.

import { once } from 'node:events';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { destination, pino } from 'pino';
import type { Role } from '../../common/bus/bus.js';
import { InputError } from '../../common/input-error.js';
import { parseNodeName } from '../../common/layout.js';
import { type Log, messageOf } from '../../common/logger.js';

/** Kubernetes kills a pod a minute after asking it to stop, and the preStop hook uses some of that minute. */
const STOP_DEADLINE_MS = 52_000;

export interface ProcessOptions {
  name: string;
  data: string;
  host: string;
  namespace?: string;
  metricsPort?: number;
}

export interface Lifecycle {
  log: Log;
  /** Aborts on SIGTERM or SIGINT. The bus raises SIGTERM when the parent is gone. */
  signal: AbortSignal;
  stopped: Promise<unknown>;
}

/** Runs the process's work, and exits when it returns. */
export async function runProcess(
  role: Role,
  { name }: ProcessOptions,
  work: (lifecycle: Lifecycle) => Promise<void>,
): Promise<void> {
  try {
    parseNodeName(name);
  } catch (error) {
    throw new InputError(messageOf(error));
  }
  const redact = ['authorization', '*.authorization', '*.headers.authorization'];
  const log = pino(
    { name: role, base: { node: name, pid: process.pid }, redact },
    destination({ sync: true }),
  );
  const stop = new AbortController();
  const stopped = once(stop.signal, 'abort');
  // A second signal does not force an exit: on Ctrl-C, the terminal's SIGINT is followed by the parent's SIGTERM.
  for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, () => stop.abort());
  void stopped.then(() => {
    log.info({}, 'stopping');
    setTimeout(() => {
      log.error({}, 'could not stop in time; the next start recovers the volume');
      process.exit(1);
    }, STOP_DEADLINE_MS);
  });
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'crashed');
    process.exit(1);
  });
  await work({ log, signal: stop.signal, stopped });
  log.info({}, 'stopped');
  process.exit(0);
}

/** Returns the port, which is any free one if none is given. */
export async function listen(
  server: Server,
  host: string,
  port: number | undefined,
  log: Log,
): Promise<number> {
  // Without a host Node takes every address of both families, or of IPv4 where the kernel has no IPv6.
  const address = { host: host === '::' ? undefined : host, port: port ?? 0 };
  await once(server.listen({ ...address, backlog: 4096 }), 'listening');
  // Errors of accept, such as running out of file descriptors, are temporary.
  server.on('error', (error) => log.warn({ err: error }, 'could not accept a connection'));
  return (server.address() as AddressInfo).port;
}

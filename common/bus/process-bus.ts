// A writer's or verifier's way to the operator: Redis if the environment names one, else its parent's IPC channel.

import type { Log } from '../logger.js';
import type { ProcessBus, Role } from './bus.js';
import { messageReceiver } from './message-decoder.js';
import { type Directive, directiveSchema } from './messages.js';
import type { connectProcessToRedis } from './redis-bus.js';

export interface ProcessBusOptions<R extends Role> {
  node: string;
  role: R;
  namespace?: string;
  log: Log;
  /** Given only valid directives for this very process. They may be repeated or out of order. */
  onDirective: (directive: Extract<Directive, { role: R }>) => void;
}

export function connectProcess<R extends Role>(options: ProcessBusOptions<R>): ProcessBus {
  const { node, role, log } = options;
  const onDirective = (directive: Directive): void => {
    if (directive.node !== node || directive.role !== role) return;
    options.onDirective(directive as Extract<Directive, { role: R }>);
  };
  const {
    PIECESTORE_REDIS_URL: url,
    PIECESTORE_REDIS_PASSWORD: password,
    PIECESTORE_REDIS_CA: ca,
  } = process.env;
  const unwatch = stopWithParent();
  const bus = url
    ? connectToRedis({ ...options, url, password, ca, onDirective })
    : connectToParent(log, onDirective);
  return {
    report: (report) => bus.report(report),
    close() {
      unwatch();
      return bus.close();
    },
  };
}

/** Stops this process when `piecestore up` dies, or it would keep the port and volume that the next `up` needs. */
function stopWithParent(): () => void {
  const stop = (): void => void process.kill(process.pid, 'SIGTERM');
  if (process.send && !process.connected) stop();
  process.once('disconnect', stop);
  return () => process.off('disconnect', stop);
}

function connectToRedis(options: Parameters<typeof connectProcessToRedis>[0]): ProcessBus {
  // Loaded only here, to spare the processes of a local cluster the time and memory.
  let bus: ProcessBus | undefined;
  const connecting = import('./redis-bus.js')
    .then((redis) => void (bus = redis.connectProcessToRedis(options)))
    .catch((error: unknown) =>
      options.log.error({ err: error }, 'cannot use Redis, so no directive will arrive'),
    );
  return { report: (report) => bus?.report(report), close: () => connecting.then(() => bus?.close()) };
}

function connectToParent(log: Log, onDirective: (directive: Directive) => void): ProcessBus {
  if (!process.send) {
    log.warn(
      {},
      'no operator: PIECESTORE_REDIS_URL is unset, and `piecestore up` did not start this process',
    );
    return { report: () => undefined, close: () => Promise.resolve() };
  }
  const receive = messageReceiver(directiveSchema, log, onDirective);
  process.on('message', receive);
  let congested = false;
  return {
    report(report) {
      if (congested || !process.connected) return;
      congested = !process.send?.(JSON.stringify(report), undefined, undefined, () => (congested = false));
    },
    close() {
      process.off('message', receive);
      return Promise.resolve();
    },
  };
}

// The bus over Redis uses publish and subscribe alone. Redis holds no key of ours, so emptying it loses nothing,
// and no report outlives its sender.

import { parseNodeName } from '../layout.js';
import type { OperatorBus, ProcessBus, Role } from './bus.js';
import { messageReceiver } from './message-decoder.js';
import { type Directive, directiveSchema, type Report, reportSchema } from './messages.js';
import { RedisConnection, type RedisConnectionOptions } from './redis-connection.js';

export interface RedisOptions extends RedisConnectionOptions {
  /** Keeps apart clusters of the same name that share a Redis. */
  namespace?: string;
}

export function connectOperatorToRedis(options: RedisOptions & { cluster: string }): OperatorBus {
  const prefix = prefixOf(options, options.cluster);
  let listener: ((report: Report) => void) | undefined;
  const receive = messageReceiver(reportSchema, options.log, (report) => listener?.(report));
  const link = new RedisConnection(options, `${prefix}:reports`, receive);
  return {
    get problem() {
      return link.problem;
    },
    listen: (onReport) => (listener = onReport),
    send: (directive) => link.publish(`${prefix}:${directive.node}:${directive.role}`, directive),
    close: () => link.close(),
  };
}

export function connectProcessToRedis(
  options: RedisOptions & { node: string; role: Role; onDirective: (directive: Directive) => void },
): ProcessBus {
  const prefix = prefixOf(options, parseNodeName(options.node).clusterName);
  const receive = messageReceiver(directiveSchema, options.log, options.onDirective);
  const link = new RedisConnection(options, `${prefix}:${options.node}:${options.role}`, receive);
  return { report: (report) => link.publish(`${prefix}:reports`, report), close: () => link.close() };
}

function prefixOf({ namespace = '' }: RedisOptions, cluster: string): string {
  return `piecestore:${namespace}:${cluster}`;
}

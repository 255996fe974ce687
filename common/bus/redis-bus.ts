// The bus over Redis uses publish and subscribe alone. Redis holds no key of ours, so emptying it loses nothing,
// and no report outlives its sender. Each end has two connections, since one that subscribes cannot publish.

import { isIP } from 'node:net';
import { Redis } from 'ioredis';
import { InputError } from '../input-error.js';
import { parseNodeName } from '../layout.js';
import { type Log, messageOf } from '../logger.js';
import type { OperatorBus, ProcessBus, Role } from './bus.js';
import { messageReceiver } from './message-decoder.js';
import { type Directive, directiveSchema, type Report, reportSchema } from './messages.js';

const TIMEOUT_MS = 5000;
const HEARTBEAT_MS = 3000;
const MAX_RECONNECT_PAUSE_MS = 1000;

export interface RedisOptions {
  url: string;
  /** Used if the URL has none. */
  password?: string;
  /** The PEM certificates to trust for `rediss://`, in place of the public authorities. */
  ca?: string;
  /** Keeps apart clusters of the same name that share a Redis. */
  namespace?: string;
  log: Log;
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

class RedisConnection {
  readonly #publisher: Redis;
  readonly #subscriber: Redis;
  readonly #heartbeat: NodeJS.Timeout;
  readonly #log: Log;
  readonly #host: string;
  #subscribed = false;
  #failure: string | undefined;

  constructor({ url, password, log }: RedisOptions, channel: string, receive: (text: string) => void) {
    const address = URL.canParse(url.trim()) ? new URL(url.trim()) : undefined;
    // The error leaves the URL out, as it may hold a password.
    if (!address || !/^rediss?:$/.test(address.protocol)) {
      throw new InputError('the Redis URL must look like redis://HOST:PORT or rediss://HOST:PORT');
    }
    if (password && !address.password) address.password = encodeURIComponent(password);
    this.#log = log;
    this.#host = address.host;
    this.#publisher = this.#connect(address);
    this.#subscriber = this.#connect(address)
      .on('message', (_channel: string, text: string) => receive(text))
      .on('close', () => (this.#subscribed = false))
      .on('ready', () => void this.#subscribe(channel));
    // A connection that only listens would never notice that its peer has vanished.
    this.#heartbeat = setInterval(() => {
      this.#probe(this.#publisher);
      this.#probe(this.#subscriber);
    }, HEARTBEAT_MS);
  }

  get problem(): string | undefined {
    if (this.#subscribed) return undefined;
    return `Redis at ${this.#host} cannot be reached${this.#failure ? `: ${this.#failure}` : ''}`;
  }

  publish(channel: string, message: Directive | Report): void {
    if (this.#publisher.status !== 'ready') return;
    this.#publisher.publish(channel, JSON.stringify(message)).catch((error) => this.#note(error));
  }

  close(): Promise<void> {
    clearInterval(this.#heartbeat);
    this.#publisher.disconnect();
    this.#subscriber.disconnect();
    return Promise.resolve();
  }

  /** Commands are never queued or resent, since each message carries the whole state and another follows soon. */
  #connect({ href, protocol, hostname }: URL): Redis {
    // Hosted Redis often routes by the TLS server name (SNI), which ioredis does not send by itself.
    const named = protocol === 'rediss:' && !isIP(hostname.replace(/[[\]]/g, ''));
    return new Redis(href, {
      ...(named && { tls: { servername: hostname } }),
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      commandTimeout: TIMEOUT_MS,
      connectTimeout: TIMEOUT_MS,
      disconnectTimeout: 200,
      retryStrategy: (attempt) => Math.min(attempt * 100, MAX_RECONNECT_PAUSE_MS),
    }).on('error', (error) => this.#note(error));
  }

  async #subscribe(channel: string): Promise<void> {
    try {
      await this.#subscriber.subscribe(channel);
      if (this.#failure) this.#log.info({ redis: this.#host }, 'connected to Redis');
      this.#subscribed = true;
      this.#failure = undefined;
    } catch (error) {
      this.#reconnect(this.#subscriber, error);
    }
  }

  #probe(connection: Redis): void {
    if (connection.status === 'ready') connection.ping().catch((error) => this.#reconnect(connection, error));
  }

  #reconnect(connection: Redis, error: unknown): void {
    this.#note(error);
    if (connection.status === 'ready') connection.disconnect(true);
  }

  /** Only the first failure of an outage is logged, and only its message: ioredis attaches the password to some. */
  #note(error: unknown): void {
    const failure = messageOf(error) || 'connection refused';
    if (!this.#failure) this.#log.warn({ redis: this.#host, failure }, 'Redis failed; trying again');
    this.#failure = failure;
  }
}

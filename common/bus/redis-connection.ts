// One end of the bus: a connection that publishes and one that subscribes, since one cannot do both. A heartbeat
// notices a Redis that has vanished, or has become a replica, whose subscribers alone would get what is published on it.

import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { Redis, type RedisOptions } from 'ioredis';
import { InputError } from '../input-error.js';
import { type Log, messageOf } from '../logger.js';

const TIMEOUT_MS = 5000;
const HEARTBEAT_MS = 3000;
const MAX_RECONNECT_PAUSE_MS = 1000;

export interface RedisConnectionOptions {
  url: string;
  /** Used if the URL has none. */
  password?: string;
  /** The PEM certificates to trust for `rediss://`, in place of the public authorities. */
  ca?: string;
  log: Log;
}

export class RedisConnection {
  readonly #publisher: Redis;
  readonly #subscriber: Redis;
  readonly #heartbeat: NodeJS.Timeout;
  readonly #channel: string;
  readonly #log: Log;
  readonly #host: string;
  #subscribed = false;
  #isReplica = false;
  #wasUnreachable = false;
  /** What Redis answered to the last command of each kind, if it refused it. */
  readonly #refusals: { subscribe?: string; publish?: string } = {};
  #failure: string | undefined;

  constructor(options: RedisConnectionOptions, channel: string, receive: (text: string) => void) {
    const url = options.url.trim();
    const address = URL.canParse(url) ? new URL(url) : undefined;
    // The error leaves the URL out, as it may hold a password.
    if (!address || !/^rediss?:$/.test(address.protocol)) {
      throw new InputError('the Redis URL must look like redis://HOST:PORT or rediss://HOST:PORT');
    }
    this.#channel = channel;
    this.#log = options.log;
    this.#host = address.host;
    this.#publisher = this.#connect(address, options).on('ready', () => void this.#checkRole());
    this.#subscriber = this.#connect(address, options)
      .on('message', (_channel: string, text: string) => receive(text))
      .on('close', () => (this.#subscribed = false))
      .on('ready', () => void this.#subscribe());
    this.#heartbeat = setInterval(() => this.#beat(), HEARTBEAT_MS);
  }

  get problem(): string | undefined {
    const refusal = this.#refusals.subscribe ?? this.#refusals.publish;
    if (refusal) {
      return `Redis at ${this.#host} refuses us: ${refusal}. Its user needs &piecestore:* +publish +subscribe`;
    }
    if (this.#isReplica) return `Redis at ${this.#host} is a replica: the URL must lead to the primary`;
    if (this.#subscribed) return undefined;
    return `Redis at ${this.#host} cannot be reached${this.#failure ? `: ${this.#failure}` : ''}`;
  }

  publish(channel: string, message: object): void {
    if (this.#publisher.status !== 'ready') return;
    this.#publisher.publish(channel, JSON.stringify(message)).then(
      () => (this.#refusals.publish = undefined),
      (error: unknown) => {
        if (isRefusal(error)) this.#refusals.publish = error.message;
        this.#note(error);
      },
    );
  }

  close(): Promise<void> {
    clearInterval(this.#heartbeat);
    this.#publisher.disconnect();
    this.#subscriber.disconnect();
    return Promise.resolve();
  }

  /** Commands are never queued or resent, since each message carries the whole state and another follows soon. */
  #connect(address: URL, options: RedisConnectionOptions): Redis {
    const bare = Object.assign(new URL(address), { username: '', password: '' });
    return new Redis(bare.href, {
      ...accessOf(address, options),
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      autoResendUnfulfilledCommands: false,
      autoResubscribe: false,
      // The check waits for keys to be loaded, which we do not use, and needs the right to INFO.
      enableReadyCheck: false,
      commandTimeout: TIMEOUT_MS,
      connectTimeout: TIMEOUT_MS,
      disconnectTimeout: 200,
      retryStrategy: (attempt) => Math.min(attempt * 100, MAX_RECONNECT_PAUSE_MS),
    }).on('error', (error) => this.#note(error));
  }

  #beat(): void {
    if (this.#isReplica) {
      // The name may lead to the new primary by now.
      for (const connection of [this.#publisher, this.#subscriber]) {
        this.#reconnect(connection, new Error('it is a replica'));
      }
      return;
    }
    if (this.#publisher.status === 'ready') void this.#checkRole();
    // Nothing may be due for publishing, so an empty message to nobody finds out whether the refusal still holds.
    if (this.#refusals.publish) this.publish(`${this.#channel}:probe`, {});
    // Subscribing again changes nothing, and needs no right to PING.
    if (this.#subscriber.status === 'ready') void this.#subscribe();
  }

  async #subscribe(): Promise<void> {
    try {
      await this.#subscriber.subscribe(this.#channel);
      this.#subscribed = true;
      this.#refusals.subscribe = undefined;
      if (!this.#failure || this.problem) return;
      this.#log.info({ redis: this.#host }, 'connected to Redis');
      this.#failure = undefined;
    } catch (error) {
      this.#refusals.subscribe = isRefusal(error) ? error.message : undefined;
      // A new connection would be refused too, so the next heartbeat tries on this one.
      if (isRefusal(error)) this.#note(error);
      else this.#reconnect(this.#subscriber, error);
    }
  }

  /** HELLO tells the role to any user, whatever its ACL. A server that refuses it is taken for a primary. */
  async #checkRole(): Promise<void> {
    try {
      const reply = await this.#publisher.call('HELLO');
      const fields: unknown[] = Array.isArray(reply) ? reply.flat() : Object.entries(reply as object).flat();
      this.#isReplica = fields[fields.indexOf('role') + 1] === 'replica';
    } catch (error) {
      if (isRefusal(error)) this.#isReplica = false;
      else this.#reconnect(this.#publisher, error);
    }
  }

  #reconnect(connection: Redis, error: unknown): void {
    this.#note(error);
    if (connection.status === 'ready') connection.disconnect(true);
  }

  /** Only the first failure of an outage is logged, and only its message: ioredis attaches the password to some. */
  #note(error: unknown): void {
    const failure = messageOf(error) || 'connection refused';
    if (!this.#failure) this.#log.warn({ redis: this.#host, failure }, 'Redis failed; trying again');
    // A Redis that is away refuses and times out by turns, and each change of the problem is a write of the status.
    const isUnreachable = error instanceof Error && 'syscall' in error;
    if (!this.#failure || !isUnreachable || !this.#wasUnreachable) this.#failure = failure;
    this.#wasUnreachable = isUnreachable;
  }
}

function accessOf(
  address: URL,
  { password, ca }: RedisConnectionOptions,
): Pick<RedisOptions, 'username' | 'password' | 'tls'> {
  const { protocol, hostname } = address;
  // Hosted Redis often routes by the TLS server name (SNI), which ioredis does not send by itself.
  const servername = isIP(hostname.replace(/[[\]]/g, '')) ? undefined : hostname;
  return {
    // Unlike decodeURIComponent, this takes a % that begins no escape as it is.
    ...(address.username && { username: unescape(address.username) }),
    ...((address.password || password) && { password: unescape(address.password) || password }),
    ...(protocol === 'rediss:' && { tls: { servername, ...(ca && { ca }) } }),
  };
}

/** Redis answered, so the connection is sound. */
function isRefusal(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError';
}

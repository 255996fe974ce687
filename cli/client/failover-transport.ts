// Sends a request to whichever node answers. A failure moves on to the next URL at once, and a pause follows
// only when all have failed. A request that may have taken effect is sent again only if that does no harm.
// A node that hangs fails only after the timeout, so when none has answered lately, one that does is found first.

import type { IncomingMessage } from 'node:http';
import { Agent, STATUS_CODES } from 'node:http';
import { sleep, systemClock } from '../../common/async/clock.js';
import { BareStatusError, PiecestoreError, UnreachableError } from './errors.js';
import { firstReady } from './first-ready.js';
import type { Request, RequestStage } from './http-request.js';
import { chunksOf, ConnectionError, sendRequest } from './http-request.js';
import type { ClientOptions } from './types.js';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 5000;
/** Several times the largest page of a listing. */
const MAX_ANSWER_BYTES = 32 * 2 ** 20;
/** For so long after its last answer, a node is taken to be up. */
const KNOWN_UP_MS = 1000;
const READINESS_TIMEOUT_MS = 2000;
const BUSY_STATUSES = [429, 503];
const GATEWAY_STATUSES = [502, 504];

export interface Call extends Pick<Request, 'method' | 'path' | 'body' | 'signal'> {
  headers?: Request['headers'];
  timeoutMs?: number;
  /** The stage from which a failed attempt must not be repeated. */
  finalFrom?: Exclude<RequestStage, 'unsent'>;
  /** Once delivered, the call is not retried even on 429 or 503. Needs `finalFrom`. */
  atMostOnce?: boolean;
}

type Reader<T> = (response: IncomingMessage, node: URL) => T | Promise<T>;

interface FailedAttempt {
  error: PiecestoreError;
  pauseMs?: number;
}

export class FailoverTransport {
  readonly timeoutMs: number;
  readonly retries: number;
  readonly #urls: URL[];
  readonly #authorization: { authorization?: string };
  readonly #ca: string | undefined;
  readonly #plainAgent = new Agent({ keepAlive: true });
  #tlsAgent: Promise<Agent> | undefined;
  /** The URL that answered last. */
  #preferred = 0;
  #answeredAtMs = -Infinity;
  /** The search for a node that is ready, which calls share. */
  #search: Promise<void> | undefined;

  constructor(options: ClientOptions) {
    this.#urls = [options.url].flat().map(parseUrl);
    if (this.#urls.length === 0) throw new TypeError('give at least one URL');
    const token = options.token?.trim();
    if (token && !/^[ -~]+$/.test(token)) throw new TypeError('the token must be one line of ASCII');
    this.#authorization = token ? { authorization: `Bearer ${token}` } : {};
    this.#ca = options.ca;
    this.timeoutMs = options.timeoutMs ?? 30_000;
    this.retries = options.retries ?? 3;
    if (!(this.timeoutMs > 0 && this.timeoutMs < 2 ** 31)) throw new RangeError('timeoutMs is out of range');
    if (!Number.isInteger(this.retries) || this.retries < 0) throw new RangeError('retries is out of range');
  }

  /** Makes the call, and gives a successful answer to `read`. A connection lost during `read` is retried too. */
  async send<T>(call: Call, read: Reader<T>): Promise<T> {
    for (let round = 0; ; round++) {
      const failures: FailedAttempt[] = [];
      if (this.#urls.length > 1 && performance.now() - this.#answeredAtMs > KNOWN_UP_MS) {
        await this.#preferReadyNode(call.signal);
      }
      for (const index of this.#inTurn()) {
        const outcome = await this.#attempt(this.#urls[index] as URL, call, read);
        if ('result' in outcome) {
          this.#preferred = index;
          this.#answeredAtMs = performance.now();
          return outcome.result;
        }
        failures.push(outcome);
      }
      if (round === this.retries) throw summarise(failures.map(({ error }) => error));
      const pauseMs = Math.max(FIRST_PAUSE_MS * 2 ** round, ...failures.map(({ pauseMs }) => pauseMs ?? 0));
      await sleep(systemClock, Math.min(pauseMs, MAX_PAUSE_MS) * (1 + Math.random() / 2), call.signal);
    }
  }

  json<T>(call: Call): Promise<T> {
    return this.send(call, (response) => this.readJson<T>(response));
  }

  async readJson<T>(response: IncomingMessage): Promise<T> {
    const text = await this.readText(response);
    try {
      return JSON.parse(text) as T;
    } catch (cause) {
      throw new PiecestoreError('the answer is not JSON: is this the URL of a piecestore node?', { cause });
    }
  }

  async readText(response: IncomingMessage): Promise<string> {
    const chunks: Buffer[] = [];
    let sizeBytes = 0;
    for await (const chunk of chunksOf(response, this.timeoutMs)) {
      sizeBytes += chunk.length;
      if (sizeBytes > MAX_ANSWER_BYTES) throw new PiecestoreError('the answer is longer than any node gives');
      chunks.push(chunk);
    }
    return Buffer.concat(chunks).toString();
  }

  /** Makes the next call start at another node. */
  rotate(): void {
    this.#preferred = (this.#preferred + 1) % this.#urls.length;
    this.#answeredAtMs = -Infinity;
  }

  close(): void {
    this.#plainAgent.destroy();
    void this.#tlsAgent?.then((agent) => agent.destroy());
  }

  /** The indexes of the URLs, from the preferred one on. */
  #inTurn(): number[] {
    return this.#urls.map((_, step) => (this.#preferred + step) % this.#urls.length);
  }

  /** Ends early if the signal aborts. The search goes on, for other calls. */
  #preferReadyNode(signal: AbortSignal | undefined): Promise<void> {
    const timeoutMs = Math.min(this.timeoutMs, READINESS_TIMEOUT_MS);
    const search = (this.#search ??= firstReady(this.#inTurn(), async (index, signal) => {
      const url = this.#urls[index] as URL;
      const probe = { method: 'GET', path: '/readyz', headers: {}, signal, timeoutMs } as const;
      const { response } = await sendRequest({ url, agent: await this.#agent(url) }, probe);
      await this.readText(response);
      return response.statusCode ?? 0;
    }).then((index) => {
      this.#preferred = index ?? this.#preferred;
      this.#search = undefined;
    }));
    return new Promise((resolve) => {
      const stop = (): void => {
        signal?.removeEventListener('abort', stop);
        resolve();
      };
      signal?.addEventListener('abort', stop);
      if (signal?.aborted) stop();
      void search.then(stop);
    });
  }

  /** Returns a failure that is worth another attempt, and throws any other. */
  async #attempt<T>(
    url: URL,
    { finalFrom, atMostOnce, ...call }: Call,
    read: Reader<T>,
  ): Promise<{ result: T } | FailedAttempt> {
    const isFinal = (stage: RequestStage): boolean =>
      stage === finalFrom || (stage === 'delivered' && !!finalFrom);
    // A node that is only paused carries a write out when it resumes, which would undo what was written after a retry.
    const isWrite = call.method !== 'GET' && call.method !== 'HEAD';
    try {
      call.signal?.throwIfAborted();
      const { response, stage } = await sendRequest(
        { url, agent: await this.#agent(url) },
        { timeoutMs: this.timeoutMs, ...call, headers: { ...call.headers, ...this.#authorization } },
      );
      const status = response.statusCode ?? 0;
      if (status < 300) return { result: await read(response, url) };

      const error = errorOf(status, await this.readText(response));
      if (atMostOnce && stage === 'delivered' && [...BUSY_STATUSES, ...GATEWAY_STATUSES].includes(status)) {
        throw new PiecestoreError(`the write may have taken effect: ${error.message}`, { status });
      }
      // A busy node invites a retry, which is possible unless the body is a stream that has been consumed.
      const repeatable = BUSY_STATUSES.includes(status)
        ? stage === 'unsent' || finalFrom !== 'sending'
        : GATEWAY_STATUSES.includes(status) &&
          !isFinal(stage) &&
          !(isWrite && status === 504 && stage === 'delivered');
      if (!repeatable) throw error;
      return { error, pauseMs: Number(response.headers['retry-after']) * 1000 || 0 };
    } catch (cause) {
      call.signal?.throwIfAborted();
      if (!(cause instanceof ConnectionError)) throw cause;
      const mayStillRun = isWrite && cause.stage === 'delivered' && cause.code === 'ETIMEDOUT';
      if (!isFinal(cause.stage) && !mayStillRun) {
        return { error: new UnreachableError(`cannot reach ${url.origin}: ${cause.message}`, { cause }) };
      }
      this.rotate();
      const outcome = cause.stage === 'delivered' ? 'the write may have taken effect' : 'nothing was stored';
      throw new PiecestoreError(`lost ${url.origin}: ${cause.message}; ${outcome}`, { cause });
    }
  }

  /** TLS is loaded on first use: it is a good part of a short command's time. */
  #agent(url: URL): Agent | Promise<Agent> {
    if (url.protocol === 'http:') return this.#plainAgent;
    this.#tlsAgent ??= import('node:https').then(
      (https) => new https.Agent({ keepAlive: true, ca: this.#ca }),
    );
    return this.#tlsAgent;
  }
}

function parseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.username || url?.password) throw new TypeError('a URL may not hold credentials: give a token');
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new TypeError(`${JSON.stringify(text)} is not a URL such as http://127.0.0.1:7070`);
}

function errorOf(status: number, body: string): PiecestoreError {
  try {
    const { detail, title } = JSON.parse(body) as Record<string, unknown>;
    const message = detail ?? title;
    if (typeof message === 'string') return new PiecestoreError(message, { status });
  } catch {
    // The answer to a HEAD has no body, and a proxy's is not ours.
  }
  return new BareStatusError(`the server answered ${status} ${STATUS_CODES[status] ?? ''}`.trim(), {
    status,
  });
}

/** The error to throw when every URL has failed. A node's answer is preferred to a connection error. */
function summarise(errors: PiecestoreError[]): PiecestoreError {
  return (
    errors.find(({ status }) => status !== undefined) ??
    new UnreachableError(errors.map(({ message }) => message).join('; '), { cause: errors[0]?.cause })
  );
}

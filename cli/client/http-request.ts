// One HTTP request to one node. The body is sent only after 100 Continue, so an early error status or a stale
// connection transfers nothing, and the request is still safe to send elsewhere.

import { once } from 'node:events';
import type { Agent, ClientRequest, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { request } from 'node:http';

/** Some proxies never pass on a 100 Continue. */
const CONTINUE_WAIT_MS = 1000;

export interface Request {
  method: 'GET' | 'HEAD' | 'PUT' | 'POST' | 'DELETE';
  /** With its query, already encoded. It is sent as it is: a URL parser would fold a name such as `..`. */
  path: string;
  headers: OutgoingHttpHeaders;
  body?: () => AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  signal?: AbortSignal;
  timeoutMs: number;
}

/** How far a request got: nothing of it can take effect before `delivered`. */
export type RequestStage = 'unsent' | 'sending' | 'delivered';

/** The node or the network failed, as opposed to the caller's own stream. */
export class ConnectionError extends Error {
  readonly stage: RequestStage;
  readonly code: string | undefined;

  constructor(cause: NodeJS.ErrnoException, stage: RequestStage) {
    super(describe(cause), { cause });
    this.stage = stage;
    this.code = cause.code;
  }
}

function describe(error: NodeJS.ErrnoException): string {
  switch (error.code) {
    case 'ECONNREFUSED':
      return 'connection refused';
    case 'ECONNRESET':
    case 'EPIPE':
      return 'the connection was closed';
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return 'no such host';
    case 'EPROTO':
      return 'it does not speak TLS, try http://';
    default:
      return error.message;
  }
}

function timeoutError(timeoutMs: number): Error {
  return Object.assign(new Error(`no answer within ${timeoutMs / 1000} s`), { code: 'ETIMEDOUT' });
}

/** Resolves when the answer's headers arrive. The timeout runs only while it is the node that we wait for. */
export function sendRequest(
  node: { url: URL; agent: Agent },
  { body, timeoutMs, ...options }: Request,
): Promise<{ response: IncomingMessage; stage: RequestStage }> {
  return new Promise((resolve, reject) => {
    const outgoing = request(node.url, {
      ...options,
      agent: node.agent,
      path: node.url.pathname.replace(/\/$/, '') + options.path,
      headers: body ? { ...options.headers, expect: '100-continue' } : options.headers,
    });
    const settled = new AbortController();
    let stage: RequestStage = 'unsent';
    let watchdog: NodeJS.Timeout | undefined;
    let continueTimer: NodeJS.Timeout | undefined;

    const watch = (on: boolean): void => {
      clearTimeout(watchdog);
      if (!on || settled.signal.aborted) return;
      watchdog = setTimeout(() => outgoing.destroy(timeoutError(timeoutMs)), timeoutMs);
    };
    const settle = (): void => {
      settled.abort();
      clearTimeout(watchdog);
      clearTimeout(continueTimer);
    };
    const send = async (chunks: NonNullable<typeof body>): Promise<void> => {
      if (stage !== 'unsent' || settled.signal.aborted) return;
      stage = 'sending';
      watch(false);
      let sentBytes = 0;
      for await (const chunk of chunks()) {
        settled.signal.throwIfAborted();
        sentBytes += chunk.length;
        if (sentBytes === options.headers['content-length']) stage = 'delivered';
        watch(true);
        if (!outgoing.write(chunk)) await once(outgoing, 'drain', { signal: settled.signal });
        watch(false);
      }
      outgoing.end();
      stage = 'delivered';
      watch(true);
    };
    const begin = (chunks: NonNullable<typeof body>): void => {
      send(chunks).catch((error: Error) => {
        if (settled.signal.aborted) return;
        reject(error);
        outgoing.destroy();
      });
    };

    outgoing.on('error', (error) => {
      settle();
      reject(new ConnectionError(error, stage));
    });
    outgoing.on('response', (response) => {
      settle();
      // If the answer came before the whole body was sent, the connection cannot be reused.
      if (!outgoing.writableEnded && stage !== 'delivered') response.once('end', () => outgoing.destroy());
      else outgoing.end();
      resolve({ response, stage });
    });
    watch(true);
    if (body) {
      outgoing.once('continue', () => begin(body));
      whenConnected(outgoing, () => (continueTimer = setTimeout(() => begin(body), CONTINUE_WAIT_MS)));
    } else {
      whenConnected(outgoing, () => (stage = 'delivered'));
      outgoing.end();
    }
  });
}

function whenConnected(outgoing: ClientRequest, callback: () => void): void {
  outgoing.once('socket', (socket) => {
    if (socket.connecting) socket.once('encrypted' in socket ? 'secureConnect' : 'connect', callback);
    else callback();
  });
}

/** The answer's body. The timeout runs only while we wait for a chunk, so a slow reader is no failure. */
export async function* chunksOf(response: IncomingMessage, timeoutMs: number): AsyncGenerator<Buffer> {
  const watch = (): NodeJS.Timeout => setTimeout(() => response.destroy(timeoutError(timeoutMs)), timeoutMs);
  let watchdog = watch();
  try {
    for await (const chunk of response) {
      clearTimeout(watchdog);
      yield chunk as Buffer;
      watchdog = watch();
    }
  } catch (error) {
    throw new ConnectionError(error as Error, 'delivered');
  } finally {
    clearTimeout(watchdog);
  }
}

// Servers that fail in ways that a real node cannot be made to on demand.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

export type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

export function sha256(content: string | Buffer) {
  return createHash('sha256').update(content).digest('hex');
}

/** Request n goes to handler n, and later ones to the last. A handler that wants a body asks for it. It says that it is ready. */
export async function faultyNode(...handlers: Handler[]) {
  const requests: IncomingMessage[] = [];
  const handle: Handler = async (request, response) => {
    if (request.url === '/readyz') return response.end();
    const handler = handlers[requests.length] ?? handlers.at(-1)!;
    requests.push(request);
    await Promise.resolve(handler(request, response)).catch(() => response.destroy());
  };
  const server = createServer(handle).on('checkContinue', handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, requests };
}

/** Takes connections and never says a word, like a process that is paused. */
export async function hungUrl() {
  const server = createServer(() => undefined).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** A port of ours that refuses connections: the near end of one of our own connections, so nobody can take it. */
export async function refusingUrl() {
  const { url, requests } = await faultyNode((_, response) => response.flushHeaders());
  const held = await fetch(url);
  onTestFinished(() => held.body?.cancel().catch(() => undefined));
  return `http://127.0.0.1:${requests[0]!.socket.remotePort}`;
}

export function refuse(status: number, detail = 'refused'): Handler {
  return (_, response) => response.writeHead(status).end(JSON.stringify({ detail }));
}

export function store(stored: string[] = []): Handler {
  return async (request, response) => {
    response.writeContinue();
    const content = await buffer(request);
    stored.push(content.toString());
    response.writeHead(201, { etag: `"${sha256(content)}"` }).end('{"version":"v1"}');
  };
}

/** Serves the content, or only up to `upTo` and then does what `then` says. */
export function serve(
  content: Buffer,
  upTo = content.length,
  then?: (response: ServerResponse) => unknown,
): Handler {
  return (request, response) => {
    const start = Number(/\d+/.exec(request.headers.range ?? '')?.[0] ?? 0);
    response.writeHead(request.headers.range ? 206 : 200, {
      etag: `"${sha256(content)}"`,
      'piecestore-version': 'v1',
      'content-length': content.length - start,
    });
    response.write(content.subarray(start, upTo), () => (then ? then(response) : response.end()));
  };
}

// A client that sends exactly what it is told to, and holds every answer to the OpenAPI document.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { type Agent, type IncomingMessage, type OutgoingHttpHeaders, request as plain } from 'node:http';
import { request as secure } from 'node:https';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished } from 'vitest';
import { SCHEMAS } from '../../../node/api/native/openapi/components.js';
import { openApiDocument } from '../../../node/api/native/openapi/document.js';
import { ROUTES } from '../../../node/api/native/routes.js';

export interface Asking {
  body?: Buffer | string;
  json?: unknown;
  headers?: OutgoingHttpHeaders;
  token?: string;
  ca?: string;
  agent?: Agent | false;
}

interface Operation {
  operationId: string;
  security: { token: string[] }[];
  parameters: { name: string; in: string; description?: string }[];
  responses: Record<string, { content?: Record<string, { schema: { $ref?: string } }> }>;
}

export const OPERATIONS = Object.entries(
  (openApiDocument(ROUTES) as { paths: Record<string, Record<string, Operation>> }).paths,
).flatMap(([path, item]) =>
  Object.entries(item).map(([method, operation]) => ({ path, method: method.toUpperCase(), ...operation })),
);

/** Each `operationId status` that a test of this file has seen. */
const seen = new Set<string>();

export const sha256 = (bytes: Buffer | string) => createHash('sha256').update(bytes).digest('hex');

export function open(url: string, method: string, path: string, { headers, token, ca, agent }: Asking = {}) {
  headers = { ...headers, ...(token && { authorization: `Bearer ${token}` }) };
  return (url.startsWith('https') ? secure : plain)(url, { method, path, headers, ca, agent });
}

export async function ask(url: string, method: string, path: string, asking: Asking = {}) {
  const request = open(url, method, path, asking);
  request.end('json' in asking ? JSON.stringify(asking.json) : asking.body);
  return answerOf(request);
}

export async function answerOf(request: ReturnType<typeof open>) {
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  request.on('error', () => undefined);
  const bytes = await buffer(response);
  const { statusCode: status = 0, headers } = response;
  const isOurs = /json$/.test(headers['content-type'] ?? '') && !headers['accept-ranges'];
  const json = isOurs && bytes.length > 0 ? JSON.parse(bytes.toString()) : undefined;
  if (status >= 400) expect(headers['content-type']).toBe('application/problem+json');
  if (status >= 400 && json) expect(SCHEMAS.Problem.parse(json).status).toBe(status);

  const operation = OPERATIONS.find(({ method, path }) => {
    const pattern = path.replace('{name}', '[^?]*').replace(/{\w+}/, '[^/?]*');
    return method === request.method && new RegExp(`^${pattern}(\\?|$)`).test(request.path);
  });
  if (operation) {
    seen.add(`${operation.operationId} ${status}`);
    expect(operation.responses, `${operation.operationId} is documented`).toHaveProperty(`${status}`);
    const schema = operation.responses[status]!.content?.['application/json']?.schema.$ref?.split('/').at(-1);
    if (schema && json) expect(SCHEMAS[schema as keyof typeof SCHEMAS].parse(json)).toEqual(json);
  }
  const text = bytes.length < 1 << 16 ? bytes.toString() : '';
  return { status, headers, bytes, text, json, detail: json?.detail as string };
}

/** A bare connection, with all that has arrived on it. */
export async function wire(url: string) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1').on('error', () => undefined);
  onTestFinished(() => void socket.destroy());
  const line = { socket, reports: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.on('data', (chunk) => (line.reports += chunk.toString('latin1')));
  await once(socket, 'connect');
  return line;
}

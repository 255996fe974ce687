import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Client } from '../../cli/client/client.js';
import { explainError } from '../../cli/error-messages.js';

async function clientOfServerThatAnswers(status: number, detail: string) {
  const server = createServer((_request, response) =>
    response.writeHead(status).end(JSON.stringify({ detail })),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = new Client({
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    retries: 0,
  });
  onTestFinished(() => server.close().closeAllConnections());
  return client;
}

const messageOf = (call: Promise<unknown>) => call.catch((error) => explainError(error).message);

test('a 403 is explained if it has no body, and otherwise keeps its detail whatever that says', async () => {
  const client = await clientOfServerThatAnswers(403, 'rule 403 forbids it');
  expect(await messageOf(client.describeObject('a'))).toBe('this token may not do that: use the write token');
  expect(await messageOf(client.deleteObject('a'))).toBe('rule 403 forbids it');
});

test('only a node that cannot be reached leads to the advice to start one', async () => {
  const client = await clientOfServerThatAnswers(500, 'cannot reach the disk');
  expect(await messageOf(client.deleteObject('a'))).toBe('cannot reach the disk');
  const message = 'cannot reach Kubernetes at https://127.0.0.1:6443: connect ECONNREFUSED';
  expect(explainError(new Error(message)).message).toBe(message);
});

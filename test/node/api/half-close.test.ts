// Clients that close their sending side, as `nc` and some proxies do, and clients that leave.

import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { eventually } from '../../support/eventually.js';
import { sharedNode } from './test-node.js';

/** More than the buffers of a loopback connection hold. */
const LARGE = 'x'.repeat(16 << 20);
const node = sharedNode();

const head = (method: string, name: string, more = '') =>
  `${method} /v1/objects/${name} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
const put = (name: string, body: string, length = body.length) =>
  head('PUT', name, `Content-Length: ${length}\r\n`) + body;

/** All that the node says before it closes the connection. */
function sendAndClose(requests: string) {
  return text(connect(Number(new URL(node.url).port), '127.0.0.1').end(requests));
}

test('whole requests are answered in full, and then the connection is closed', async () => {
  expect(await sendAndClose(put('large', LARGE))).toMatch(/^HTTP\/1.1 201 /);
  expect((await sendAndClose(head('GET', 'large'))).endsWith(`\r\n\r\n${LARGE}`)).toBe(true);
  const answers = await sendAndClose(put('small', 'x') + head('DELETE', 'large') + head('GET', 'unknown'));
  expect(answers.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['201', '204', '404']);
  expect(await sendAndClose('')).toBe('');
});

test.each([put('cut', 'abc', 4), `${head('PUT', 'cut', 'Transfer-Encoding: chunked\r\n')}3\r\nabc\r\n`])(
  'a request that is cut short stores nothing, and costs the one before it no answer (%#)',
  async (request) => {
    node.recorded.length = 0;
    expect(await sendAndClose(request)).toMatch(/^HTTP\/1.1 400 .*broke off/s);
    expect(await sendAndClose(put('whole', 'abc') + request)).toMatch(/^HTTP\/1.1 201 /);
    await eventually(() => expect(node.recorded.map(({ status }) => status)).toEqual([499, 201, 499]));
    expect(await node.status('GET', '/v1/objects/cut')).toBe(404);
  },
);

test('every read of content is ended, however its request ends', async () => {
  await node.ask('PUT', '/v1/objects/read', { body: LARGE });
  const { coordinator } = node.writer;
  const read = coordinator.read.bind(coordinator);
  const reads = { begun: 0, ended: 0 };
  const spy = vi.spyOn(coordinator, 'read').mockImplementation(async function* (...args) {
    reads.begun++;
    try {
      yield* read(...args);
    } finally {
      reads.ended++;
    }
  });
  onTestFinished(() => spy.mockRestore());

  await node.ask('HEAD', '/v1/objects/read');
  await node.ask('GET', '/v1/objects/read', { headers: { 'if-none-match': '*' } });
  await node.ask('GET', '/v1/objects/read', { headers: { range: 'bytes=1-2' } });
  const [response] = await once(node.open('GET', '/v1/objects/read').end(), 'response');
  response.destroy();
  const early = connect(Number(new URL(node.url).port), '127.0.0.1');
  early.write(head('GET', 'read'), () => early.destroy());
  await eventually(() => expect(reads).toEqual({ begun: 3, ended: 3 }));
});

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Agent } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { MAX_REQUESTS } from '../../../node/api/http/limits.js';
import { CHUNK_BYTES, MAX_UPLOADS } from '../../../node/replication/limits.js';
import { eventually } from '../../support/eventually.js';
import { answerOf, wire } from './checked-client.js';
import { ownNode, sharedNode, type TestNode } from './test-node.js';

/** More than the buffers of a loopback connection hold. */
const LARGE = Buffer.alloc(24 << 20, 7);
const head = (method: string, path: string, more = '') =>
  `${method} ${path} HTTP/1.1\r\nHost: localhost\r\n${more}\r\n`;
const node = sharedNode({ timeouts: { lingerMs: 200 } });

/** Holds up every lookup until the result is called. */
function stallLookups({ writer: { coordinator } }: TestNode) {
  const find = coordinator.find.bind(coordinator);
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const spy = vi
    .spyOn(coordinator, 'find')
    .mockImplementation((...args) => released.then(() => find(...args)));
  return { release, spy };
}

describe('an upload', () => {
  test('is asked for with 100 Continue only if it is wanted', async () => {
    const expecting = (length: number) => `Expect: 100-continue\r\nContent-Length: ${length}\r\n`;
    const line = await wire(node.url);
    line.socket.write(head('PUT', '/v1/objects/wanted', expecting(2)));
    await eventually(() => expect(line.reports).toBe('HTTP/1.1 100 Continue\r\n\r\n'));
    line.socket.write('ok');
    await eventually(() => expect(line.reports).toContain('201 Created'));

    for (const [path, length, status] of [
      ['/v1/objects/a', 2 ** 46, 413],
      ['/v1/objects/a?ttl=0s', 2, 400],
    ] as const) {
      const refused = await wire(node.url);
      refused.socket.write(head('PUT', path, expecting(length)));
      await refused.closed;
      expect(refused.reports).toMatch(new RegExp(`^HTTP/1.1 ${status} `));
    }
  });

  test.each([
    ['PUT', '/v1/objects/huge', { 'content-length': 2 ** 46 }],
    ['POST', '/v1/links', { 'transfer-encoding': 'chunked' }],
  ])(
    'that is too large for %s %s is refused at once, and cut off if it goes on',
    async (method, path, headers) => {
      const request = node.open(method, path, { headers });
      request.write(Buffer.alloc(20_000));
      const [socket] = await once(request, 'socket');
      expect((await answerOf(request)).status).toBe(413);
      await eventually(() => expect(socket.destroyed).toBe(true));
    },
  );

  test('that is refused leaves its connection fit for the next request', async () => {
    const node = await ownNode();
    const line = await wire(node.url);
    line.socket.write(
      head('PUT', '/v1/pieces/bad', `Content-Length: ${1 << 20}\r\n`) +
        'x'.repeat(1 << 20) +
        head('GET', '/healthz'),
    );
    await eventually(() => expect(line.reports).toMatch(/^HTTP\/1.1 400.*HTTP\/1.1 200/s));
  });

  test.each([10, 3 * CHUNK_BYTES])('that is aborted after %i bytes leaves nothing', async (size) => {
    for (const headers of [{ 'content-length': size + 1 }, { 'transfer-encoding': 'chunked' }]) {
      const before = node.writer.blobs.space().liveBytes;
      node.recorded.length = 0;
      const request = node.open('PUT', '/v1/objects/aborted', { headers });
      await new Promise((resolve) => request.write(randomBytes(size), resolve));
      request.destroy();
      await eventually(() => expect(node.recorded).toMatchObject([{ operation: 'put', status: 499 }]));
      expect(await node.status('GET', '/v1/objects/aborted')).toBe(404);
      expect(node.writer.blobs.space().liveBytes).toBe(before);
    }
  });

  test('beyond the limit is refused before its body, and aborts give their share back', async () => {
    const begin = () => node.open('PUT', '/v1/objects/many', { headers: { expect: '100-continue' } });
    const admitted = Array.from({ length: MAX_UPLOADS }, begin);
    await Promise.all(admitted.map((request) => once(request, 'continue')));
    expect(await answerOf(begin())).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    expect(await node.status('GET', '/v1/objects')).toBe(200);

    node.recorded.length = 0;
    for (const request of admitted) request.destroy();
    await eventually(() => expect(node.recorded).toHaveLength(MAX_UPLOADS));
    const again = Array.from({ length: MAX_UPLOADS }, begin);
    await Promise.all(again.map((request) => once(request, 'continue')));
    const answers = await Promise.all(again.map((request) => answerOf(request.end('x'))));
    expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([201]));
  });
});

describe('silence', () => {
  const node = sharedNode({ timeouts: { idleMs: 1000, headMs: 500 } });

  test.concurrent('in an upload ends it with a 408, and nothing is stored', async () => {
    const request = node.open('PUT', '/v1/objects/silent');
    request.write('begun');
    expect((await answerOf(request)).status).toBe(408);
    expect(await node.status('GET', '/v1/objects/silent')).toBe(404);
  });

  test.concurrent('is not held against an upload that moves, however long it takes', async () => {
    const request = node.open('PUT', '/v1/objects/slow');
    for (let step = 0; step < 50; step++) await sleep(30, request.write('x'));
    expect((await answerOf(request.end())).json.size).toBe(50);
  });

  test('in the headers ends the connection', async () => {
    const line = await wire(node.url);
    line.socket.write('GET /healthz HTTP/1.1\r\n');
    await line.closed;
    expect(line.reports).toMatch(/^HTTP\/1.1 408 /);
  });

  test('of a client that does not read ends its download, having read only a little ahead', async () => {
    await node.ask('PUT', '/v1/objects/large', { body: LARGE });
    node.recorded.length = 0;
    await once(node.open('GET', '/v1/objects/large').end(), 'response');
    await eventually(() => expect(node.recorded).toHaveLength(1));
    expect(node.recorded[0]!.bytesOut).toBeLessThan(LARGE.length / 2);
  });

  test("that is the node's own is not held against the client", async () => {
    const { release } = stallLookups(node);
    const answer = node.status('GET', '/v1/objects/unknown');
    await once(node.api.server, 'timeout');
    release();
    expect(await answer).toBe(404);
  });
});

test('a download that waits for its client keeps its bytes while others reuse the buffers', async () => {
  const contents = [randomBytes(LARGE.length), randomBytes(3 * CHUNK_BYTES)];
  for (const [index, body] of contents.entries())
    await node.ask('PUT', `/v1/objects/reused-${index}`, { body });
  const [waiting] = await once(node.open('GET', '/v1/objects/reused-0').end(), 'response');
  for (let count = 0; count < 40; count++) {
    const other = await (await fetch(`${node.url}/v1/objects/reused-1`)).arrayBuffer();
    expect(contents[1]!.equals(Buffer.from(other))).toBe(true);
  }
  expect(contents[0]!.equals(await buffer(waiting))).toBe(true);
});

test.each([
  ['nonsense\r\n\r\n', 400],
  [head('GET', `/v1/objects/${'x'.repeat(20_000)}`), 431],
  [head('PUT', '/v1/objects/a', 'Content-Length: -1\r\n'), 400],
  [head('PUT', '/v1/objects/a', 'Content-Length: 1\r\nTransfer-Encoding: chunked\r\n'), 400],
  [`${head('PUT', '/v1/objects/a', 'Transfer-Encoding: chunked\r\n')}1\r\nx\r\nzz\r\n`, 400],
  [head('PUT', '/v1/objects/a', 'Expect: wonders\r\n'), 417],
])('malformed HTTP gets a problem and stores nothing (%#)', async (text, status) => {
  const line = await wire(node.url);
  line.socket.write(text);
  await line.closed;
  expect(line.reports).toMatch(new RegExp(`^HTTP/1.1 ${status} .*application/problem\\+json.*"detail"`, 's'));
  expect(await node.status('GET', '/v1/objects/a')).toBe(404);
});

test('pipelined downloads whose client leaves all come to an end', async () => {
  await node.ask('PUT', '/v1/objects/large', { body: LARGE });
  node.recorded.length = 0;
  const { socket } = await wire(node.url);
  socket.write(head('GET', '/v1/objects/large').repeat(3));
  await once(socket, 'data');
  socket.destroy();
  await eventually(() => expect(node.recorded).toHaveLength(3));
});

test('requests beyond the limit get a 503 at once, and probes still answer', async () => {
  const node = await ownNode();
  const { release, spy } = stallLookups(node);
  (await wire(node.url)).socket.write(head('GET', '/v1/objects/a').repeat(MAX_REQUESTS));
  await eventually(() => expect(spy).toHaveBeenCalledTimes(MAX_REQUESTS));
  expect([await node.status('GET', '/v1/objects'), await node.status('GET', '/readyz')]).toEqual([503, 200]);
  release();
  await eventually(async () => expect(await node.status('GET', '/v1/objects')).toBe(200));
});

test('previews beyond the limit get a 503 until one ends', async () => {
  const preview = () => node.status('POST', '/v1/policy/preview', { json: { policy: 'all()' } });
  const failures: ((error: Error) => void)[] = [];
  const spy = vi
    .spyOn(node.writer.coordinator, 'preview')
    .mockImplementation(() => new Promise((_, reject) => failures.push(reject)));
  const running = [preview(), preview()];
  await eventually(() => expect(failures).toHaveLength(2));
  expect(await preview()).toBe(503);
  for (const fail of failures) fail(new Error('failed'));
  await Promise.all(running);
  spy.mockRestore();
  expect(await preview()).toBe(200);
});

describe('draining', () => {
  test('finishes transfers, serves a kept connection once more, and takes no new one', async () => {
    const node = await ownNode();
    await node.ask('PUT', '/v1/objects/large', { body: LARGE });
    const download = await wire(node.url);
    download.socket.write(head('GET', '/v1/objects/large'));
    await once(download.socket, 'data');
    download.socket.pause();
    const upload = node.open('PUT', '/v1/objects/late', { headers: { expect: '100-continue' } });
    await once(upload, 'continue');
    const [agent, idle] = [new Agent({ keepAlive: true }), await wire(node.url)];
    await node.ask('GET', '/healthz', { agent });

    const drained = node.api.drain(60_000);
    expect(await node.ask('GET', '/v1/objects', { agent })).toMatchObject({
      status: 200,
      headers: { connection: 'close' },
    });
    await expect(node.ask('GET', '/healthz', { agent: false })).rejects.toMatchObject({
      code: 'ECONNREFUSED',
    });
    await idle.closed;
    expect(await answerOf(upload.end('late'))).toMatchObject({
      status: 201,
      headers: { connection: 'close' },
    });
    download.socket.resume();
    await Promise.all([drained, download.closed]);
    expect(download.reports.length - download.reports.indexOf('\r\n\r\n') - 4).toBe(LARGE.length);
  });

  test('cuts off what is left at its deadline', async () => {
    const node = await ownNode();
    const upload = node.open('PUT', '/v1/objects/endless', { headers: { expect: '100-continue' } });
    await once(upload, 'continue');
    await node.api.drain(50);
    await eventually(() => expect(node.recorded).toMatchObject([{ status: 499 }]));
  });
});

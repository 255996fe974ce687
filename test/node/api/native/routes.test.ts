import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { randomLinkId } from '../../../../node/api/native/link-id.js';
import { PROBLEMS } from '../../../../node/api/native/openapi/components.js';
import { ROUTES } from '../../../../node/api/native/routes.js';
import { RequestError } from '../../../../node/replication/errors.js';
import { CHUNK_BYTES } from '../../../../node/replication/limits.js';
import { eventually } from '../../../support/eventually.js';
import { OPERATIONS, sha256 } from '../checked-client.js';
import { ownNode, sharedNode } from '../test-node.js';

const node = sharedNode();
const newPiece = () => `/v1/pieces/${randomBytes(32).toString('hex')}`;

async function stored(body: Buffer | string, query = '') {
  const path = newPiece();
  expect(await node.status('PUT', path + query, { body })).toBe(201);
  return path;
}

describe('a piece', () => {
  test.each([0, 1, 4096, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 5 * CHUNK_BYTES + 17])(
    'of %i bytes reads back, with or without a stated length',
    async (size) => {
      const body = randomBytes(size);
      for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
        const path = newPiece();
        const etag = `"${sha256(body)}"`;
        expect(await node.ask('PUT', path, { body, headers })).toMatchObject({
          status: 201,
          headers: { etag },
        });
        const described = { etag, 'content-length': `${size}`, 'content-type': 'application/octet-stream' };
        const got = await node.ask('GET', path);
        expect(got).toMatchObject({ status: 200, headers: described });
        expect(got.bytes.equals(body)).toBe(true);
        expect(await node.ask('HEAD', path)).toMatchObject({ status: 200, headers: described, text: '' });
      }
    },
  );

  test('is written once, until it is deleted', async () => {
    const path = await stored('one');
    expect(await node.status('PUT', path, { body: 'one' })).toBe(200);
    expect(await node.status('PUT', path, { body: 'two' })).toBe(409);
    expect((await node.ask('GET', path)).text).toBe('one');
    expect(await node.status('DELETE', path)).toBe(204);
    expect(await node.ask('GET', path)).toMatchObject({
      status: 410,
      headers: { 'cache-control': 'no-store' },
    });
    expect(await node.status('PUT', path, { body: 'two' })).toBe(201);
    expect((await node.ask('GET', path)).text).toBe('two');
  });

  test('comes back from a delete, and an unknown one does not', async () => {
    const path = await stored('one');
    await node.ask('DELETE', path);
    expect(await node.status('POST', `${path}/restore`)).toBe(204);
    expect((await node.ask('GET', path)).text).toBe('one');
    expect(await node.status('POST', `${newPiece()}/restore`)).toBe(404);
    expect(await node.status('GET', newPiece())).toBe(404);
    expect(await node.status('DELETE', newPiece())).toBe(204);
  });

  test('has a key of 64 hex digits in either case', async () => {
    const path = await stored('one');
    expect((await node.ask('GET', `/v1/pieces/${path.slice(-64).toUpperCase()}`)).text).toBe('one');
    for (const key of ['', 'abc', 'a'.repeat(65), 'g'.repeat(64), '%ff']) {
      expect((await node.ask('PUT', `/v1/pieces/${key}`, { body: 'x' })).detail).toContain('64 hex digits');
      if (key) expect(await node.status('POST', `/v1/pieces/${key}/restore`)).toBe(400);
    }
  });

  test('is listed in the order of keys, page by page, unless deleted', async () => {
    const node = await ownNode();
    const keys = Array.from({ length: 8 }, (_, index) => sha256(`${index}`)).sort();
    await Promise.all(keys.map((key) => node.ask('PUT', `/v1/pieces/${key}`, { body: 'abc' })));
    await node.ask('DELETE', `/v1/pieces/${keys.splice(2, 1)[0]}`);
    const first = (await node.ask('GET', '/v1/pieces?after=&limit=4')).json;
    const second = (await node.ask('GET', `/v1/pieces?limit=4&after=${first.next}`)).json;
    expect([...first.items, ...second.items]).toMatchObject(
      keys.map((key) => ({ key, size: 3, sha256: sha256('abc') })),
    );
    expect(second).not.toHaveProperty('next');
    expect(await node.status('GET', '/v1/pieces?after=xyz')).toBe(400);
  });
});

describe('a download', () => {
  test('gives the range that is asked for, also across chunks', async () => {
    const body = randomBytes(2 * CHUNK_BYTES + 100);
    const size = body.length;
    const path = await stored(body);
    for (const [range, start, end] of [
      ['0-0', 0, 1],
      ['10-', 10, size],
      ['-7', size - 7, size],
      [`-${size * 2}`, 0, size],
      [`${CHUNK_BYTES - 1}-${2 * CHUNK_BYTES}`, CHUNK_BYTES - 1, 2 * CHUNK_BYTES + 1],
      [`${size - 1}-${'9'.repeat(400)}`, size - 1, size],
    ] as const) {
      const { status, headers, bytes } = await node.ask('GET', path, {
        headers: { range: `bytes=${range}` },
      });
      expect([status, headers['content-range']]).toEqual([206, `bytes ${start}-${end - 1}/${size}`]);
      expect(bytes.equals(body.subarray(start, end))).toBe(true);
    }
  });

  test('refuses a range outside the content, and ignores one that it cannot read', async () => {
    const path = await stored('0123456789');
    for (const range of ['bytes=10-', 'bytes=-0']) {
      expect(await node.ask('GET', path, { headers: { range } })).toMatchObject({
        status: 416,
        headers: { 'content-range': 'bytes */10' },
      });
    }
    for (const range of ['bytes=5-2', 'bytes=0-1,4-5', 'lines=1-2', 'bytes=-']) {
      expect(await node.ask('GET', path, { headers: { range } })).toMatchObject({
        status: 200,
        text: '0123456789',
      });
    }
    expect(await node.status('GET', await stored(''), { headers: { range: 'bytes=0-' } })).toBe(416);
  });

  test('obeys its preconditions in the order of the standard', async () => {
    const path = await stored('one');
    const { etag, 'last-modified': modified } = (await node.ask('HEAD', path)).headers;
    const before = new Date(Date.parse(modified!) - 1000).toUTCString();
    for (const [headers, status] of [
      [{ 'if-none-match': etag }, 304],
      [{ 'if-none-match': `"other", W/${etag}` }, 304],
      [{ 'if-none-match': '*', range: 'bytes=99-' }, 304],
      [{ 'if-none-match': '"other"', 'if-modified-since': modified }, 200],
      [{ 'if-modified-since': modified }, 304],
      [{ 'if-modified-since': before }, 200],
      [{ 'if-modified-since': 'soon' }, 200],
      [{ 'if-match': etag, 'if-unmodified-since': before }, 200],
      [{ 'if-match': `W/${etag}` }, 412],
      [{ 'if-match': '"other"', 'if-none-match': etag }, 412],
      [{ 'if-unmodified-since': before }, 412],
      [{ 'if-range': etag, range: 'bytes=1-' }, 206],
      [{ 'if-range': '"other"', range: 'bytes=1-' }, 200],
      [{ 'if-range': modified, range: 'bytes=1-' }, 200],
    ] as const) {
      expect(await node.status('GET', path, { headers }), JSON.stringify(headers)).toBe(status);
    }
  });
});

describe('an expiry', () => {
  test.each([
    ['ttl=0s', 'in the future'],
    ['ttl=0', 'not a duration'],
    ['ttl=-1h', 'not a duration'],
    ['ttl=NaN', 'not a duration'],
    ['ttl=', 'not a duration'],
    ['ttl=500000w', 'latest expiry'],
    ['ttl=99999999999999999999w', 'too long'],
    ['expires=1970-01-01T00:00:00Z', 'in the future'],
    ['expires=1969-12-31T23:59:59Z', 'in the future'],
    ['expires=0', 'RFC 3339'],
    ['expires=NaN', 'RFC 3339'],
    ['expires=2999-02-30T00:00:00Z', 'RFC 3339'],
    ['expires=9999-12-31T23:59:59-01:00', 'latest expiry'],
    ['ttl=1h&expires=2999-01-01T00:00:00Z', 'not both'],
    ['ttl=1h&ttl=2h', 'only once'],
    ['tll=1h', 'It takes ttl, expires'],
  ])('of %s is refused, and nothing is stored', async (query, reason) => {
    for (const path of [newPiece(), '/v1/objects/refused']) {
      expect(await node.ask('PUT', `${path}?${query}`, { body: 'x' })).toMatchObject({
        status: 400,
        detail: expect.stringContaining(reason),
      });
      expect(await node.status('GET', path)).toBe(404);
    }
  });

  test.each([
    ['2999-01-01T00:00:00Z', '2999-01-01T00:00:00.000Z'],
    ['2999-01-01T01:00:00+01:00', '2999-01-01T00:00:00.000Z'],
    ['2999-01-01T01:00:00%2B01:00', '2999-01-01T00:00:00.000Z'],
    ['9999-12-31T23:59:59.999Z', '9999-12-31T23:59:59.999Z'],
  ])('at %s is kept exactly', async (given, kept) => {
    const { text, headers } = await node.ask('GET', await stored('x', `?expires=${given}`));
    expect([text, headers['piecestore-expires']]).toEqual(['x', kept]);
  });

  test('ends a piece for good, and uncovers no older version of an object', async () => {
    const path = await stored('x', '?ttl=50ms');
    await node.ask('PUT', '/v1/objects/expiring', { body: 'old' });
    await node.ask('PUT', '/v1/objects/expiring?ttl=50ms', { body: 'new' });
    await eventually(async () => expect(await node.status('GET', '/v1/objects/expiring')).toBe(410));
    expect(await node.status('GET', path)).toBe(410);
    expect(await node.status('POST', `${path}/restore`)).toBe(410);
    expect(await node.status('POST', '/v1/objects/expiring?restore')).toBe(410);
  });
});

describe('an object', () => {
  test('keeps its versions and their types through delete, undelete and revert', async () => {
    const path = '/v1/objects/notes/today';
    const one = await node.ask('PUT', path, {
      body: 'one',
      headers: { 'content-type': 'text/plain; charset=utf-8' },
    });
    expect(one).toMatchObject({ status: 201, json: { name: 'notes/today', size: 3 } });
    const { version } = one.json;
    const two = (await node.ask('PUT', path, { body: 'second' })).json;
    expect(await node.ask('GET', path)).toMatchObject({
      text: 'second',
      headers: { 'piecestore-version': two.version },
    });

    expect(await node.status('DELETE', path)).toBe(204);
    expect(await node.status('GET', path)).toBe(410);
    expect((await node.ask('GET', `${path}?version=${version}`)).text).toBe('one');
    const page = (await node.ask('GET', `${path}?versions&limit=2`)).json;
    expect(page.items).toMatchObject([{ deleted: true }, { version: two.version, size: 6, deleted: false }]);
    expect((await node.ask('GET', `${path}?versions&after=${page.next}`)).json.items).toMatchObject([
      { version },
    ]);
    expect(await node.status('POST', `${path}?revert=${page.items[0].version}`)).toBe(400);

    expect(await node.status('POST', `${path}?restore`)).toBe(204);
    expect((await node.ask('GET', path)).text).toBe('second');
    const reverted = await node.ask('POST', `${path}?revert=${version}`);
    expect(reverted).toMatchObject({ status: 201, json: { size: 3 } });
    expect(await node.ask('GET', path)).toMatchObject({
      text: 'one',
      headers: { 'content-type': 'text/plain; charset=utf-8', 'piecestore-version': reverted.json.version },
    });
  });

  test('has the versions in trash that the preview foretold, until a revert takes one out', async () => {
    const node = await ownNode();
    const { version } = (await node.ask('PUT', '/v1/objects/a', { body: 'old' })).json;
    await node.ask('PUT', '/v1/objects/a', { body: 'newer' });
    expect((await node.ask('POST', '/v1/policy/preview', { json: { policy: 'versions = 1' } })).json).toEqual(
      {
        versions: 1,
        bytes: 3,
        currentVersions: 0,
        trashVersions: 0,
        trashBytes: 0,
        examples: [{ name: 'a', version, size: 3, current: false }],
      },
    );
    await node.collect('versions = 1', 7);
    expect(await node.status('GET', `/v1/objects/a?version=${version}`)).toBe(410);
    expect((await node.ask('GET', '/v1/objects/a?versions')).json.items).toHaveLength(1);
    expect((await node.ask('GET', '/v1/objects/a?versions&trash')).json.items[1]).toMatchObject({
      version,
      trashed: true,
    });
    await node.ask('POST', `/v1/objects/a?revert=${version}`);
    expect((await node.ask('GET', '/v1/objects/a')).text).toBe('old');
  });
});

describe('a wrong request', () => {
  const version = '0'.repeat(24);
  test.each([
    ['DELETE', `/v1/objects/kept?version=${version}`, {}, 400, 'no parameter "version"'],
    ['DELETE', '/v1/objects/kept', { headers: { 'if-match': '"x"' } }, 412, 'other content'],
    ['PUT', '/v1/objects/kept', { headers: { 'if-none-match': '*' } }, 412, 'exists already'],
    [
      'PUT',
      '/v1/objects/kept',
      { headers: { 'content-range': 'bytes 0-0/9' }, body: 'x' },
      400,
      'whole content',
    ],
    ['PUT', '/v1/objects/kept', { headers: { 'content-type': 'x'.repeat(256) } }, 400, 'at most 255'],
    ['PUT', '/v1/objects/kept', { headers: { 'content-type': 'text/\xe9' } }, 400, 'ASCII'],
    ['POST', '/v1/objects/kept', { body: 'x' }, 400, 'use PUT'],
    ['POST', `/v1/objects/kept?restore&revert=${version}`, {}, 400, 'either'],
    ['POST', `/v1/objects/kept?revert=${version}`, {}, 404, 'no such version'],
    ['GET', '/v1/objects/kept?version=latest', {}, 400, 'not a version'],
    ['GET', `/v1/objects/kept?version=${version}`, {}, 404, 'no such version'],
    ['GET', `/v1/objects/kept?versions&version=${version}`, {}, 400, 'not both'],
    ['GET', '/v1/objects/kept?trash', {}, 400, '?versions'],
    ['GET', '/v1/objects?limit=1001', {}, 400, '1 to 1000'],
    ['GET', '/v1/objects?limit=0', {}, 400, '1 to 1000'],
    ['GET', '/v1/pieces?limit=1e2', {}, 400, '1 to 1000'],
    ['GET', '/v1/objects?reverse=maybe', {}, 400, 'true or false'],
    ['GET', '/v1/objects?__proto__=1', {}, 400, 'no parameter'],
    ['POST', '/v1/policy/preview', { json: { policy: 'any(\nversions = 0)' } }, 400, 'line 2, column 12'],
    ['POST', '/v1/policy/preview', { json: { policy: ' '.repeat(1025) } }, 400, 'at most 1024'],
    ['POST', '/v1/policy/preview', { json: { policy: 'any('.repeat(17) + ')'.repeat(17) } }, 400, '16'],
    [
      'POST',
      '/v1/policy/preview',
      { json: { policy: 'all()', rules: [{ prefix: 'a', policy: 'all()' }] } },
      400,
      'ends in /',
    ],
    ['POST', '/v1/policy/preview', { json: { policy: 'all()', trashDays: -1 } }, 400, 'trashDays is wrong'],
    ['POST', '/v1/policy/preview', { json: { policy: 1 } }, 400, 'policy is wrong'],
    ['POST', '/v1/policy/preview', { body: 'policy=all()' }, 400, 'JSON'],
    ['POST', '/v1/policy/preview', { body: ' '.repeat(16_385) }, 413, '16384'],
    ['PATCH', '/v1/objects/kept', {}, 405, 'PUT, GET, HEAD, DELETE, POST'],
    ['DELETE', '/v1/objects', {}, 405, 'GET, HEAD'],
    ['GET', '/V1/OBJECTS', {}, 404, '/openapi.json'],
    ['GET', '/metrics', {}, 404, '/openapi.json'],
  ])('%s %s (%#) says why, and changes nothing', async (method, path, asking, status, reason) => {
    const kept = (await node.ask('PUT', '/v1/objects/kept', { body: 'kept' })).json.version;
    expect(await node.ask(method, path, asking)).toMatchObject({
      status,
      detail: expect.stringContaining(reason),
    });
    expect((await node.ask('HEAD', '/v1/objects/kept')).headers['piecestore-version']).toBe(kept);
  });
});

describe('a failure behind the API', () => {
  test.each([
    [new RequestError('unavailable', 'No quorum.'), 503, 'No quorum.'],
    [new RequestError('diskFull', 'Full.'), 507, 'Full.'],
    [new Error('/secret/path'), 500, 'The node failed. Its log has the cause.'],
  ])('becomes a problem: %s', async (error, status, detail) => {
    vi.spyOn(node.writer.coordinator, 'putObject').mockRejectedValueOnce(error);
    const answer = await node.ask('PUT', '/v1/objects/failing', { body: 'x' });
    expect(answer).toMatchObject({ status, detail });
    expect(answer.headers['retry-after']).toBe(status === 503 ? '1' : undefined);
    expect(node.recorded.at(-1)).toMatchObject({ operation: 'put', status });
  });

  test('is a 500 before the first byte, and a broken connection after it', async () => {
    const path = await stored(randomBytes(2 * CHUNK_BYTES));
    const failAfter = (chunks: Buffer[]) =>
      vi.spyOn(node.writer.coordinator, 'read').mockImplementationOnce(async function* () {
        yield* chunks;
        throw new RequestError('damaged', 'No good copy.');
      });
    failAfter([]);
    expect(await node.ask('GET', path)).toMatchObject({ status: 500, detail: 'No good copy.' });
    failAfter([Buffer.alloc(CHUNK_BYTES)]);
    await expect(node.ask('GET', path, { agent: false })).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('in starting holds a request until it is over, or for a limited time', async () => {
    const node = await ownNode({ timeouts: { startMs: 300 } });
    const { writer } = node;
    node.backend.writer = undefined;
    expect(await node.ask('GET', '/v1/objects')).toMatchObject({
      status: 503,
      detail: expect.stringContaining('recovering'),
    });
    node.api.server.once('request', () => (node.backend.writer = writer));
    expect(await node.status('GET', '/v1/objects')).toBe(200);
  });

  test('leaves a node alive but not ready, and tells clients nothing of its volume', async () => {
    const node = await ownNode();
    expect([await node.status('GET', '/healthz'), await node.status('GET', '/readyz')]).toEqual([200, 200]);
    node.backend.problem = '/data belongs to another cluster';
    expect([await node.status('GET', '/healthz'), await node.status('GET', '/readyz')]).toEqual([200, 503]);
    expect(await node.ask('GET', '/v1/objects')).toMatchObject({
      status: 503,
      detail: expect.not.stringContaining('/data'),
    });
  });
});

test('requests for data are counted with their bytes, and probes are not', async () => {
  node.recorded.length = 0;
  await node.ask('GET', await stored('12345'), { headers: { range: 'bytes=1-2' } });
  await node.ask('GET', '/readyz');
  await node.ask('GET', '/v1/objects/none?versions');
  expect(node.recorded).toMatchObject([
    { operation: 'put', status: 201, bytesIn: 5, bytesOut: 0 },
    { operation: 'get', status: 206, bytesIn: 0, bytesOut: 2 },
    { operation: 'list', status: 200 },
  ]);
});

// The client of these tests also holds each status and body that it gets to the document.
describe('the OpenAPI document', () => {
  const pathOf = (template: string) =>
    template.replace('{key}', sha256('')).replace('{name}', 'a/b').replace('{id}', randomLinkId(8));

  test('is served, refers to nothing that it lacks, and describes every parameter', async () => {
    const { json } = await node.ask('GET', '/openapi.json');
    const references = [...JSON.stringify(json).matchAll(/"\$ref":"#\/(.*?)"/g)].map(([, path]) => path!);
    for (const path of references) expect(json).toHaveProperty(path.split('/'));
    for (const status of Object.keys(PROBLEMS))
      expect(references).toContain(`components/responses/${status}`);
    expect(
      OPERATIONS.flatMap(({ parameters }) => parameters).filter(({ description }) => !description),
    ).toEqual([]);
    expect(
      OPERATIONS.filter(({ method }) => method !== 'HEAD')
        .map(({ operationId }) => operationId)
        .sort(),
    ).toEqual(Object.keys(ROUTES).sort());
  });

  test.each([...new Set(OPERATIONS.map(({ path }) => path))])(
    'has just the methods and parameters of %s',
    async (path) => {
      for (const method of ['GET', 'PUT', 'POST', 'DELETE', 'PATCH', 'OPTIONS']) {
        const operation = OPERATIONS.find(
          (candidate) => candidate.path === path && candidate.method === method,
        );
        const { status, detail = '' } = await node.ask(method, `${pathOf(path)}?unknown`);
        expect(status === 405, `${method} ${path}`).toBe(!operation);
        expect(detail).not.toContain('no route');
        if (!operation?.security.length) continue;
        const names = operation.parameters
          .filter((parameter) => parameter.in === 'query')
          .map(({ name }) => name);
        expect(detail).toContain(`It takes ${names.join(', ') || 'none'}.`);
      }
    },
  );
});

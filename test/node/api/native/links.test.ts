import { expect, test, vi } from 'vitest';
import { randomLinkId } from '../../../../node/api/native/link-id.js';
import { eventually } from '../../../support/eventually.js';
import { sha256 } from '../checked-client.js';
import { ownNode, sharedNode, type TestNode } from '../test-node.js';

const node = sharedNode();

async function share(json: object, on: TestNode = node) {
  const answer = await on.ask('POST', '/v1/links', { json });
  expect(answer.status).toBe(201);
  return `/l/${answer.json.id}`;
}

async function paste(body: string, on: TestNode = node) {
  await on.ask('PUT', `/v1/pieces/${sha256(body)}`, { body, headers: { 'content-type': 'text/plain' } });
  return sha256(body);
}

const revoke = (path: string, on: TestNode = node) => on.status('DELETE', path.replace('/l/', '/v1/links/'));

test('a link leads to a piece, with ranges, whatever is added to its query', async () => {
  const { json, headers } = await node.ask('POST', '/v1/links', { json: { piece: await paste('hello') } });
  expect(json).toEqual({
    id: expect.stringMatching(/^\w{16}$/),
    url: `${node.url}/l/${json.id}`,
    expires: null,
  });
  expect(headers.location).toBe(json.url);
  expect(await node.ask('GET', `/l/${json.id}?utm_source=%`)).toMatchObject({
    text: 'hello',
    headers: { 'content-type': 'text/plain', 'cache-control': 'no-store', 'referrer-policy': 'no-referrer' },
  });
  expect(await node.ask('GET', `/l/${json.id}`, { headers: { range: 'bytes=1-2' } })).toMatchObject({
    status: 206,
    text: 'el',
  });
  expect(await node.status('HEAD', `/l/${json.id}`)).toBe(200);
});

test('a link leads to a URL, and has the length and life that are asked for', async () => {
  const startMs = Date.now();
  for (const length of [6, 32]) {
    const { json } = await node.ask('POST', '/v1/links', {
      json: { url: 'https://example.com/\u00e9 x?a=1#b', ttl: '1h', length },
    });
    expect(json.id).toHaveLength(length);
    expect(Date.parse(json.expires) - 3_600_000).toSatisfy(
      (atMs: number) => atMs >= startMs && atMs <= Date.now(),
    );
    expect(await node.ask('GET', `/l/${json.id}`)).toMatchObject({
      status: 302,
      headers: { location: 'https://example.com/%C3%A9%20x?a=1#b' },
    });
  }
});

test('a link serves only the content that was shared, and nothing of a deleted object', async () => {
  const { version } = (await node.ask('PUT', '/v1/objects/doc', { body: 'first' })).json;
  const current = await share({ object: 'doc' });
  await node.ask('PUT', '/v1/objects/doc', { body: 'private' });
  const pinned = await share({ object: 'doc', version });
  for (const path of [current, pinned]) expect((await node.ask('GET', path)).text).toBe('first');
  await node.ask('DELETE', '/v1/objects/doc');
  for (const path of [current, pinned]) expect(await node.status('GET', path)).toBe(410);
  expect(await node.status('POST', '/v1/links', { json: { object: 'doc' } })).toBe(410);

  const piece = await paste('public');
  const path = await share({ piece });
  await node.ask('DELETE', `/v1/pieces/${piece}`);
  await node.ask('PUT', `/v1/pieces/${piece}`, { body: 'private' });
  expect(await node.status('GET', path)).toBe(410);
});

test('an expired or revoked link answers 410 through a restore, and 404 once GC has dropped it', async () => {
  const node = await ownNode();
  const piece = await paste('text', node);
  const [kept, revoked, expired] = [
    await share({ piece }, node),
    await share({ piece }, node),
    await share({ piece, ttl: '50ms' }, node),
  ];
  const statuses = () => Promise.all([kept, revoked, expired].map((path) => node.status('GET', path)));
  expect(await revoke(revoked, node)).toBe(204);
  await eventually(async () => expect(await statuses()).toEqual([200, 410, 410]));
  await node.restore();
  expect(await statuses()).toEqual([200, 410, 410]);
  await node.collect('versions = 1', 7);
  await node.restore();
  expect(await statuses()).toEqual([200, 410, 410]);
  await node.collect('versions = 1', 0);
  await node.collect('versions = 1', 0);
  expect(await statuses()).toEqual([200, 404, 404]);
  await node.restore();
  expect(await statuses()).toEqual([200, 404, 404]);
});

test('a typo gets 400 with no lookup, a look-alike is understood, and an unknown id gets 404', async () => {
  const piece = await paste('typed');
  let path = '';
  while (!path.includes('0')) path = await share({ piece, length: 32 });
  expect((await node.ask('GET', path.replaceAll('0', 'O'))).text).toBe('typed');
  expect(await node.status('GET', `/l/${randomLinkId(16)}`)).toBe(404);

  const find = vi.spyOn(node.writer.coordinator, 'find');
  for (const typo of [path.replace('0', 'x'), '/l/', '/l/abc', '/l/%FF%FF%FF%FF%FF%FF'])
    expect(await node.status('GET', typo)).toBe(400);
  expect(await revoke(path.replace('0', 'x'))).toBe(400);
  expect(find).not.toHaveBeenCalled();
  expect(await revoke(path.replaceAll('0', 'o'))).toBe(204);
  expect(await node.status('GET', path)).toBe(410);
});

test('an id that is taken, even by a revoked link, is never written again', async () => {
  const [live, revoked] = [
    await share({ url: 'https://example.com/first' }),
    await share({ url: 'https://example.com/first' }),
  ];
  await revoke(revoked);
  const { coordinator } = node.writer;
  const create = coordinator.createLink.bind(coordinator);
  const collide = vi.spyOn(coordinator, 'createLink');
  for (const taken of [live, revoked])
    collide.mockImplementationOnce((_id, link) => create(taken.slice(3), link));
  const third = await share({ url: 'https://example.com/second' });
  expect((await node.ask('GET', third)).headers.location).toMatch(/second$/);
  expect((await node.ask('GET', live)).headers.location).toMatch(/first$/);
  expect(await node.status('GET', revoked)).toBe(410);

  collide.mockImplementation((_id, link) => create(live.slice(3), link));
  expect(await node.status('POST', '/v1/links', { json: { url: 'https://example.com/' } })).toBe(409);
  collide.mockRestore();
});

test('stored content cannot run as a page of our origin, and no name reaches a header as it is', async () => {
  const name = "site/a\"\r\nSet-Cookie: x='1'.html";
  const path = `/v1/objects/${encodeURIComponent(name)}`;
  const page = { body: '<script>1</script>', headers: { 'content-type': 'text/html' } };
  await node.ask('PUT', path, page);
  await node.ask('PUT', `/v1/pieces/${sha256('page')}`, page);
  const link = await share({ object: name });
  for (const where of [path, link, `/v1/pieces/${sha256('page')}`]) {
    const { headers } = await node.ask('GET', where);
    expect(headers).toMatchObject({
      'content-security-policy': "sandbox; default-src 'none'",
      'x-content-type-options': 'nosniff',
    });
    expect(headers).not.toHaveProperty('set-cookie');
  }
  expect((await node.ask('GET', link)).headers['content-disposition']).toBe(
    "inline; filename*=UTF-8''a%22%0D%0ASet-Cookie%3A%20x%3D%271%27.html",
  );
});

const url = 'https://example.com/';
test.each([
  [{}, 400, 'exactly one'],
  [{ url, object: 'a' }, 400, 'exactly one'],
  [{ url, version: '1' }, 400, 'goes with object'],
  [{ url, tll: '1h' }, 400, 'tll'],
  [{ url, ttl: '0s' }, 400, 'future'],
  [{ url, ttl: 60 }, 400, 'ttl'],
  [{ url, length: 5 }, 400, 'length'],
  [{ url, length: 33 }, 400, 'length'],
  [{ url: 'javascript:alert(1)' }, 400, 'http or https'],
  [{ url: '//example.com' }, 400, 'http or https'],
  [{ url: `${url}\r\nSet-Cookie: a=b` }, 400, 'control characters'],
  [{ url: 'https://user:password@example.com/' }, 400, 'password'],
  [{ url: url + 'x'.repeat(4096) }, 400, 'at most 4096'],
  [{ piece: 'abc' }, 400, '64 hex'],
  [{ object: '\ud800' }, 400, 'Unicode'],
  [{ object: '' }, 400, '1 to 1088'],
  [{ object: 'unknown' }, 404, 'no such object'],
  [{ piece: sha256('unknown') }, 404, 'no such piece'],
  [null, 400, 'The body'],
])('a wrong request for a link says why (%#)', async (json, status, reason) => {
  expect(await node.ask('POST', '/v1/links', { json })).toMatchObject({
    status,
    detail: expect.stringContaining(reason),
  });
});

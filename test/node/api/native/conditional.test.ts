import { expect, test } from 'vitest';
import { sha256 } from '../checked-client.js';
import { ownNode, sharedNode } from '../test-node.js';

const node = sharedNode();
const tag = (content: string) => `"${sha256(content)}"`;
let names = 0;
const newPath = () => `/v1/objects/conditional/${names++}`;

test.each([
  [{ 'if-match': tag('old') }, true],
  [{ 'if-match': '*' }, true],
  [{ 'if-match': `, "a,b" ,,W/"c",\t${tag('old')},` }, true],
  [{ 'if-match': [tag('other'), tag('old')] }, true],
  [{ 'if-match': tag('other') }, false],
  [{ 'if-match': `W/${tag('old')}` }, false],
  [{ 'if-match': '"*"' }, false],
  [{ 'if-match': '""' }, false],
  [{ 'if-none-match': tag('other') }, true],
  [{ 'if-none-match': '*' }, false],
  [{ 'if-none-match': `"a", W/${tag('old')}` }, false],
  [{ 'if-match': '*', 'if-none-match': tag('old') }, false],
])('%j on an object lets a write through: %s', async (headers: object, holds) => {
  for (const [method, body, done, after] of [
    ['PUT', 'new', 201, { text: 'new' }],
    ['DELETE', undefined, 204, { status: 410 }],
  ] as const) {
    const path = newPath();
    await node.ask('PUT', path, { body: 'old' });
    expect(await node.status(method, path, { body, headers: { ...headers } })).toBe(holds ? done : 412);
    expect(await node.ask('GET', path)).toMatchObject(holds ? after : { text: 'old' });
    expect((await node.ask('GET', `${path}?versions`)).json.items).toHaveLength(holds ? 2 : 1);
  }
});

test('a name that is unknown or deleted matches nothing', async () => {
  const path = newPath();
  for (let round = 0; round < 2; round++) {
    for (const match of ['*', tag('a'), '""']) {
      expect(await node.status('PUT', path, { body: 'b', headers: { 'if-match': match } })).toBe(412);
      expect(await node.status('DELETE', path, { headers: { 'if-match': match } })).toBe(412);
    }
    expect(await node.status('PUT', path, { body: 'a', headers: { 'if-none-match': '*' } })).toBe(201);
    await node.ask('DELETE', path);
  }
});

test('of racing first puts, one wins and is the only version', async () => {
  const path = newPath();
  const put = (index: number) =>
    node.status('PUT', path, { body: `${index}`, headers: { 'if-none-match': '*' } });
  const statuses = await Promise.all(Array.from({ length: 8 }, (_, index) => put(index)));
  expect(statuses.toSorted()).toEqual([201, ...Array(7).fill(412)]);
  expect((await node.ask('GET', `${path}?versions`)).json.items).toMatchObject([
    { sha256: sha256(`${statuses.indexOf(201)}`) },
  ]);
});

test.each(['', ',', sha256('old'), '"a" "b"', '"a', '*, "a"', 'w/"a"', '"a b"', '"a", b'])(
  'the malformed list %j is refused by name',
  async (value) => {
    const path = newPath();
    for (const header of ['If-Match', 'If-None-Match']) {
      expect(await node.ask('PUT', path, { body: 'a', headers: { [header]: value } })).toMatchObject({
        status: 400,
        detail: expect.stringContaining(`${header} is * or a list`),
      });
    }
    expect(await node.status('GET', path)).toBe(404);
  },
);

test('a condition that a write does not evaluate is refused', async () => {
  const date = { 'if-unmodified-since': new Date().toUTCString() };
  const piece = `/v1/pieces/${sha256('a')}`;
  for (const method of ['PUT', 'DELETE'])
    expect(await node.status(method, newPath(), { headers: date })).toBe(400);
  for (const [method, path] of [
    ['PUT', piece],
    ['DELETE', piece],
    ['POST', `${piece}/restore`],
    ['POST', `${newPath()}?restore`],
    ['POST', '/v1/links'],
  ] as const) {
    for (const headers of [{ 'if-match': '' }, { 'if-none-match': '*' }, date])
      expect((await node.ask(method, path, { headers })).detail).toContain('be conditional');
  }
});

test('below its feature level a conditional write gets the reason, and changes nothing', async () => {
  const old = await ownNode({ featureLevel: 1 });
  const path = newPath();
  await old.ask('PUT', path, { body: 'old' });
  for (const method of ['PUT', 'DELETE']) {
    expect(await old.ask(method, path, { headers: { 'if-match': '*' } })).toMatchObject({
      status: 501,
      detail: expect.stringContaining('feature level 2'),
    });
  }
  expect((await old.ask('GET', path)).text).toBe('old');
});

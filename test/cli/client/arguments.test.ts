// What JavaScript lets a caller pass, and TypeScript would not.

import { expect, test } from 'vitest';
import { Client } from '../../../cli/client/client.js';
import { faultyNode, store } from '../faulty-node.js';

const first = (entries) => entries[Symbol.asyncIterator]().next();

test.each<[string, (client) => unknown]>([
  ['options.range', (client) => client.getObject('a', { range: [0, 9] })],
  ['options.range', (client) => client.getPiece('a', { range: '0-9' })],
  ['options.range', (client) => client.getObject('a', { range: { start: '5' } })],
  ['options.range', (client) => client.getObject('a', { range: { offset: 5, length: 2 } })],
  ['options', (client) => first(client.listObjects('photos/'))],
  ['options', (client) => first(client.listDeleted('photos/'))],
  ['options', (client) => first(client.listVersions('a', true))],
  ['options', (client) => client.describeObject('a', 'a-version')],
  ['options', (client) => client.deleteObject('a', 'a-hash')],
  ['options', (client) => client.putObject('a', 'x', 'text/plain')],
  ['options', (client) => client.createLink({ object: 'a' }, '1h')],
  ['options', (client) => client.previewRestore('photos/')],
  ['options.prefix', (client) => first(client.listObjects({ prefix: ['a/', 'b/'] }))],
  ['options.expires', (client) => client.putObject('a', 'x', { expires: '2030-01-01' })],
  ['options.metadata', (client) => client.putObject('a', 'x', { metadata: { owner: undefined } })],
  ['name', (client) => client.putObject(undefined, 'x')],
  ['name', (client) => client.deleteObject({ name: 'a' })],
  ['key', (client) => client.getPiece(null)],
  ['id', (client) => client.revokeLink({ id: 'a' })],
  ['version', (client) => client.revertObject('a')],
  ['body', (client) => client.putObject('a', { some: 'JSON' })],
  ['body', (client) => client.putObject('a')],
  ['target', (client) => client.createLink('a')],
  ['options', () => new Client('http://127.0.0.1' as never)],
])('a wrong %s is a TypeError that names it, and nothing is sent (%#)', async (argument, call) => {
  const node = await faultyNode(store());
  const error = await (async () => call(new Client({ url: node.url })))().catch((error) => error);
  expect(error).toBeInstanceOf(TypeError);
  expect(error.message).toMatch(new RegExp(`^${argument} must be `));
  expect(node.requests).toEqual([]);
});

test('a number is still a name, and null still leaves an option out', async () => {
  const node = await faultyNode(store());
  await new Client({ url: node.url }).putObject(7 as never, 'x', { ttl: null, signal: undefined } as never);
  expect(node.requests[0]!.url).toBe('/v1/objects/7');
});

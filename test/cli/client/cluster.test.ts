// The client against three real nodes.

import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { beforeAll, expect, test } from 'vitest';
import { Client } from '../../../cli/client/client.js';
import { sharedCluster } from '../../support/local-cluster.js';
import { sha256 } from '../faulty-node.js';

const cluster = sharedCluster({ spec: { nodes: 3 } });
let client: Client;
beforeAll(() => {
  client = new Client({ url: cluster.urls(3) });
  return () => client.close();
});

async function all<T>(entries: AsyncIterable<T>): Promise<T[]> {
  return Readable.from(entries).toArray();
}

test('a piece is streamed in, described, read whole and in a range, deleted and undeleted', async () => {
  const content = randomBytes(700_000);
  const key = sha256(content);
  expect(await client.putPiece(key, Readable.from([content]))).toEqual({ created: true });
  expect(await client.putPiece(key, content)).toEqual({ created: false });
  await expect(client.putPiece(key, 'other')).rejects.toMatchObject({ status: 409 });
  expect(await client.describePiece(key)).toMatchObject({ size: content.length, sha256: key });

  const part = await client.getPiece(key, { range: { start: 262_000, end: 263_000 } });
  expect(part.size).toBe(content.length);
  expect(await buffer(part.body)).toEqual(content.subarray(262_000, 263_001));

  await client.deletePiece(key);
  await expect(client.getPiece(key)).rejects.toMatchObject({ name: 'PiecestoreError', status: 410 });
  await client.undeletePiece(key);
  expect(sha256(await buffer((await client.getPiece(key)).body))).toBe(key);
  expect(await all(client.listPieces())).toMatchObject([{ key, size: content.length, sha256: key }]);
});

test.each(['..', '.', 'a/../b', '/a//b/', 'a%2Fb', 'a b+c&d=e?f#g', 'line\nbreak', '\u{1f4a1}'])(
  'the name %j stays as it is',
  async (name) => {
    expect(await client.putObject(name, name)).toMatchObject({ name });
    expect(await text((await client.getObject(name)).body)).toBe(name);
    expect(await all(client.listObjects({ prefix: name }))).toContainEqual(expect.objectContaining({ name }));
  },
);

test('listings go on over pages, in order, in both directions', async () => {
  for (const name of ['a', 'b/1', 'b/2', 'c', 'd/1', 'e']) await client.putObject(`list/${name}`, '');
  const names = async (reverse: boolean) =>
    (await all(client.listObjects({ prefix: 'list/', delimiter: '/', pageSize: 2, reverse }))).map((entry) =>
      'prefix' in entry ? entry.prefix : entry.name,
    );
  const expected = ['list/a', 'list/b/', 'list/c', 'list/d/', 'list/e'];
  expect(await names(false)).toEqual(expected);
  expect(await names(true)).toEqual(expected.toReversed());
});

test('an older version can be read, linked to, previewed and reverted to', async () => {
  const { version } = await client.putObject('note', 'one', { contentType: 'text/csv' });
  await client.putObject('note', 'two');
  expect(await client.describeObject('note', { version })).toMatchObject({
    version,
    contentType: 'text/csv',
  });
  expect((await client.previewPolicy('versions = 1')).examples).toEqual([
    expect.objectContaining({ name: 'note', version, size: 3, current: false }),
  ]);
  await client.putObject('logs/today', 'a line');
  const rules = [{ prefix: 'logs/', policy: 'any()' }];
  expect(await client.previewPolicy('all()', { rules, trashDays: 0 })).toMatchObject({
    trashVersions: 0,
    examples: [{ name: 'logs/today', current: true }],
  });
  await client.deleteObject('logs/today');
  const link = await client.createLink({ object: 'note', version }, { ttl: '1h' });
  expect(await (await fetch(link.url)).text()).toBe('one');
  await client.revokeLink(link.id);
  expect((await fetch(link.url)).status).toBe(410);

  await client.deleteObject('note');
  await client.undeleteObject('note');
  await client.revertObject('note', version);
  expect(await text((await client.getObject('note')).body)).toBe('one');
  const history = await all(client.listVersions('note', { pageSize: 2 }));
  expect(history.map(({ deleted }) => deleted)).toEqual([false, false, true, false, false]);
});

test('a download and the next write outlive the node that served them', async () => {
  const content = randomBytes(24 * 2 ** 20);
  const fresh = new Client({ url: cluster.urls(3) });
  await fresh.putObject('large', content);
  const { body } = await fresh.getObject('large');
  await cluster.kill(0);
  expect((await buffer(body)).equals(content)).toBe(true);
  expect(await fresh.putObject('after', 'x')).toMatchObject({ size: 1 });
});

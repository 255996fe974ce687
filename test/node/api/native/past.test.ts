import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Client } from '../../../../cli/client/client.js';
import { DAY_MS } from '../../../../common/async/clock.js';
import { FIRST_FEATURE_LEVEL } from '../../../../common/feature-level.js';
import { eventually } from '../../../support/eventually.js';
import { ownNode, sharedNode } from '../test-node.js';

const node = sharedNode();
const PAST = '2020-01-01T00:00:00Z';
const FUTURE = '2999-01-01T00:00:00Z';

/** A time after what has been written, and before what is written next. */
async function moment() {
  const now = new Date();
  await eventually(() => expect(Date.now()).toBeGreaterThan(now.getTime()));
  return now;
}

async function all<T>(entries: AsyncIterable<T>) {
  const found: T[] = [];
  for await (const entry of entries) found.push(entry);
  return found;
}

function clientOf({ url }) {
  const client = new Client({ url });
  onTestFinished(() => client.close());
  return client;
}

test('the client reads what is in trash as of a time, lists what is deleted, and previews a restore', async () => {
  const client = clientOf(node);
  const { version } = await client.putObject('a/changed', 'one');
  await client.putObject('a/deleted', 'two');
  const asOf = await moment();
  await client.putObject('a/changed', 'later');
  await client.putObject('a/new', 'later');
  await client.deleteObject('a/deleted');
  await node.collect('versions = 1', 7);

  expect(await text((await client.getObject('a/changed', { asOf })).body)).toBe('one');
  expect(await client.describeObject('a/changed', { asOf })).toMatchObject({ version, size: 3 });
  await expect(client.getObject('a/new', { asOf })).rejects.toMatchObject({ status: 404 });
  await expect(client.getObject('a/deleted', { asOf: new Date() })).rejects.toMatchObject({ status: 410 });
  expect(await all(client.listObjects({ prefix: 'a/', asOf, pageSize: 1 }))).toMatchObject([
    { name: 'a/changed', version },
    { name: 'a/deleted' },
  ]);
  const { items } = (await node.ask('GET', '/v1/objects?deleted')).json;
  expect(items).toMatchObject([{ name: 'a/deleted', size: 3, byPolicy: false }]);
  expect(Date.parse(items[0].keptUntil) - Date.parse(items[0].deletedAt)).toBeGreaterThan(7 * DAY_MS);
  expect(await all(client.listDeleted({ delimiter: '/' }))).toEqual([{ prefix: 'a/' }]);

  expect(await client.previewRestore({ prefix: 'a/', to: asOf, exact: true })).toEqual({
    reverted: 2,
    revertedBytes: 6,
    deleted: 1,
    examples: [
      { name: 'a/changed', action: 'revert' },
      { name: 'a/deleted', action: 'revert' },
      { name: 'a/new', action: 'delete' },
    ],
  });
  expect((await node.ask('POST', '/v1/restore/preview', { json: {} })).json).toMatchObject({ reverted: 1 });
  expect(await all(client.listObjects({ prefix: 'a/' }))).toMatchObject([{ size: 5 }, { name: 'a/new' }]);
});

test("a piece's bytes can be read from trash after its key was put with others", async () => {
  const client = clientOf(node);
  const key = 'ab'.repeat(32);
  await client.putPiece(key, 'first');
  const asOf = await moment();
  await client.deletePiece(key);
  await client.putPiece(key, 'second');
  await node.collect('versions = 1', 7);
  expect(await text((await client.getPiece(key, { asOf })).body)).toBe('first');
  expect(await text((await client.getPiece(key)).body)).toBe('second');
  await expect(client.getPiece(key, { asOf: new Date(PAST) })).rejects.toMatchObject({ status: 404 });
});

test('an answer from before keptSince says that it may be incomplete', async () => {
  const node = await ownNode();
  const client = clientOf(node);
  await client.putObject('a/x', 'one');
  const asOf = await moment();
  await node.collect('versions = 1', 0);
  const { keptSince } = await client.describeObject('a/x', { asOf });
  expect(Date.parse(keptSince!)).toBeGreaterThan(asOf.getTime());
  const onIncomplete = vi.fn();
  await all(client.listObjects({ asOf, onIncomplete }));
  await all(client.listObjects({ asOf: new Date(), onIncomplete }));
  expect(onIncomplete.mock.calls).toEqual([[keptSince]]);
  expect(await client.previewRestore({ to: asOf })).toMatchObject({ keptSince });
  await expect(client.getObject('a/y', { asOf })).rejects.toThrow('may be incomplete');
});

test.each([
  [`/v1/objects?asOf=${FUTURE}`, 'is in the future'],
  [`/v1/objects/x?asOf=${FUTURE}`, 'is in the future'],
  ['/v1/objects?asOf=yesterday', 'not an RFC 3339 time'],
  ['/v1/objects/x?asOf', 'not an RFC 3339 time'],
  [`/v1/objects?asOf=${PAST}&deleted`, 'not both'],
  [`/v1/objects/x?asOf=${PAST}&versions`, 'neither version nor versions'],
  [{ to: FUTURE }, 'is in the future'],
  [{ since: '' }, 'not an RFC 3339 time'],
  [{ since: PAST, to: PAST }, 'not both'],
  [{ to: PAST, exact: true }, 'exact needs to and prefix'],
  [{ prefix: 'a' }, 'must end in /'],
])('%j is refused with its cause', async (request, cause) => {
  const answer = await (typeof request === 'string'
    ? node.ask('GET', request)
    : node.ask('POST', '/v1/restore/preview', { json: request }));
  expect(answer).toMatchObject({ status: 400, detail: expect.stringContaining(cause) });
});

test('below its feature level the past is refused with the reason', async () => {
  const node = await ownNode({ featureLevel: FIRST_FEATURE_LEVEL });
  const refusal = { status: 501, detail: expect.stringContaining('feature level') };
  for (const path of ['?deleted', `?asOf=${PAST}`, `/x?asOf=${PAST}`]) {
    expect(await node.ask('GET', `/v1/objects${path}`)).toMatchObject(refusal);
  }
  expect(await node.ask('POST', '/v1/restore/preview', { json: {} })).toMatchObject(refusal);
});

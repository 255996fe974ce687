import { expect, test } from 'vitest';
import { sharedNode } from '../test-node.js';

const node = sharedNode();
const send = (method: string, path: string, metadata: string, body?: string) =>
  fetch(node.url + path, { method, body, headers: { 'Piecestore-Metadata': metadata } });
const listed = async (prefix: string) =>
  (await (await fetch(`${node.url}/v1/objects?prefix=${prefix}`)).json()).items;

test('user metadata is kept under lower-case names, served and listed, but not shown through a link', async () => {
  await send('PUT', '/v1/objects/kept', 'Mode=100644&note=caf%C3%A9%0D%0A&empty=', 'x');
  const { headers } = await fetch(`${node.url}/v1/objects/kept`);
  expect(headers.get('piecestore-metadata')).toBe('mode=100644&note=caf%C3%A9%0D%0A&empty=');
  expect((await listed('kept'))[0].metadata).toEqual({ mode: '100644', note: 'café\r\n', empty: '' });

  const link = await fetch(`${node.url}/v1/links`, { method: 'POST', body: '{"object":"kept"}' });
  expect((await fetch((await link.json()).url)).headers.has('piecestore-metadata')).toBe(false);
});

test('a revert changes the names that it gives, and keeps the content and the other names', async () => {
  const { version } = await (await send('PUT', '/v1/objects/touched', 'mtime=1&owner=me', 'x')).json();
  await send('POST', `/v1/objects/touched?revert=${version}`, 'mtime=2');
  expect(await listed('touched')).toMatchObject([{ size: 1, metadata: { mtime: '2', owner: 'me' } }]);
  expect((await send('POST', `/v1/objects/touched?revert=${version}`, `a=${'x'.repeat(2040)}`)).status).toBe(
    400,
  );
});

test.each(['a+b=1', '=1', 'a=1&A=2', 'a=%ff', `a=${'x'.repeat(2048)}`])(
  '%.20s is refused',
  async (metadata) => {
    expect((await send('PUT', '/v1/objects/refused', metadata, 'x')).status).toBe(400);
    expect(await listed('refused')).toEqual([]);
  },
);

import { expect, test } from 'vitest';
import { sharedNode } from '../test-node.js';

const node = sharedNode();
const KEY = 'ab'.repeat(32);
const share = (wanted: object, headers = {}) =>
  fetch(`${node.url}/v1/links`, { method: 'POST', body: JSON.stringify(wanted), headers });

test('the root says where to go', async () => {
  const response = await fetch(node.url);
  expect([response.status, await response.text()]).toEqual([200, expect.stringContaining('openapi.json')]);
});

test('a link has the path under which a proxy serves the node', async () => {
  const target = { url: 'http://127.0.0.1/' };
  const { id, url } = await (await share(target, { 'X-Forwarded-Prefix': '/store/' })).json();
  expect(url).toBe(`${node.url}/store/l/${id}`);
  expect((await share(target, { 'X-Forwarded-Prefix': '@elsewhere' })).status).toBe(400);
});

test('a link with a file name serves that name, and its type if the content has none', async () => {
  await fetch(`${node.url}/v1/pieces/${KEY}`, { method: 'PUT', body: Buffer.from('cells') });
  const { url } = await (await share({ piece: KEY, filename: 'Q4 "é".xlsx' })).json();
  const { headers } = await fetch(url);
  expect(headers.get('content-disposition')).toBe("inline; filename*=UTF-8''Q4%20%22%C3%A9%22.xlsx");
  expect(headers.get('content-type')).toContain('spreadsheetml');
  expect((await share({ piece: KEY, filename: '\ud800' })).status).toBe(400);
});

test('links are listed with their targets, until they are revoked', async () => {
  const { id, url } = await (await share({ url: 'http://127.0.0.1/listed' })).json();
  const list = async () => (await (await fetch(`${node.url}/v1/links`)).json()).items;
  expect(await list()).toContainEqual(
    expect.objectContaining({ id, url, expires: null, target: { url: 'http://127.0.0.1/listed' } }),
  );
  await fetch(`${node.url}/v1/links/${id}`, { method: 'DELETE' });
  expect(await list()).not.toContainEqual(expect.objectContaining({ id }));
});

// What is stored and served is what the client meant: its checksums hold, and its headers come back.

import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Client } from '../../../../cli/client/client.js';
import { CHUNK_BYTES } from '../../../../node/replication/limits.js';
import { eventually } from '../../../support/eventually.js';
import { answerOf, sha256 } from '../checked-client.js';
import { sharedNode } from '../test-node.js';

const node = sharedNode();
const freshPath = () => `/v1/objects/${randomBytes(8).toString('hex')}`;

/** The catalogues of CRCs give each one's value for these bytes. */
const BODY = '123456789';
const [CRC32, CRC32C] = ['cbf43926', 'e3069283'].map((hex) => Buffer.from(hex, 'hex').toString('base64'));
const digest = (algorithm: string, body: string | Buffer = BODY) =>
  createHash(algorithm).update(body).digest('base64');

function putWithTrailers(path: string, body: string, trailers: Record<string, string>, announced?: string) {
  const headers = { 'transfer-encoding': 'chunked', ...(announced && { trailer: announced }) };
  const request = node.open('PUT', path, { headers });
  request.write(body.slice(0, 4));
  request.addTrailers(trailers);
  return answerOf(request.end(body.slice(4)));
}

describe('a checksum', () => {
  test.each([
    ['Content-MD5', digest('md5')],
    ['Content-Digest', `sha-256=:${digest('sha256')}:`],
    ['Content-Digest', `unixsum=:AAA=:, sha-512=:${digest('sha512')}:`],
    ['Repr-Digest', `crc32c=:${CRC32C}:`],
    ['Digest', `SHA=${digest('sha1')},MD5=${digest('md5')}`],
    ['Digest', 'crc32c=e3069283'],
    ['x-amz-checksum-crc32', CRC32!],
    ['x-amz-checksum-crc32c', CRC32C!],
    ['x-amz-checksum-sha1', digest('sha1')],
    ['x-amz-checksum-sha256', digest('sha256')],
    ['x-amz-content-sha256', sha256(BODY)],
    ['x-goog-hash', `crc32c=${CRC32C}`],
  ])('in %s lets only its own body in, as a header and as a trailer (%#)', async (name, value) => {
    const [path, headers] = [freshPath(), { [name]: value }];
    const refusal = { status: 400, detail: expect.stringContaining('does not match') };
    for (const body of ['123456780', '']) {
      expect(await node.ask('PUT', path, { body, headers })).toMatchObject(refusal);
    }
    expect(await putWithTrailers(path, '123456780', headers, name)).toMatchObject(refusal);
    expect(await node.status('GET', path)).toBe(404);
    expect(await node.status('PUT', path, { body: BODY, headers })).toBe(201);
    expect((await putWithTrailers(path, BODY, headers, name)).status).toBe(201);
  });

  test('that fails after many chunks leaves no bytes, and a piece that is put again is checked too', async () => {
    const body = randomBytes(3 * CHUNK_BYTES);
    const path = `/v1/pieces/${sha256(body)}`;
    const put = (md5: string) => node.status('PUT', path, { body, headers: { 'content-md5': md5 } });
    const before = node.writer.blobs.space().liveBytes;
    expect([await put(digest('md5')), await node.status('GET', path)]).toEqual([400, 404]);
    await eventually(() => expect(node.writer.blobs.space().liveBytes).toBe(before));
    expect([await put(digest('md5', body)), await put(digest('md5'))]).toEqual([201, 400]);
  });

  test('in a trailer must be announced, and one that is announced must come', async () => {
    const path = freshPath();
    const unannounced = await putWithTrailers(path, BODY, { 'content-md5': digest('md5') });
    expect(unannounced).toMatchObject({ status: 400, detail: expect.stringContaining('Trailer header') });
    const missing = await putWithTrailers(path, BODY, {}, 'Content-MD5');
    expect(missing).toMatchObject({ status: 400, detail: expect.stringContaining('did not come') });
    expect(await node.status('GET', path)).toBe(404);
  });

  test('is not read into headers that only look like one', async () => {
    const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', 'x-amz-checksum-type': 'FULL_OBJECT' };
    expect(await node.status('PUT', freshPath(), { body: BODY, headers })).toBe(201);
  });
});

test.each([
  [{ 'content-md5': '' }, '16 bytes in base64'],
  [{ 'content-md5': createHash('md5').update(BODY).digest('hex') }, '16 bytes in base64'],
  [{ 'content-md5': `!${digest('md5')}` }, '16 bytes in base64'],
  [{ 'content-md5': [digest('md5'), digest('md5', 'other')] }, 'does not match'],
  [{ 'content-digest': `sha-256=${digest('sha256')}` }, 'sha-256=:BASE64:'],
  [{ 'content-digest': `sha-256=:${digest('sha256')}:, md5=:${digest('md5', '')}:` }, 'does not match'],
  [{ 'repr-digest': 'unixsum=:AAA=:' }, 'no algorithm that can be checked'],
  [{ digest: 'sha-256' }, 'sha-256=BASE64'],
  [{ 'x-amz-checksum-crc64nvme': 'AAAAAAAAAAA=' }, 'cannot be checked'],
  [{ 'x-amz-content-sha256': 'STREAMING-UNSIGNED-PAYLOAD-TRAILER' }, '32 bytes in hex'],
  [{ 'content-encoding': 'gzip, aws-chunked' }, 'aws-chunked'],
  [{ 'transfer-encoding': 'gzip, chunked' }, 'Transfer-Encoding'],
  [{ 'content-range': 'bytes 0-8/20' }, 'Content-Range'],
  [{ 'content-language': 'x'.repeat(256) }, 'at most 255'],
  [{ 'cache-control': '\u00e9' }, 'ASCII'],
  [{ 'content-disposition': 'x'.repeat(1025) }, 'at most 1024'],
])('a PUT whose headers cannot be honoured stores nothing, and says why (%#)', async (headers, reason) => {
  const path = freshPath();
  const answer = await node.ask('PUT', path, { body: BODY, headers: headers as Record<string, string> });
  expect(answer).toMatchObject({ status: 400, detail: expect.stringContaining(reason) });
  expect(await node.status('GET', path)).toBe(404);
});

describe('the headers that describe content', () => {
  const body = gzipSync('hello');
  const headers = {
    'content-type': 'text/plain',
    'content-encoding': 'gzip',
    'content-language': 'de, en',
    'content-disposition': `attachment; filename="${Buffer.from('gr\u00fc\u00df.txt').toString('latin1')}"`,
    'cache-control': 'max-age=60',
    expires: 'Thu, 01 Jan 1998 00:00:00 GMT',
  };

  test.each([
    ['/v1/objects/described', { object: 'described' }],
    [`/v1/pieces/${sha256(body)}`, { piece: sha256(body) }],
  ])('are served with %s, whole, in part and through a link', async (path, json) => {
    // Chunked, because Node's client garbles the file name of a request that has a length.
    const request = node.open('PUT', path, { headers });
    request.write(body);
    await answerOf(request.end());
    const link = `/l/${(await node.ask('POST', '/v1/links', { json })).json.id}`;
    for (const [where, expected] of [
      [path, headers],
      [link, { ...headers, 'cache-control': 'no-store' }],
    ] as const) {
      expect(await node.ask('GET', where)).toMatchObject({ bytes: body, headers: expected });
      expect(await node.ask('HEAD', where)).toMatchObject({ status: 200, headers: expected });
      const part = await node.ask('GET', where, { headers: { range: 'bytes=1-2' } });
      expect(part).toMatchObject({ status: 206, bytes: body.subarray(1, 3), headers: expected });
      const unchanged = await node.ask('GET', where, { headers: { 'if-none-match': '*' } });
      expect(unchanged).toMatchObject({
        status: 304,
        headers: { 'cache-control': expected['cache-control'] },
      });
      expect(await (await fetch(node.url + where)).text()).toBe('hello');
    }
  });

  test('belong to one version, and come back with it', async () => {
    const path = freshPath();
    const { version } = (await node.ask('PUT', path, { body, headers: { 'content-encoding': 'gzip' } })).json;
    await node.ask('PUT', path, { body: 'plain' });
    expect((await node.ask('GET', path)).headers).not.toHaveProperty('content-encoding');
    await node.ask('POST', `${path}?revert=${version}`);
    expect((await node.ask('GET', path)).headers['content-encoding']).toBe('gzip');
  });

  test('are all of the metadata that is served', async () => {
    const metadata = { contentId: 'internal', restore: 'internal', '.own': 'internal' };
    await node.writer.coordinator.putObject('marked', Readable.from([body]), { metadata });
    for (const path of ['/v1/objects/marked', '/v1/objects/marked?versions', '/v1/objects?prefix=marked']) {
      const { status, headers, text } = await node.ask('GET', path);
      expect([status, JSON.stringify(headers) + text]).toEqual([
        200,
        expect.not.stringContaining('internal'),
      ]);
    }
  });

  test('do not make the client decode what it gets', async () => {
    const client = new Client({ url: node.url });
    await client.putObject('encoded', body, { contentEncoding: 'gzip' });
    const download = await client.getObject('encoded');
    expect(download).toMatchObject({ contentEncoding: 'gzip', size: body.length, sha256: sha256(body) });
    expect(await buffer(download.body)).toEqual(body);
    client.close();
  });
});

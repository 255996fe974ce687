import { createHash, createHmac } from 'node:crypto';
import { GetObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { beforeAll, describe, expect, it } from 'vitest';
import { Random } from '../../../../support/random.js';
import { clientOf, failureOf, send, sharedS3, signerOf } from '../s3-node.js';

const t = sharedS3();
let Bucket: string;
beforeAll(async () => void (Bucket = await t.bucket()));

const sha256 = (text: string) => createHash('sha256').update(text).digest('hex');
const signV2 = (text: string) =>
  createHmac('sha1', t.credentials.secretAccessKey).update(text).digest('base64');
const sendTo = (url: string, method: string, sending = {}) =>
  send(url, method, url.slice(t.node.s3Url.length), sending);

describe('in headers', () => {
  it('takes any region, and refuses a wrong secret or an old request', async () => {
    await clientOf(t.node.s3Url, t.credentials, { region: 'garage' }).listBuckets();
    const wrong = clientOf(t.node.s3Url, { ...t.credentials, secretAccessKey: 'wrong' });
    expect(await failureOf(wrong.listBuckets())).toBe('SignatureDoesNotMatch');
    const { host, hostname } = new URL(t.node.s3Url);
    const request = { method: 'GET', protocol: 'http:', hostname, path: '/', headers: { host } };
    const { headers } = await signerOf(t.credentials).sign(request, {
      signingDate: new Date(Date.now() - 16 * 60_000),
    });
    expect((await send(t.node.s3Url, 'GET', '/', { headers })).code).toBe('RequestTimeTooSkewed');
  });

  it('signs a repeated header with its values joined by a comma', async () => {
    const headers = await t.sign('PUT', `/${Bucket}/repeat`, { headers: { 'x-amz-meta-a': '1,2' } });
    const repeated = { ...headers, 'x-amz-meta-a': ['1', '2'] as never };
    expect((await send(t.node.s3Url, 'PUT', `/${Bucket}/repeat`, { headers: repeated })).status).toBe(200);
  });

  it('refuses a list of signed headers that names one twice, which would multiply the text to sign', async () => {
    const headers = await t.sign('GET', '/');
    headers.authorization = headers.authorization!.replace('=host;', '=host;host;');
    expect((await send(t.node.s3Url, 'GET', '/', { headers })).text).toContain('only once');
  });

  it('agrees with the SDK on random requests, and refuses each once a signed header is changed', async () => {
    const random = new Random(1);
    const textOf = (alphabet: string) =>
      [...random.bytes(8)].map((byte) => [...alphabet][byte % [...alphabet].length]).join('');
    for (let round = 0; round < 40; round++) {
      const path = `/${Bucket}/${encodeURIComponent(textOf("a/.+ %é&=?*'😀"))}`;
      const query = { [textOf('ab-.+ é')]: textOf('a=&+ /~*é'), a: '', 'a-b': '1' };
      const headers = await t.sign('GET', path, { query, headers: { 'x-amz-meta-a': textOf('ab  ,;"') } });
      const ask = (changes: object) =>
        send(t.node.s3Url, 'GET', `${path}?${new URLSearchParams(query)}`, {
          headers: { ...headers, ...changes },
        });
      expect((await ask({})).code).toBe('NoSuchKey');
      const name = ['authorization', 'x-amz-date', 'x-amz-content-sha256', 'x-amz-meta-a'][round % 4]!;
      const at = random.bytes(1)[0]! % headers[name]!.length;
      const changed = `${headers[name]!.slice(0, at)}!${headers[name]!.slice(at + 1)}`;
      expect([400, 403], changed).toContain((await ask({ [name]: changed })).status);
    }
  });
});

describe('presigned URLs', () => {
  it("take a body although the SDK signed an empty one's CRC, and the metadata in the query", async () => {
    const url = await getSignedUrl(t.s3, new PutObjectCommand({ Bucket, Key: 'up', Metadata: { a: 'b' } }));
    expect((await sendTo(url, 'PUT', { body: 'uploaded' })).status).toBe(200);
    const get = new GetObjectCommand({
      Bucket,
      Key: 'up',
      ResponseContentDisposition: 'attachment; filename="é\r\n"',
    });
    expect((await sendTo(await getSignedUrl(t.s3, get), 'GET')).code).toBe('InvalidArgument');
    get.input.ResponseContentDisposition = 'attachment';
    expect(await sendTo(await getSignedUrl(t.s3, get), 'GET')).toMatchObject({
      text: 'uploaded',
      headers: { 'x-amz-meta-a': 'b', 'content-disposition': 'attachment' },
    });
  });

  it('cannot be turned into a copy, or used after they expire', async () => {
    const command = new PutObjectCommand({ Bucket, Key: 'up' });
    const headers = { 'x-amz-copy-source': `${Bucket}/secret` };
    expect((await sendTo(await getSignedUrl(t.s3, command), 'PUT', { headers })).code).toBe('AccessDenied');
    const old = await getSignedUrl(t.s3, command, { signingDate: new Date(Date.now() - 5000), expiresIn: 2 });
    expect((await sendTo(old, 'PUT')).code).toBe('AccessDenied');
  });

  it('keep to a signed hash of the body, whatever their holder adds', async () => {
    const path = `/${Bucket}/hashed`;
    const { host, hostname } = new URL(t.node.s3Url);
    const md5 = (text: string) => createHash('md5').update(text).digest('base64');
    const { query } = await signerOf(t.credentials).presign({
      method: 'PUT',
      protocol: 'http:',
      hostname,
      path,
      query: { 'Content-MD5': md5('agreed') },
      headers: {
        host,
        'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
        'X-Amz-Content-Sha256': 'UNSIGNED-PAYLOAD',
      },
    });
    const v4 = `${path}?${new URLSearchParams(query as Record<string, string>)}`;
    const other = { body: 'other', headers: { 'content-md5': md5('other') } };
    expect.soft((await send(t.node.s3Url, 'PUT', v4, other)).code).toBe('BadDigest');

    const Expires = `${Math.floor(Date.now() / 1000) + 60}`;
    const Signature = signV2(`PUT\n\n\n${Expires}\nx-amz-content-sha256:${sha256('agreed')}\n${path}`);
    const v2 = `${path}?${new URLSearchParams({ AWSAccessKeyId: t.credentials.accessKeyId, Expires, Signature })}`;
    const headers = { 'x-amz-content-sha256': sha256('agreed') };
    const unsigned = `${v2}&x-amz-content-sha256=UNSIGNED-PAYLOAD`;
    expect((await send(t.node.s3Url, 'PUT', unsigned, { headers, body: 'other' })).status).toBe(403);
    expect((await send(t.node.s3Url, 'PUT', v2, { headers, body: 'agreed' })).status).toBe(200);
  });

  it('work in version 2, for the one operation that was signed', async () => {
    const [path, Expires] = [`/${Bucket}/v2%20key`, `${Math.floor(Date.now() / 1000) + 60}`];
    const Signature = signV2(`PUT\n\n\n${Expires}\n${path}`);
    const target = `${path}?${new URLSearchParams({ AWSAccessKeyId: t.credentials.accessKeyId, Expires, Signature })}`;
    expect((await send(t.node.s3Url, 'PUT', target, { body: 'two' })).status).toBe(200);
    for (const more of ['legal-hold', 'x-amz-acl=public-read', 'X-Amz-Copy-Source=a/b']) {
      expect((await send(t.node.s3Url, 'PUT', `${target}&${more}`)).code).toBe('SignatureDoesNotMatch');
    }
    expect(await t.read(Bucket, 'v2 key')).toBe('two');
  });
});

describe('signed chunks', () => {
  async function put(Key: string, trailer: string, alter = (body: string) => body) {
    const mode = `STREAMING-AWS4-HMAC-SHA256-PAYLOAD${trailer && '-TRAILER'}`;
    const headers = await t.sign('PUT', `/${Bucket}/${Key}`, {
      headers: {
        'x-amz-content-sha256': mode,
        'x-amz-decoded-content-length': '9',
        ...(trailer && { 'x-amz-trailer': trailer.split(':')[0]! }),
      },
    });
    const time = headers['x-amz-date']!;
    const signingDate = new Date(time.replace(/(....)(..)(..)T(..)(..)/, '$1-$2-$3T$4:$5:'));
    let signature = headers.authorization!.slice(-64);
    const next = async (kind: string, hashes: string) => {
      const text = `AWS4-HMAC-SHA256-${kind}\n${time}\n${time.slice(0, 8)}/us-east-1/s3/aws4_request\n${signature}\n${hashes}`;
      return (signature = await signerOf(t.credentials).sign(text, { signingDate }));
    };
    let body = '';
    for (const chunk of ['12345', '6789', '']) {
      body += `${chunk.length};chunk-signature=${await next('PAYLOAD', `${sha256('')}\n${sha256(chunk)}`)}\r\n`;
      if (chunk) body += `${chunk}\r\n`;
    }
    if (trailer)
      body += `${trailer}\n\r\nx-amz-trailer-signature:${await next('TRAILER', sha256(`${trailer}\n`))}\r\n`;
    const { code, status } = await send(t.node.s3Url, 'PUT', `/${Bucket}/${Key}`, {
      headers,
      body: alter(`${body}\r\n`),
    });
    return code ?? status;
  }

  it.each(['', 'x-amz-checksum-crc64nvme:rosUhgp5mIg='])(
    'are stored without their framing, with the trailer "%s"',
    async (trailer) => {
      expect(await put('chunks', trailer)).toBe(200);
      expect(await t.read(Bucket, 'chunks')).toBe('123456789');
    },
  );

  it('store nothing if a byte, the end or the trailer is wrong', async () => {
    const trailer = 'x-amz-checksum-crc32:y/Q5Jg==';
    expect(await put('bad', '', (body) => body.replace('\n6789', '\n6780'))).toBe('SignatureDoesNotMatch');
    expect(await put('bad', '', (body) => body.slice(0, body.lastIndexOf('0;')))).toBe('IncompleteBody');
    expect(await put('bad', trailer, (body) => body.replace('y/Q5', 'z/Q5'))).toBe('SignatureDoesNotMatch');
    expect(await put('bad', trailer.replace('y/Q5', 'z/Q5'))).toBe('BadDigest');
    expect(await failureOf(t.read(Bucket, 'bad'))).toBe('NoSuchKey');
  });
});

describe('forms', () => {
  interface FormSending {
    headers?: Record<string, string>;
    alter?: (body: string) => string | Buffer;
  }

  async function post(
    version: 2 | 4,
    given: Record<string, string>,
    file: string,
    sending: FormSending = {},
  ) {
    const { alter = (body) => body } = sending;
    const { accessKeyId } = t.credentials;
    const date = new Date().toISOString().slice(0, 10).replaceAll('-', '');
    const v4 = {
      'x-amz-algorithm': 'AWS4-HMAC-SHA256',
      'x-amz-credential': `${accessKeyId}/${date}/us-east-1/s3/aws4_request`,
    };
    const conditions = [
      { bucket: Bucket },
      ['starts-with', '$key', 'form/'],
      ['content-length-range', 1, 8],
      version === 4 ? v4 : {},
    ];
    const policy = btoa(JSON.stringify({ expiration: new Date(Date.now() + 60_000), conditions }));
    const signed =
      version === 4
        ? { ...v4, 'x-amz-signature': await signerOf(t.credentials).sign(policy) }
        : { AWSAccessKeyId: accessKeyId, signature: signV2(policy) };
    const form = new FormData();
    for (const [name, value] of Object.entries({ key: 'form/${filename}', policy, ...signed, ...given }))
      form.set(name, value);
    form.set('file', new Blob([file]), `v${version}.txt`);
    const encoded = new Response(form);
    const headers = { 'content-type': encoded.headers.get('content-type')!, ...sending.headers };
    const body = await encoded.text();
    const { code, status } = await send(t.node.s3Url, 'POST', `/${Bucket}`, {
      headers,
      body: alter(body),
    });
    return code ?? status;
  }

  it.each([2, 4] as const)(
    'store a file that the policy allows, and no other, in version %i',
    async (version) => {
      expect(await post(version, {}, 'posted')).toBe(204);
      expect(await post(version, { key: 'elsewhere' }, 'x')).toBe('AccessDenied');
      expect(await post(version, { 'x-amz-meta-extra': '1' }, 'x')).toBe('AccessDenied');
      expect(await post(version, { policy: btoa('{}') }, 'x')).toBe('SignatureDoesNotMatch');
      expect(await post(version, {}, 'far too large')).toBe('EntityTooLarge');
      expect(await post(version, {}, '')).toBe('EntityTooSmall');
      expect(await post(version, {}, 'cut off', { alter: (body) => body.slice(0, -45) })).toBe(
        'MalformedPOSTRequest',
      );
      expect(await post(version, { 'x-ignore-a': 'x'.repeat(30_000) }, 'x')).toBe(
        'MaxPostPreDataLengthExceededError',
      );
      expect(await t.read(Bucket, `form/v${version}.txt`)).toBe('posted');
    },
  );

  it('are refused with a condition or a lock in a header, which they would not honour', async () => {
    for (const headers of [{ 'if-none-match': '*' }, { 'x-amz-object-lock-legal-hold': 'ON' }]) {
      expect.soft(await post(4, {}, 'x', { headers })).toBe('NotImplemented');
    }
  });

  it('are refused with a key that is not valid Unicode', async () => {
    const key = Buffer.from('form/\ud800', 'utf16le').toString('latin1');
    const part = `\r\nContent-Type: text/plain; charset=utf-16le\r\n\r\n${key}`;
    const alter = (body: string) => Buffer.from(body.replace('\r\n\r\nform/here', part), 'latin1');
    expect(await post(4, { key: 'form/here' }, 'x', { alter })).toBe('InvalidArgument');
  });
});

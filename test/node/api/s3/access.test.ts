import { once } from 'node:events';
import { request } from 'node:http';
import { Agent } from 'node:https';
import { Readable } from 'node:stream';
import { describe, expect, it, onTestFinished } from 'vitest';
import { AccessControl } from '../../../../node/api/security/access-control.js';
import { Certificates } from '../../../../node/api/security/certificates.js';
import { Tokens } from '../../../../node/api/security/tokens.js';
import { piecestore } from '../../../cli/run-command.js';
import { eventually } from '../../../support/eventually.js';
import { Authority } from '../security/certificates.js';
import { ownNode } from '../test-node.js';
import { clientOf, failureOf, send, sharedS3, signerOf, testCipher } from './s3-node.js';

const t = sharedS3();
const Key = 'key';

function configure(settings: object) {
  onTestFinished(() => t.node.configureS3(undefined));
  return t.node.configureS3({ enabled: true, allowPublic: false, ...settings });
}

describe('keys', () => {
  it('reach only their buckets, also as the source of a copy, and only read if so limited', async () => {
    const [mine, other] = [await t.bucket(), await t.bucket()];
    await t.s3.putObject({ Bucket: other, Key, Body: 'private' });
    const app = await t.client({ buckets: [mine] });
    await app.putObject({ Bucket: mine, Key, Body: 'x' });
    expect((await app.listBuckets()).Buckets).toMatchObject([{ Name: mine }]);
    const reader = await t.client({ buckets: [mine], readOnly: true });
    await reader.headObject({ Bucket: mine, Key });
    const maker = await t.client({ createBuckets: 'team-' });
    await maker.createBucket({ Bucket: 'team-a' });
    const refused = [
      app.getObject({ Bucket: other, Key }),
      app.copyObject({ Bucket: mine, Key, CopySource: `${other}/${Key}` }),
      app.createBucket({ Bucket: 'another' }),
      reader.putObject({ Bucket: mine, Key, Body: 'y' }),
      reader.deleteObjects({ Bucket: mine, Delete: { Objects: [{ Key }] } }),
      maker.createBucket({ Bucket: 'elsewhere' }),
      maker.listObjectsV2({ Bucket: mine }),
    ];
    expect(await Promise.all(refused.map(failureOf))).toEqual(refused.map(() => 'AccessDenied'));
    expect(await failureOf(t.s3.createBucket({ Bucket: 'team-a' }))).toBe('BucketAlreadyExists');
  });

  it('stop working when revoked, also for a put that is under way', async () => {
    const Bucket = await t.bucket();
    const credentials = await t.key({ buckets: [Bucket] }, 'doomed');
    const { host, hostname, port } = new URL(t.node.s3Url);
    const path = `/${Bucket}/${Key}`;
    const unsigned = { host, expect: '100-continue', 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD' };
    const { headers } = await signerOf(credentials).sign({
      method: 'PUT',
      protocol: 'http:',
      hostname,
      path,
      headers: unsigned,
    });
    const put = request({ method: 'PUT', hostname, port, path, headers, agent: false });
    await once(put, 'continue');
    expect((await t.admin('DELETE', '/v1/keys/doomed')).status).toBe(204);
    const [response] = await once(put.end('late'), 'response');
    expect(response.resume().statusCode).toBe(403);
    expect(await failureOf(t.read(Bucket, Key))).toBe('NoSuchKey');
    expect(await failureOf(clientOf(t.node.s3Url, credentials).listBuckets())).toBe('InvalidAccessKeyId');
  });

  it('are replaced only by whoever manages them, and are listed without their secrets', async () => {
    const old = await t.key({ managedBy: 'a' }, 'managed');
    expect((await t.admin('PUT', '/v1/keys/managed', { managedBy: 'b' })).status).toBe(409);
    expect((await t.admin('PUT', '/v1/keys/main', {})).status).toBe(409);
    expect((await t.admin('DELETE', '/v1/keys/managed?managedBy=b')).status).toBe(409);
    const fresh = await t.key({ managedBy: 'a' }, 'managed');
    await clientOf(t.node.s3Url, fresh).listBuckets();
    expect(await failureOf(clientOf(t.node.s3Url, old).listBuckets())).not.toBe('it succeeded');
    const { text } = await t.admin('GET', '/v1/keys');
    expect(JSON.parse(text).items).toContainEqual(
      expect.objectContaining({ name: 'managed', managedBy: 'a' }),
    );
    const { items, next } = JSON.parse((await t.admin('GET', '/v1/keys?limit=1&after=main')).text);
    expect([items, next]).toMatchObject([[{ name: 'managed' }], undefined]);
    expect(text).not.toMatch(/secret/i);
  });
});

describe('buckets', () => {
  it('are made over existing objects only by an admin who adopts them, and changed only by their manager', async () => {
    await t.node.ask('PUT', '/v1/objects/folder/file', { body: 'theirs' });
    expect(await failureOf(t.s3.createBucket({ Bucket: 'folder' }))).toBe('BucketAlreadyExists');
    const put = async (body: object) => (await t.admin('PUT', '/v1/buckets/folder', body)).status;
    expect(await put({ managedBy: 'a' })).toBe(409);
    expect(await put({ managedBy: 'a', adopt: true })).toBe(201);
    expect(await put({ managedBy: 'a', versioning: true, quotaBytes: 5 })).toBe(200);
    expect([await put({ managedBy: 'b', adopt: true }), await put({}), await put({ adopt: true })]).toEqual([
      409, 409, 200,
    ]);
    expect(JSON.parse((await t.admin('GET', '/v1/buckets')).text).items).toContainEqual(
      expect.objectContaining({ name: 'folder', versioning: true, quotaBytes: 5, managedBy: 'a' }),
    );
    const app = await t.client({ buckets: ['folder'] });
    expect(await failureOf(app.putObject({ Bucket: 'folder', Key, Body: 'too much' }))).toBe('QuotaExceeded');
  });

  it('do not give a new owner the uploads that were left when the old bucket was deleted', async () => {
    const Bucket = await t.bucket();
    const { UploadId } = await t.s3.createMultipartUpload({ Bucket, Key });
    const upload = { Bucket, Key, UploadId };
    const { ETag } = await t.s3.uploadPart({ ...upload, PartNumber: 1, Body: 'private' });
    // As if the node had died before it aborted them.
    await t.node.writer.coordinator.buckets.delete(Bucket);
    const next = await t.client({ createBuckets: '' });
    await next.createBucket({ Bucket });
    expect.soft((await next.listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
    expect.soft(await failureOf(next.listParts(upload))).toBe('NoSuchUpload');
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
    expect(await failureOf(next.completeMultipartUpload({ ...upload, MultipartUpload }))).toBe(
      'NoSuchUpload',
    );
  });

  it('keep all their settings at the largest that each may be', async () => {
    const Bucket = await t.bucket();
    const many = <T>(length: number, item: (id: string) => T) =>
      Array.from({ length }, (_, n) => item(`${n}`));
    const Rules = many(100, (ID) => ({
      ID,
      Status: 'Enabled' as const,
      Prefix: 'p'.repeat(500),
      Expiration: { Days: 1 },
    }));
    const CORSRules = many(100, (ID) => ({
      ID,
      AllowedMethods: ['GET'],
      AllowedOrigins: many(2, () => 'o'.repeat(240)),
    }));
    const TagSet = many(50, (Key) => ({ Key, Value: '€'.repeat(256) }));
    await t.s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
    await t.s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules } });
    await t.s3.putBucketTagging({ Bucket, Tagging: { TagSet } });
    expect((await t.s3.getBucketCors({ Bucket })).CORSRules).toEqual(CORSRules);
  });

  it('open to anonymous readers only while the cluster allows it', async () => {
    const Bucket = await t.bucket();
    const anonymous = async (method: string, path: string) =>
      (await send(t.node.s3Url, method, `/${Bucket}${path}`)).status;
    const open = { Bucket, Key: 'open', Body: 'x', ACL: 'public-read' } as const;
    expect(await failureOf(t.s3.putObject(open))).toBe('AccessDenied');
    await configure({ allowPublic: true });
    await t.s3.putObject(open);
    await t.s3.putObject({ Bucket, Key: 'closed', Body: 'x' });
    const reads = () =>
      Promise.all(
        ['/open', '/closed', '/missing', '', '?acl', '?versions'].map((path) => anonymous('GET', path)),
      );
    expect(await reads()).toEqual([200, 403, 403, 403, 403, 403]);
    await t.s3.putBucketAcl({ Bucket, ACL: 'public-read' });
    expect(await reads()).toEqual([200, 403, 404, 200, 403, 403]);
    expect([await anonymous('PUT', '/open'), await anonymous('DELETE', '/open')]).toEqual([403, 403]);
    await configure({ allowPublic: false });
    expect(await reads()).toEqual([403, 403, 403, 403, 403, 403]);
  });

  it('answer a preflight, and mark answers and errors, by their CORS rules', async () => {
    const Bucket = await t.bucket();
    const rule = {
      AllowedOrigins: ['https://*.example'],
      AllowedMethods: ['GET'],
      AllowedHeaders: ['x-amz-*'],
    };
    await t.s3.putBucketCors({ Bucket, CORSConfiguration: { CORSRules: [rule] } });
    const ask = (method: string, origin: string) => {
      const headers = {
        origin,
        'access-control-request-method': 'GET',
        'access-control-request-headers': 'X-Amz-Date',
      };
      return send(t.node.s3Url, method, `/${Bucket}/${Key}`, { headers });
    };
    const allowed = { 'access-control-allow-origin': 'https://app.example' };
    expect(await ask('OPTIONS', 'https://app.example')).toMatchObject({ status: 200, headers: allowed });
    expect(await ask('GET', 'https://app.example')).toMatchObject({ status: 403, headers: allowed });
    expect((await ask('OPTIONS', 'https://app.example.org')).status).toBe(403);
  });

  it('can be named in the Host header', async () => {
    const Bucket = await t.bucket();
    await configure({ domain: 's3.test' });
    await t.signed('PUT', '/a/b', { body: 'hosted', headers: { host: `${Bucket}.s3.test:443` } });
    expect(await t.read(Bucket, 'a/b')).toBe('hosted');
  });
});

describe('the port', () => {
  it('says so when S3 is turned off, or the cluster is not yet upgraded', async () => {
    await configure({ enabled: false });
    expect((await t.signed('GET', '/')).text).toMatch(/NotImplemented.*s3\.enabled/);
    const old = await ownNode({ featureLevel: 1 });
    expect((await send(old.s3Url, 'GET', '/')).text).toMatch(/NotImplemented.*feature level 2/);
  });

  it('takes only so many large documents at a time, and small ones meanwhile', async () => {
    const Bucket = await t.bucket();
    const headers = await t.sign('POST', `/${Bucket}`, {
      query: { delete: '' },
      headers: {
        expect: '100-continue',
        'content-length': `${2 ** 22}`,
        'x-amz-content-sha256': 'UNSIGNED-PAYLOAD',
      },
    });
    const begin = () => {
      const post = request(`${t.node.s3Url}/${Bucket}?delete`, { method: 'POST', headers, agent: false });
      onTestFinished(() => void post.destroy());
      return new Promise<{ post: typeof post; status?: number }>((resolve) => {
        post.on('error', () => undefined).on('continue', () => resolve({ post, status: 100 }));
        post.on('response', ({ statusCode }) => resolve({ post, status: statusCode }));
      });
    };
    const held = await Promise.all(Array.from({ length: 8 }, begin));
    expect(held.map(({ status }) => status)).toEqual(held.map(() => 100));
    expect((await begin()).status).toBe(503);
    await t.s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key }] } });
    held[0]!.post.destroy();
    await eventually(async () => expect((await begin()).status).toBe(100));
  });

  it('serves over TLS, with keys that only the admin token makes', async () => {
    const [authority, certificates, tokens] = [new Authority(), new Certificates(), new Tokens()];
    certificates.replace(authority.issue('127.0.0.1'));
    tokens.replace(['read', 'write', 'cluster']);
    tokens.replaceAdmin('admin');
    const node = await ownNode({ security: new AccessControl(tokens, certificates, testCipher()) });
    const { ca } = authority;
    const create = (token: string) =>
      node.ask('PUT', '/v1/keys/me', { json: { createBuckets: '' }, token, ca });
    expect((await create('write')).status).toBe(403);
    const s3 = clientOf(node.s3Url, (await create('admin')).json, {
      requestHandler: { httpsAgent: new Agent({ ca }) },
    });
    await s3.createBucket({ Bucket: 'secure' });
    await s3.putObject({
      Bucket: 'secure',
      Key,
      Body: Readable.from([Buffer.from('over TLS')]),
      ContentLength: 8,
    });
    expect(await (await s3.getObject({ Bucket: 'secure', Key })).Body!.transformToString()).toBe('over TLS');
  });
});

it('manages keys and buckets with the command', async () => {
  const command = async (...words: string[]) => {
    const { code, stdout, stderr } = await piecestore([...words, '--url', t.node.url]);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  expect(await command('bucket', 'create', 'by-hand', '--quota', '1Ki', '--object-lock')).toMatch(
    /by-hand .* on +on +1(\.0)? KiB/,
  );
  await command('bucket', 'create', 'by-hand', '--quota', 'none');
  expect(await command('bucket', 'ls')).toMatch(/by-hand .* on +on +-/);
  const exports = await command('key', 'create', 'by-hand', '--bucket', 'by-hand', '-o', 'env');
  const [, accessKeyId = '', secretAccessKey = ''] = /KEY_ID=(\w+)\n.*ACCESS_KEY=(\w+)\n/.exec(exports) ?? [];
  const client = clientOf(t.node.s3Url, { accessKeyId, secretAccessKey });
  expect((await client.listBuckets()).Buckets).toMatchObject([{ Name: 'by-hand' }]);
  expect(await command('key', 'ls')).toContain(accessKeyId);
  await command('key', 'rm', 'by-hand');
  expect(await failureOf(client.listBuckets())).toBe('InvalidAccessKeyId');
});

import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { beforeAll, describe, expect, it } from 'vitest';
import { failureOf, sharedS3 } from './s3-node.js';

const t = sharedS3();
let Bucket: string;
beforeAll(async () => void (Bucket = await t.bucket()));

const md5 = (bytes: string | Buffer) => `"${createHash('md5').update(bytes).digest('hex')}"`;

describe('objects', () => {
  it('gives back the bytes, headers and metadata of a put, with its MD5 as the ETag', async () => {
    const described = {
      ContentType: 'text/html',
      CacheControl: 'max-age=9',
      Metadata: { empty: '', a: 'b  c' },
    };
    const put = await t.s3.putObject({ Bucket, Key: 'page', Body: '<script>', ...described });
    expect(put.ETag).toBe(md5('<script>'));
    expect(await t.s3.headObject({ Bucket, Key: 'page' })).toMatchObject({ ...described, ETag: put.ETag });
    expect(await t.signed('GET', `/${Bucket}/page`)).toMatchObject({
      text: '<script>',
      headers: {
        'content-security-policy': expect.stringContaining('sandbox'),
        'x-content-type-options': 'nosniff',
      },
    });
  });

  it('shows the same objects as our own API, whose objects get an ETag that is no MD5', async () => {
    await t.s3.putObject({ Bucket, Key: 'from-s3', Body: 'one' });
    expect((await t.admin('GET', `/v1/objects/${Bucket}/from-s3`)).text).toBe('one');
    const headers = { 'Piecestore-Metadata': 'who=Zo%C3%AB%0D%0Ax:y' };
    await t.node.ask('PUT', `/v1/objects/${Bucket}/native`, { body: 'two', headers });
    const { ETag, Metadata } = await t.s3.headObject({ Bucket, Key: 'native' });
    expect(ETag).not.toMatch(/^"[0-9a-f]{32}"$/);
    expect(Metadata).toEqual({ who: `=?UTF-8?B?${Buffer.from('Zoë\r\nx:y').toString('base64')}?=` });
    await t.s3.putObject({ Bucket, Key: 'native', Body: 'three', IfMatch: ETag });
  });

  it.each(['a//b', '../up', './here', '/lead', 'a+b c', '100%', 'é?#&', 'folder/', 'k'.repeat(1024)])(
    'keeps the key of case %# as it is',
    async (key) => {
      const path = `/${Bucket}/${encodeURIComponent(key).replaceAll('%2F', '/')}`;
      expect((await t.signed('PUT', path, { body: key })).status).toBe(200);
      expect((await t.signed('GET', path)).text).toBe(key);
      expect((await t.s3.listObjectsV2({ Bucket, Prefix: key })).Contents![0]!.Key).toBe(key);
    },
  );

  it('refuses a key or metadata beyond the limit', async () => {
    expect(await failureOf(t.s3.putObject({ Bucket, Key: 'é'.repeat(513), Body: 'x' }))).toBe(
      'KeyTooLongError',
    );
    const Metadata = { a: 'x'.repeat(2048) };
    expect(await failureOf(t.s3.putObject({ Bucket, Key: 'k', Body: 'x', Metadata }))).toBe(
      'MetadataTooLarge',
    );
  });

  it.each(['CRC32', 'CRC32C', 'SHA1', 'SHA256'] as const)(
    'checks a streamed body by its trailing %s, and gives that back only for the whole object',
    async (ChecksumAlgorithm) => {
      const [Key, bytes] = [ChecksumAlgorithm, randomBytes(300_000)];
      const field = `Checksum${ChecksumAlgorithm}` as const;
      const Body = Readable.from([bytes]);
      const put = await t.s3.putObject({ Bucket, Key, Body, ContentLength: bytes.length, ChecksumAlgorithm });
      const got = await t.s3.getObject({ Bucket, Key, ChecksumMode: 'ENABLED' });
      expect(bytes.equals(await got.Body!.transformToByteArray())).toBe(true);
      expect([got[field], got.ContentEncoding, got.ETag]).toEqual([
        put[field] ?? 'none',
        undefined,
        md5(bytes),
      ]);
      const part = await t.s3.getObject({ Bucket, Key, Range: 'bytes=-5', ChecksumMode: 'ENABLED' });
      expect(bytes.subarray(-5).equals(await part.Body!.transformToByteArray())).toBe(true);
      expect(part[field]).toBeUndefined();
    },
  );

  it.each([
    ['content-md5', 'rL0Y20xC+Fzt72VPzMSk2A==', 'BadDigest'],
    ['content-md5', 'short', 'InvalidDigest'],
    ['x-amz-checksum-crc32', 'AAAAAA==', 'BadDigest'],
    ['x-amz-checksum-crc64nvme', 'AAAAAAAAAAA=', 'BadDigest'],
    ['x-amz-checksum-sha256', 'bad', 'BadDigest'],
    ['x-amz-checksum-unknown', 'AAAA', 'InvalidRequest'],
    ['x-amz-content-sha256', '0'.repeat(64), 'XAmzContentSHA256Mismatch'],
    ['x-amz-decoded-content-length', '999999', 'IncompleteBody'],
    ['x-amz-trailer', 'x-amz-checksum-crc32', 'MalformedTrailerError'],
    ['x-amz-server-side-encryption', 'AES256', 'NotImplemented'],
    ['x-amz-server-side-encryption-customer-key', 'secret', 'NotImplemented'],
    ['x-amz-grant-read', 'id=someone', 'NotImplemented'],
    ['x-amz-object-lock-event-hold', 'ON', 'NotImplemented'],
    ['x-amz-write-offset-bytes', '4', 'NotImplemented'],
    ['x-amz-acl', 'public-read-write', 'NotImplemented'],
    ['x-amz-storage-class', 'GLACIER', 'InvalidStorageClass'],
    ['x-amz-object-lock-legal-hold', 'ON', 'InvalidRequest'],
  ])('stores nothing with %s: %s', async (name, value, code) => {
    await t.s3.putObject({ Bucket, Key: 'kept', Body: 'kept' });
    for (const body of ['small', Buffer.alloc(600_000)]) {
      const headers = { [name]: value, connection: 'keep-alive' };
      expect((await t.signed('PUT', `/${Bucket}/kept`, { body, headers })).code).toBe(code);
    }
    expect(await t.read(Bucket, 'kept')).toBe('kept');
  });

  it('never takes an unknown subresource for a put or a delete', async () => {
    await t.s3.putObject({ Bucket, Key: 'safe', Body: 'safe' });
    for (const name of ['policy', 'renameObject', 'invented', 'uploads', 'partNumber']) {
      for (const [method, path] of [
        ['PUT', '/safe'],
        ['DELETE', '/safe'],
        ['DELETE', ''],
      ] as const) {
        expect((await t.signed(method, `/${Bucket}${path}`, { query: { [name]: '' } })).status).toBe(501);
      }
    }
    expect((await t.signed('GET', `/${Bucket}/safe`, { query: { torrent: '' } })).status).toBe(501);
    expect((await t.signed('GET', `/${Bucket}/safe`, { query: { cacheBuster: '1' } })).text).toBe('safe');
  });

  it('does not give an object to a client that asked for its annotations', async () => {
    await t.s3.putObject({ Bucket, Key: 'plain', Body: 'content' });
    const query = { annotation: '', annotationName: 'a' };
    expect((await t.signed('GET', `/${Bucket}/plain`, { query })).status).toBe(501);
  });

  it.each([
    ['x-amz-copy-source-range', 'bytes=0-1', 'InvalidRequest'],
    ['x-amz-source-expected-bucket-owner', 'someone', 'AccessDenied'],
  ])('does not ignore %s in a copy', async (name, value, code) => {
    await t.s3.putObject({ Bucket, Key: 'whole', Body: 'whole' });
    const headers = { 'x-amz-copy-source': `${Bucket}/whole`, [name]: value };
    expect((await t.signed('PUT', `/${Bucket}/uncopied`, { headers })).code).toBe(code);
  });

  it('answers conditional reads by the ETag and by the second that a listing shows', async () => {
    const { ETag } = await t.s3.putObject({ Bucket, Key: 'read', Body: 'x' });
    const { LastModified } = (await t.s3.listObjectsV2({ Bucket, Prefix: 'read' })).Contents![0]!;
    const get = (options: object) => failureOf(t.read(Bucket, 'read', options));
    expect(await get({ IfNoneMatch: ETag })).toBe(304);
    expect(await get({ IfModifiedSince: LastModified })).toBe(304);
    expect(await get({ IfMatch: 'other' })).toBe('PreconditionFailed');
    expect(await get({ IfMatch: ETag, IfUnmodifiedSince: new Date(0) })).toBe('it succeeded');
    expect(await get({ Range: 'bytes=5-' })).toBe('InvalidRange');
  });

  it('lets exactly one of several racing writers take a lock', async () => {
    const lock = { Bucket, Key: 'lock' };
    const take = () => failureOf(t.s3.putObject({ ...lock, Body: 'mine', IfNoneMatch: '*' }));
    const outcomes = await Promise.all(Array.from({ length: 6 }, take));
    expect(outcomes.sort()).toEqual([...Array(5).fill('PreconditionFailed'), 'it succeeded']);
    expect(await failureOf(t.s3.deleteObject({ ...lock, IfMatch: md5('other') }))).toBe('PreconditionFailed');
    await t.s3.deleteObject({ ...lock, IfMatch: md5('mine') });
    expect(await failureOf(t.s3.putObject({ ...lock, Body: 'x', IfMatch: '*' }))).toBe('NoSuchKey');
  });

  it('copies with the metadata and tags or with new ones, and onto itself only to change them', async () => {
    await t.s3.putObject({ Bucket, Key: 'a+b%', Body: 'bytes', Metadata: { a: '1' }, Tagging: 't=1' });
    const CopySource = `${Bucket}/a+b%25`;
    const copy = await t.s3.copyObject({ Bucket, Key: 'copy', CopySource });
    expect(copy.CopyObjectResult!.ETag).toBe(md5('bytes'));
    expect(await t.s3.headObject({ Bucket, Key: 'copy' })).toMatchObject({
      Metadata: { a: '1' },
      TagCount: 1,
    });
    const self = { Bucket, Key: 'a+b%', CopySource };
    expect(await failureOf(t.s3.copyObject(self))).toBe('InvalidRequest');
    await t.s3.copyObject({ ...self, MetadataDirective: 'REPLACE', Metadata: { b: '2' } });
    expect((await t.s3.headObject(self)).Metadata).toEqual({ b: '2' });
    expect(await t.read(Bucket, 'a+b%')).toBe('bytes');
  });

  it('changes tags without changing the content or its time', async () => {
    const object = { Bucket, Key: 'tagged' };
    await t.s3.putObject({ ...object, Body: 'x' });
    const { LastModified, ETag } = await t.s3.headObject(object);
    const TagSet = [{ Key: '__proto__', Value: '<&>' }];
    await t.s3.putObjectTagging({ ...object, Tagging: { TagSet } });
    expect((await t.s3.getObjectTagging(object)).TagSet).toEqual(TagSet);
    expect(await t.s3.headObject(object)).toMatchObject({ LastModified, ETag });
  });

  it('logs which version an overwrite replaced, and our own API can revert to that', async () => {
    for (const Body of ['good', 'encrypted']) await t.s3.putObject({ Bucket, Key: 'ransomed', Body });
    const [line, ...others] = t.node.log.lines.filter((line) => line.includes('"ransomed"'));
    expect(others).toEqual([]);
    const { replacedVersion } = JSON.parse(line!.replace('s3 access ', ''));
    await t.node.ask('POST', `/v1/objects/${Bucket}/ransomed?revert=${replacedVersion}`);
    expect((await t.s3.headObject({ Bucket, Key: 'ransomed' })).ETag).toBe(md5('good'));
  });

  it('deletes in batches, and logs which key deleted what and no signature', async () => {
    await t.s3.putObject({ Bucket, Key: ' <odd>\n', Body: 'x' });
    const Objects = [{ Key: ' <odd>\n' }, { Key: 'never there' }];
    expect((await t.s3.deleteObjects({ Bucket, Delete: { Objects } })).Deleted).toEqual(Objects);
    expect(await failureOf(t.read(Bucket, ' <odd>\n'))).toBe('NoSuchKey');
    expect(t.node.log.lines).toContainEqual(expect.stringMatching(/DeleteObjects.*"main".*<odd>\\n/));
    expect(t.node.log.lines.join()).not.toMatch(/Signature|Credential/);
    expect(t.node.log.lines.join()).not.toContain(t.credentials.secretAccessKey);
    expect(t.node.s3Recorded).toContain('DeleteObjects 200');
  });
});

describe('listings', () => {
  const keys = ['a', 'a/', 'a/b', 'b/1', 'b/2', 'c+ d', '\uff5e', '\u{1f600}'];
  let Bucket: string;
  beforeAll(async () => {
    Bucket = await t.bucket();
    for (const Key of keys) await t.s3.putObject({ Bucket, Key, Body: 'x' });
  });

  it.each([1, 2, 3])('gives every key and prefix once, in UTF-8 order, in pages of %i', async (MaxKeys) => {
    const [v1, v2]: [unknown[], unknown[]] = [[], []];
    const options = { Bucket, MaxKeys, Delimiter: '/' };
    const namesOf = ({
      Contents = [],
      CommonPrefixes = [],
    }: {
      Contents?: object[];
      CommonPrefixes?: object[];
    }) =>
      [...Contents, ...CommonPrefixes]
        .map(({ Key, Prefix }: { Key?: string; Prefix?: string }) => (Key ?? Prefix)!)
        .sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    for (let page; page?.IsTruncated !== false; v1.push(...namesOf(page))) {
      page = await t.s3.listObjects({ ...options, Marker: page?.NextMarker });
    }
    for (let page; page?.IsTruncated !== false; v2.push(...namesOf(page))) {
      page = await t.s3.listObjectsV2({ ...options, ContinuationToken: page?.NextContinuationToken });
    }
    expect(v1).toEqual(['a', 'a/', 'b/', 'c+ d', '\uff5e', '\u{1f600}']);
    expect(v2).toEqual(v1);
  });

  it('goes on after a key from our own API that is too long for S3', async () => {
    const Bucket = await t.bucket();
    const long = 'a'.repeat(1050);
    for (const key of [long, 'b']) await t.node.ask('PUT', `/v1/objects/${Bucket}/${key}`, { body: 'x' });
    const { NextContinuationToken: ContinuationToken } = await t.s3.listObjectsV2({ Bucket, MaxKeys: 1 });
    const rest = [{ Key: 'b' }];
    expect((await t.s3.listObjectsV2({ Bucket, ContinuationToken })).Contents).toMatchObject(rest);
    expect((await t.s3.listObjects({ Bucket, Marker: long })).Contents).toMatchObject(rest);
    expect((await t.s3.listObjectVersions({ Bucket, KeyMarker: long })).Versions).toMatchObject(rest);
  });

  it('encodes keys when asked to', async () => {
    const page = await t.s3.listObjectsV2({ Bucket, Prefix: 'c+', EncodingType: 'url' });
    expect(page).toMatchObject({ Prefix: 'c%2B', EncodingType: 'url', Contents: [{ Key: 'c%2B%20d' }] });
  });
});

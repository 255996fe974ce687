import { createHash, randomBytes } from 'node:crypto';
import { crc32 } from '@node-rs/crc32';
import { beforeAll, expect, it } from 'vitest';
import { failureOf, sharedS3 } from './s3-node.js';

const t = sharedS3();
let Bucket: string;
beforeAll(async () => void (Bucket = await t.bucket()));

const PARTS = [randomBytes(5 * 2 ** 20), Buffer.from('the end')];
const WHOLE = Buffer.concat(PARTS);
const digest = (algorithm: string, bytes: Buffer) => createHash(algorithm).update(bytes).digest();
const digestOfParts = (algorithm: string) =>
  digest(algorithm, Buffer.concat(PARTS.map((part) => digest(algorithm, part))));

async function upload(
  Key: string,
  bodies: Buffer[],
  options: { ChecksumAlgorithm?: 'SHA256' | 'CRC32' } & object = {},
) {
  const { UploadId } = await t.s3.createMultipartUpload({ Bucket, Key, ...options });
  const Parts = [];
  for (const [index, Body] of bodies.entries()) {
    const PartNumber = 2 * index + 1;
    const { ChecksumAlgorithm } = options;
    const { ETag } = await t.s3.uploadPart({ Bucket, Key, UploadId, PartNumber, Body, ChecksumAlgorithm });
    Parts.push({ PartNumber, ETag });
  }
  return { Bucket, Key, UploadId, MultipartUpload: { Parts } };
}

it('joins parts, with the ETag and composite checksum of S3, and may be completed again', async () => {
  const request = await upload('joined', PARTS, {
    ChecksumAlgorithm: 'SHA256',
    Metadata: { a: 'b' },
  } as object);
  expect((await t.s3.listParts(request)).Parts).toMatchObject(request.MultipartUpload.Parts);
  expect((await t.s3.listMultipartUploads({ Bucket })).Uploads).toMatchObject([
    { UploadId: request.UploadId },
  ]);
  const expected = {
    ETag: `"${digestOfParts('md5').toString('hex')}-2"`,
    ChecksumSHA256: `${digestOfParts('sha256').toString('base64')}-2`,
  };
  expect(await t.s3.completeMultipartUpload(request)).toMatchObject(expected);
  expect(await t.s3.completeMultipartUpload(request)).toMatchObject(expected);
  const got = await t.s3.getObject({ Bucket, Key: 'joined' });
  expect(WHOLE.equals(await got.Body!.transformToByteArray())).toBe(true);
  expect(got.Metadata).toEqual({ a: 'b' });
  const native = await t.node.ask('HEAD', `/v1/objects/${Bucket}/joined`);
  expect(native.headers.etag).toBe(`"${digest('sha256', WHOLE).toString('hex')}"`);
  expect(await t.read(Bucket, 'joined', { PartNumber: 2 })).toBe('the end');
  expect((await t.s3.listMultipartUploads({ Bucket })).Uploads).toBeUndefined();
  const { ObjectParts } = await t.s3.getObjectAttributes({
    Bucket,
    Key: 'joined',
    ObjectAttributes: ['ObjectParts'],
  });
  expect(ObjectParts!.Parts!.map(({ Size }) => Size)).toEqual(PARTS.map(({ length }) => length));
});

it('works out the CRC of the full object from those of its parts, and refuses a wrong one', async () => {
  const request = await upload('crc', PARTS, {
    ChecksumAlgorithm: 'CRC32',
    ChecksumType: 'FULL_OBJECT',
  } as object);
  expect(await failureOf(t.s3.completeMultipartUpload({ ...request, ChecksumCRC32: 'AAAAAA==' }))).toBe(
    'BadDigest',
  );
  const ChecksumCRC32 = Buffer.from(crc32(WHOLE).toString(16).padStart(8, '0'), 'hex').toString('base64');
  expect(await t.s3.completeMultipartUpload({ ...request, ChecksumCRC32 })).toMatchObject({ ChecksumCRC32 });
});

it('refuses a wrong list of parts, and keeps the upload', async () => {
  const request = await upload('wrong', [Buffer.from('a'), Buffer.from('b')]);
  const [first, second] = request.MultipartUpload.Parts;
  const complete = (...Parts: object[]) =>
    failureOf(t.s3.completeMultipartUpload({ ...request, MultipartUpload: { Parts } }));
  expect(await complete(first!, second!)).toBe('EntityTooSmall');
  expect(await complete(second!, first!)).toBe('InvalidPartOrder');
  expect(await complete({ ...first, ETag: second!.ETag })).toBe('InvalidPart');
  expect(await complete({ ...first, PartNumber: 2 })).toBe('InvalidPart');
  expect(await complete()).toBe('MalformedXML');
  expect(await complete(second!)).toBe('it succeeded');
  expect(await t.read(Bucket, 'wrong')).toBe('b');
});

it('takes nothing more for an upload that was aborted', async () => {
  const request = await upload('aborted', [Buffer.from('a')]);
  await t.s3.abortMultipartUpload(request);
  expect(await failureOf(t.s3.uploadPart({ ...request, PartNumber: 1, Body: 'x' }))).toBe('NoSuchUpload');
  expect(await failureOf(t.s3.completeMultipartUpload(request))).toBe('NoSuchUpload');
  expect(await failureOf(t.s3.listParts({ ...request, UploadId: 'not/one' }))).toBe('NoSuchUpload');
});

it('copies a range into a part, and completes only if the condition holds', async () => {
  await t.s3.putObject({ Bucket, Key: 'source', Body: '0123456789' });
  const request = await upload('source', []);
  const copy = { ...request, PartNumber: 1, CopySource: `${Bucket}/source` };
  expect(await failureOf(t.s3.uploadPartCopy({ ...copy, CopySourceRange: 'bytes=2-10' }))).toBe(
    'InvalidRange',
  );
  const { CopyPartResult } = await t.s3.uploadPartCopy({ ...copy, CopySourceRange: 'bytes=2-4' });
  request.MultipartUpload.Parts.push({ PartNumber: 1, ETag: CopyPartResult!.ETag });
  expect(await failureOf(t.s3.completeMultipartUpload({ ...request, IfNoneMatch: '*' }))).toBe(
    'PreconditionFailed',
  );
  await t.s3.completeMultipartUpload(request);
  expect(await t.read(Bucket, 'source')).toBe('234');
});

// Objects of over 4 GiB, which is more than one blob holds. Their bytes are made and hashed as they flow. The tests
// share a file so that they never need the disk at the same time.

import { createHash, type Hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statfsSync } from 'node:fs';
import { get, type IncomingMessage, request } from 'node:http';
import { tmpdir } from 'node:os';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { type LocalCluster, ownCluster } from '../../support/local-cluster.js';
import { createKey, sdkOf } from '../../support/s3.js';

const MIB = 2 ** 20;
const GIB = 2 ** 30;
const MAX_WRITER_MIB = 300;
/** For what a node keeps in reserve, and for the test files that run beside this one. */
const SPARE_GIB = 10;
const PATTERN = randomBytes(MIB);

function expectFreeSpace(dataGiB: number) {
  const { bavail, bsize } = statfsSync(tmpdir());
  const advice = `free GiB in ${tmpdir()}; set TMPDIR to a folder on a larger disk`;
  expect((bavail * bsize) / GIB, advice).toBeGreaterThan(dataGiB + SPARE_GIB);
}

/** Every 4 KiB begins with its own offset, so that bytes in the wrong place change the hash. */
function* mebibytes(from: number, count: number, hash: Hash) {
  for (let index = from; index < from + count; index++) {
    const bytes = Buffer.from(PATTERN);
    for (let at = 0; at < MIB; at += 4096) bytes.writeDoubleBE(index * MIB + at, at);
    hash.update(bytes);
    yield bytes;
  }
}

async function sha256Of(body: AsyncIterable<Buffer>) {
  const hash = createHash('sha256');
  for await (const chunk of body) hash.update(chunk);
  return hash.digest('hex');
}

/** The kernel's figure, so nothing can slip between two samples. */
async function peakMiB(cluster: LocalCluster, ordinal: number) {
  const status = readFileSync(`/proc/${await cluster.pid(ordinal, 'writer')}/status`, 'utf8');
  return Math.round(Number(/VmHWM:\s*(\d+)/.exec(status)![1]) / 1024);
}

test('6 GiB go in by parts while a node is killed, and come back whole, with each writer under 300 MiB', async () => {
  const [PARTS, PART_MIB, KILLED_IN, BACK_AFTER] = [24, 256, 10, 14];
  expectFreeSpace(3 * 6);
  const cluster = await ownCluster({ spec: { nodes: 3 } });
  const key = await createKey(cluster, 'large', '--create-buckets');
  const clients = [0, 1, 2].map((ordinal) =>
    sdkOf(cluster, ordinal, key, { requestChecksumCalculation: 'WHEN_REQUIRED' }),
  );
  const object = { Bucket: 'large', Key: 'six.bin' };
  await clients[0]!.createBucket({ Bucket: object.Bucket });
  const { UploadId } = await clients[0]!.createMultipartUpload(object);
  const send = (ordinal: number, PartNumber: number, bytes: Iterable<Buffer> | AsyncIterable<Buffer>) => {
    const Body = Readable.from(bytes, { objectMode: false });
    return clients[ordinal]!.uploadPart({
      ...object,
      UploadId,
      PartNumber,
      Body,
      ContentLength: PART_MIB * MIB,
    });
  };

  // Two parts are half sent when node 2 dies: one that it coordinates, which fails, and one of which it is only an owner.
  const peaks: number[] = [];
  let release = () => {};
  let killed: Promise<void> | undefined;
  const halfway = new Set<() => void>();
  async function* withKill(from: number, hash: Hash) {
    yield* mebibytes(from, PART_MIB / 2, hash);
    await new Promise<void>((resolve) => halfway.add(resolve).size === 2 && halfway.forEach((go) => go()));
    await (killed ??= (async () => {
      peaks.push(await peakMiB(cluster, 2));
      release = await cluster.holdDown(2);
    })());
    yield* mebibytes(from + PART_MIB / 2, PART_MIB / 2, hash);
  }

  const hash = createHash('sha256');
  const Parts = [];
  for (let PartNumber = 1; PartNumber <= PARTS; PartNumber++) {
    const from = (PartNumber - 1) * PART_MIB;
    const [{ ETag }] = await (PartNumber === KILLED_IN
      ? Promise.all([
          send(0, PartNumber, withKill(from, hash)),
          expect(send(2, PartNumber + 1, withKill(from + PART_MIB, createHash('sha256')))).rejects.toThrow(),
        ])
      : Promise.all([
          send(PartNumber % (PartNumber < KILLED_IN ? 3 : 2), PartNumber, mebibytes(from, PART_MIB, hash)),
        ]));
    Parts.push({ PartNumber, ETag });
    if (PartNumber === BACK_AFTER) release();
  }
  await clients[1]!.completeMultipartUpload({ ...object, UploadId, MultipartUpload: { Parts } });
  await cluster.settled(300_000);

  const { Body, ContentLength } = await clients[2]!.getObject(object);
  expect(ContentLength).toBe(6 * GIB);
  expect(await sha256Of(Body as Readable)).toBe(hash.digest('hex'));
  expect(await cluster.diskBytes(2), 'the node has caught up').toBeGreaterThan(6 * GIB);
  for (const ordinal of [0, 1, 2]) peaks.push(await peakMiB(cluster, ordinal));
  console.log(`the writers' peaks were ${peaks.join(', ')} MiB`);
  expect(Math.max(...peaks)).toBeLessThan(MAX_WRITER_MIB);
});

test('one PUT of over 4 GiB to our own API comes back whole, and by a range across the 4 GiB mark', async () => {
  const SIZE_MIB = 4096 + 64;
  expectFreeSpace(SIZE_MIB / 1024);
  const cluster = await ownCluster({ spec: { nodes: 1 } });
  const url = `${await cluster.url()}/v1/objects/large.bin`;
  const hash = createHash('sha256');
  const put = request(url, { method: 'PUT', headers: { 'content-length': SIZE_MIB * MIB }, agent: false });
  const [[answer]] = await Promise.all([once(put, 'response'), pipeline(mebibytes(0, SIZE_MIB, hash), put)]);
  const stored = await text(answer);
  const sha256 = hash.digest('hex');
  expect(answer.statusCode, stored).toBe(201);
  expect(JSON.parse(stored).size).toBe(SIZE_MIB * MIB);

  const read = async (headers = {}) =>
    sha256Of((await once(get(url, { headers, agent: false }), 'response'))[0] as IncomingMessage);
  expect(await read()).toBe(sha256);
  const around = Readable.from(mebibytes(4096 - 8, 16, createHash('sha256')));
  expect(await read({ range: `bytes=${4 * GIB - 8 * MIB}-${4 * GIB + 8 * MIB - 1}` })).toBe(
    await sha256Of(around),
  );
  expect(await peakMiB(cluster, 0)).toBeLessThan(MAX_WRITER_MIB);
});

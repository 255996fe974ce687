// An object of as many parts as S3 allows, on real processes and files. At S3's least size of a part it would take
// 49 GiB a copy, so these writers are tuned to accept smaller ones.

import { hash, randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { mapInBatches } from '../../../common/async/concurrency.js';
import { ownCluster } from '../../support/local-cluster.js';
import { parseScrape } from '../../support/prometheus.js';
import { createKey, sdkOf } from '../../support/s3.js';

const PARTS = 10_000;
const WIPED = 2;
const SMALL_PARTS = new URL('../../support/small-parts-preload.js', import.meta.url).href;

test('an object of 10,000 parts is repaired onto a wiped node', async () => {
  const cluster = await ownCluster({
    spec: { nodes: 3, gc: { policy: 'versions = 1', trashDays: 0 } },
    metrics: true,
    env: { NODE_OPTIONS: `--import=${SMALL_PARTS}` },
  });
  const key = await createKey(cluster, 'parts', '--create-buckets');
  const clients = [0, 1, 2].map((ordinal) => sdkOf(cluster, ordinal, key));
  const object = { Bucket: 'parts', Key: 'many.bin' };
  await clients[0]!.createBucket({ Bucket: object.Bucket });
  const { UploadId } = await clients[0]!.createMultipartUpload(object);
  // Every thousandth is too large to travel with its row.
  const bodies = Array.from({ length: PARTS }, (_, index) =>
    randomBytes(index % 1000 === 0 ? 300_000 : 1000 + (index % 7)),
  );
  const Parts = await mapInBatches([...bodies.entries()], 48, async ([index, Body]) => {
    const { ETag } = await clients[index % 3]!.uploadPart({
      ...object,
      UploadId,
      PartNumber: index + 1,
      Body,
    });
    return { PartNumber: index + 1, ETag };
  });
  const { ETag } = await clients[1]!.completeMultipartUpload({
    ...object,
    UploadId,
    MultipartUpload: { Parts },
  });
  expect(ETag).toMatch(/-10000"$/);
  // This deletes the parts' own rows, if they are still there. From then on only the object's row leads to the blobs.
  await cluster.command('compact', '--wait');

  await cluster.wipe(WIPED);
  // Repair copies one row's blobs in turn, so this takes 10,000 syncs.
  await cluster.settled(300_000);
  const scrape = parseScrape(
    await (await fetch(`http://127.0.0.1:${cluster.metricsPort + 1 + 2 * WIPED}/metrics`)).text(),
  );
  const blobs = Object.entries(scrape).filter(([series]) =>
    series.startsWith('piecestore_hashstore_records{'),
  );
  expect(blobs.reduce((sum, [, count]) => sum + count, 0)).toBe(PARTS);
  expect(scrape.piecestore_repaired_bytes_total).toBeGreaterThanOrEqual(Buffer.concat(bodies).length);

  const read = async (more = {}) =>
    hash(
      'sha256',
      await (await sdkOf(cluster, WIPED, key).getObject({ ...object, ...more })).Body!.transformToByteArray(),
    );
  expect(await read()).toBe(hash('sha256', Buffer.concat(bodies)));
  expect(await read({ PartNumber: PARTS })).toBe(hash('sha256', bodies.at(-1)!));
});

// The promise of the store, tried on a real backup: whatever an S3 key destroys, one restore brings back.

import { createCipheriv, randomBytes } from 'node:crypto';
import type { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { sharedCluster } from '../../support/local-cluster.js';
import { administer, createKey, sdkOf } from '../../support/s3.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';
import { awkwardFolder, contentsOf, writeRandomFiles } from './folders.js';
import { endpointOf, restic } from './programs.js';

const cluster = sharedCluster({ spec: { nodes: 3, gc: { policy: 'versions = 1', trashDays: 7 } } });

async function encryptInPlace(s3: S3, Bucket: string) {
  for (const { Key } of (await s3.listObjectsV2({ Bucket })).Contents!) {
    const plain = await (await s3.getObject({ Bucket, Key })).Body!.transformToByteArray();
    const Body = createCipheriv('aes-256-ctr', randomBytes(32), randomBytes(16)).update(plain);
    await s3.putObject({ Bucket, Key, Body });
  }
}

/** Returns how many there were. */
async function removeEveryVersion(s3: S3, Bucket: string) {
  const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
  const Objects = [...Versions, ...DeleteMarkers].map(({ Key, VersionId }) => ({ Key, VersionId }));
  expect((await s3.deleteObjects({ Bucket, Delete: { Objects } })).Errors).toBeUndefined();
  return Objects.length;
}

async function trashBytes() {
  return (await cluster.status()).nodes.map(({ space }) => space?.trashBytes ?? 0);
}

test.each([
  ['with', 'versioned', ['--versioning']],
  ['without', 'plain', []],
])(
  'a restic repository in a bucket %s versioning comes back after its key has encrypted and deleted it all',
  async (_name, Bucket, flags) => {
    await administer(cluster, 'bucket', 'create', Bucket, ...flags);
    const key = await createKey(cluster, Bucket, '--bucket', Bucket);
    const backups = await restic(endpointOf(cluster, 0, key), Bucket);
    const source = awkwardFolder();
    await backups('init');
    await backups('backup', source);
    await backups('backup', writeRandomFiles(source, { 'new.bin': 1_000_000 }));
    const s3 = sdkOf(cluster, 1, key);
    const { KeyCount: files } = await s3.listObjectsV2({ Bucket });
    const before = new Date().toISOString();

    await encryptInPlace(s3, Bucket);
    await expect(backups('snapshots')).rejects.toThrow(/Fatal/);
    expect(await removeEveryVersion(s3, Bucket)).toBeGreaterThanOrEqual(files! * (flags.length + 1));
    await s3.deleteBucket({ Bucket });
    await expect(s3.listObjectsV2({ Bucket })).rejects.toMatchObject({ name: 'NoSuchBucket' });

    // The second job would drop whatever the first had wrongly left without a row.
    const earlier = await trashBytes();
    await cluster.command('compact', '--wait');
    await cluster.command('compact', '--wait');
    for (const [ordinal, bytes] of (await trashBytes()).entries()) {
      expect(bytes - earlier[ordinal]!, 'GC has put the repository in trash').toBeGreaterThan(17 * 2 ** 20);
    }

    await administer(cluster, 'key', 'rm', Bucket);
    await cluster.command('restore', '--prefix', Bucket, '--to', before, '--wait');

    const newKey = await createKey(cluster, `new-${Bucket}`, '--bucket', Bucket);
    const restored = await restic(endpointOf(cluster, 2, newKey), Bucket);
    expect((await restored('check', '--read-data')).stdout).toContain('no errors were found');
    expect(JSON.parse((await restored('snapshots', '--json')).stdout)).toHaveLength(2);
    const copy = temporaryDirectory();
    await restored('restore', `latest:${source}`, '--target', copy);
    expect(contentsOf(copy)).toEqual(contentsOf(source));
    const { Status } = await sdkOf(cluster, 2, newKey).getBucketVersioning({ Bucket });
    expect(Status).toBe(flags.length > 0 ? 'Enabled' : undefined);
  },
);

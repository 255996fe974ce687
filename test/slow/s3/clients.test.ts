// Real clients at their daily work, against three nodes. What one node takes in is read back through another.

import { existsSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import type { Credentials } from '../../node/api/s3/s3-node.js';
import { eventually } from '../../support/eventually.js';
import { sharedCluster } from '../../support/local-cluster.js';
import { createKey, sdkOf } from '../../support/s3.js';
import { temporaryDirectory } from '../../support/temporary-directory.js';
import { awkwardFolder, contentsOf, writeRandomFiles } from './folders.js';
import { aws, duckdb, endpointOf, rclone, restic, tofu } from './programs.js';

/** An apply holds the state's lock for as long as the file `hold` is there. */
const TOFU_CONFIGURATION = `
terraform {
  backend "s3" {}
}
variable "author" {}
resource "terraform_data" "note" {
  input            = var.author
  triggers_replace = var.author
  provisioner "local-exec" {
    command = "touch applying; while [ -e hold ]; do sleep 0.1; done"
  }
}
output "author" {
  value = terraform_data.note.output
}`;

describe.each([
  ['HTTP', false],
  ['TLS', true],
])('over %s', (_name, tls) => {
  const cluster = sharedCluster({ spec: { nodes: 3 }, tls });
  let key: Credentials;
  beforeAll(async () => void (key = await createKey(cluster, 'clients', '--create-buckets')));
  const node = (ordinal: number) => endpointOf(cluster, ordinal, key);

  async function keysIn(Bucket: string) {
    const { Contents = [] } = await sdkOf(cluster, 2, key).listObjectsV2({ Bucket });
    return Contents.map(({ Key }) => Key!);
  }

  async function partsOf(Bucket: string, Key: string) {
    return Number(
      /-(\d+)"$/.exec((await sdkOf(cluster, 2, key).headObject({ Bucket, Key })).ETag!)?.[1] ?? 1,
    );
  }

  test('aws s3 sync copies a folder up and down, and then only what has changed', async () => {
    const [up, down] = [await aws(node(0)), await aws(node(1))];
    const [source, copy] = [awkwardFolder(), temporaryDirectory()];
    // S3 has times to the second, so a file that is sent in the second of its writing looks newer than its copy.
    for (const name of Object.keys(contentsOf(source))) utimesSync(join(source, name), 1e9, 1e9);
    const flags = ['--delete', '--no-progress', '--page-size=4'];
    const push = async () => (await up('s3', 'sync', source, 's3://aws/my folder', ...flags)).stdout;
    await up('s3', 'mb', 's3://aws');
    await push();
    expect(await partsOf('aws', 'my folder/large.bin')).toBe(3);

    writeRandomFiles(source, { 'plus+sign': 7 });
    rmSync(join(source, 'with space.txt'));
    expect((await push()).match(/^\w+:|(?<=folder\/).*$/gm)?.sort()).toEqual([
      'delete:',
      'plus+sign',
      'upload:',
      'with space.txt',
    ]);

    await down('s3', 'sync', 's3://aws/my folder', copy, ...flags);
    expect(contentsOf(copy)).toEqual(contentsOf(source));
  });

  test('rclone syncs and checks a folder, and its check notices a file that differs', async () => {
    const [up, down] = [await rclone(node(0)), await rclone(node(1))];
    const [source, copy] = [awkwardFolder(), temporaryDirectory()];
    const flags = ['--s3-upload-cutoff=8M', '--s3-list-chunk=4', '--verbose'];
    const push = async () => (await up('sync', source, 'store:rclone/files', ...flags)).stderr;
    await up('mkdir', 'store:rclone');
    await push();
    expect(await partsOf('rclone', 'files/large.bin')).toBe(4);
    const checked = (await down('check', source, 'store:rclone/files', ...flags)).stderr;
    expect(checked).toContain(`${Object.keys(contentsOf(source)).length} matching files`);
    expect(checked).not.toContain('could not be checked');

    writeRandomFiles(source, { 'with space.txt': 100 });
    await expect(down('check', source, 'store:rclone/files')).rejects.toThrow('with space.txt: md5 differ');
    // rclone stores a new time by copying the object onto itself.
    utimesSync(join(source, 'plus+sign'), 1e9, 1e9);
    rmSync(join(source, 'a0'));
    expect((await push()).match(/(?<=INFO {2}: ).+: (Copied|Deleted|Updated)/g)?.sort()).toEqual([
      'a0: Deleted',
      'plus+sign: Updated',
      'with space.txt: Copied',
    ]);
    expect(await push()).toContain('There was nothing to transfer');

    await down('sync', 'store:rclone/files', copy);
    expect(contentsOf(copy)).toEqual(contentsOf(source));
  });

  test('restic backs up twice, prunes the first snapshot, and restores the second', async () => {
    const [first, second] = [await restic(node(0), 'restic'), await restic(node(1), 'restic')];
    const [source, copy] = [awkwardFolder(), temporaryDirectory()];
    await first('init');
    await first('backup', source);
    rmSync(join(source, 'large.bin'));
    await second('backup', writeRandomFiles(source, { 'new.bin': 1_000_000 }));

    const packs = (await keysIn('restic')).filter((name) => name.startsWith('data/'));
    await first('forget', '--keep-last=1', '--prune', '--max-unused=0');
    expect(await keysIn('restic')).not.toEqual(expect.arrayContaining(packs));

    expect((await second('check', '--read-data')).stdout).toContain('no errors were found');
    await second('restore', `latest:${source}`, '--target', copy);
    expect(contentsOf(copy)).toEqual(contentsOf(source));
  });

  test('DuckDB writes Parquet, whole and in partitions, and queries it in place', async () => {
    const [write, read] = [await duckdb(node(0)), await duckdb(node(1))];
    await sdkOf(cluster, 0, key).createBucket({ Bucket: 'duckdb' });
    const rows = `SELECT i, ['north', 'south east', 'a+b'][i % 3 + 1] AS region, md5(i::VARCHAR) AS note FROM range(400000) AS t(i)`;
    await write(`
      SET s3_uploader_max_filesize = '50GB';
      COPY (${rows}) TO 's3://duckdb/whole.parquet' (ROW_GROUP_SIZE 50000, COMPRESSION uncompressed);
      COPY (${rows} WHERE i < 3000) TO 's3://duckdb/split' (FORMAT parquet, PARTITION_BY region)`);
    expect(await partsOf('duckdb', 'whole.parquet')).toBeGreaterThan(1);

    const summary = `SELECT count(*)::INT AS count, count(*) FILTER (note = md5(i::VARCHAR))::INT AS sound, min(i) AS least`;
    expect(await read(`${summary} FROM 's3://duckdb/whole.parquet'`)).toEqual([
      { count: 400_000, sound: 400_000, least: 0 },
    ]);
    expect(
      await read(`${summary} FROM 's3://duckdb/split/*/*.parquet' GROUP BY region ORDER BY region`),
    ).toEqual([2, 0, 1].map((least) => ({ count: 1000, sound: 1000, least })));
  });

  test('of two OpenTofu runs, one holds the lock file while the other is refused or waits', async () => {
    await sdkOf(cluster, 0, key).createBucket({ Bucket: 'tofu' });
    const workspace = async (author: string, ordinal: number) => {
      const folder = temporaryDirectory();
      writeFileSync(join(folder, 'main.tf'), TOFU_CONFIGURATION);
      writeFileSync(join(folder, 'hold'), '');
      const run = await tofu(node(ordinal), 'tofu', folder);
      await run('init');
      return {
        author,
        run,
        apply: (wait: string) =>
          run('apply', '-auto-approve', `-var=author=${author}`, `-lock-timeout=${wait}`),
        isApplying: () => existsSync(join(folder, 'applying')),
        letGo: () => rmSync(join(folder, 'hold')),
      };
    };
    const both = [await workspace('left', 0), await workspace('right', 1)];
    const applies = Promise.all(both.map(({ apply }) => apply('5m')));
    await Promise.race([
      applies,
      eventually(() => expect(both.some(({ isApplying }) => isApplying())).toBe(true)),
    ]);
    const [winner, loser] = both[0]!.isApplying() ? both : both.toReversed();

    expect(await keysIn('tofu')).toContain('state/main.tfstate.tflock');
    await expect(loser!.apply('0s')).rejects.toThrow(/Error acquiring the state lock.*PreconditionFailed/s);
    expect(loser!.isApplying()).toBe(false);

    for (const { letGo } of both) letGo();
    const printed = (await applies).map(({ stdout }) => stdout);
    expect(printed[both.indexOf(loser!)]).toContain(`"${winner!.author}" -> "${loser!.author}"`);
    expect((await winner!.run('output', '-raw', 'author')).stdout).toBe(loser!.author);
    expect(await keysIn('tofu')).toEqual(['state/main.tfstate']);
  });
});

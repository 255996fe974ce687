// The commands for S3's keys and buckets, through a node's HTTP API. With tokens on, they need the admin token.

import { type Command, Option } from 'commander';
import { outputOption, quantity, withConnection, withExamples } from './shared-options.js';

const keys = (): Promise<typeof import('../actions/keys.js')> => import('../actions/keys.js');
const buckets = (): Promise<typeof import('../actions/buckets.js')> => import('../actions/buckets.js');

const ADMIN_TOKEN = 'the admin token';

export function defineS3(program: Command): void {
  defineKeyCommands(program.command('key').description('Make, list and revoke access keys for S3.'));
  defineBucketCommands(program.command('bucket').description('Make and list buckets for S3.'));
}

function defineKeyCommands(key: Command): void {
  withExamples(key.summary('make, list and revoke S3 keys'), 'key create me --create-buckets', 'key ls');
  const create = key
    .command('create')
    .summary('make a key')
    .description(
      'Make an access key, and print its secret, which is shown only this once. With neither --bucket nor ' +
        '--create-buckets, the key may use every bucket.',
    )
    .argument('<name>', 'what to call it, in lists and in the access log')
    .option(
      '--bucket <bucket>',
      'a bucket that it may use; give this once for each',
      (one, all: string[] = []) => [...all, one],
    )
    .addOption(new Option('--read-only', 'it may only read and list').conflicts('createBuckets'))
    .option(
      '--create-buckets [prefix]',
      'it may make buckets, whose names begin with the prefix, and owns them',
    )
    .addOption(
      new Option('-o, --output <format>', 'print for programs, or exports for a shell').choices([
        'json',
        'env',
      ]),
    )
    .action(async (name: string) => (await keys()).createKey(name, create.opts()));
  withExamples(
    withConnection(create, ADMIN_TOKEN),
    'key create backups --bucket backups',
    'key create me --create-buckets -o env',
  );

  const list = key
    .command('ls')
    .summary('list the keys')
    .description('List the access keys and what each may do.')
    .addOption(outputOption())
    .action(async () => (await keys()).listKeys(list.opts()));
  withExamples(withConnection(list, ADMIN_TOKEN), 'key ls');

  const remove = key
    .command('rm')
    .summary('revoke a key')
    .description('Revoke a key. Once this returns, no node accepts it. Its buckets and their data stay.')
    .argument('<name>', "the key's name")
    .action(async (name: string) => (await keys()).removeKey(name, remove.opts()));
  withExamples(withConnection(remove, ADMIN_TOKEN), 'key rm backups');
}

function defineBucketCommands(bucket: Command): void {
  withExamples(bucket.summary('make and list S3 buckets'), 'bucket create photos', 'bucket ls');
  const create = bucket
    .command('create')
    .summary('make a bucket, or change its settings')
    .description(
      'Make a bucket. Objects whose names begin with NAME/ become its objects. If the bucket exists, the ' +
        'settings that are given change, and the others stay.',
    )
    .argument('<name>', '3 to 63 lower-case letters, digits, dots and hyphens')
    .option('--versioning', 'keep every version until a client removes it')
    .option('--object-lock', 'let clients lock versions; it turns versioning on, and cannot be undone')
    .option('--quota <size>', 'the most that it may hold, such as 100Gi, or none', (text) =>
      text === 'none' ? text : quantity(text),
    )
    .addOption(outputOption())
    .action(async (name: string) => (await buckets()).createBucket(name, create.opts()));
  withExamples(
    withConnection(create, ADMIN_TOKEN),
    'bucket create backups --versioning',
    'bucket create backups --quota 500Gi',
  );

  const list = bucket
    .command('ls')
    .summary('list the buckets')
    .description('List the buckets and their settings.')
    .addOption(outputOption())
    .action(async () => (await buckets()).listBuckets(list.opts()));
  withExamples(withConnection(list, ADMIN_TOKEN), 'bucket ls');
}

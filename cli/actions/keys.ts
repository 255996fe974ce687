// `key create`, `key ls` and `key rm`.

import { localTime, table } from '../terminal/format.js';
import { jsonLines, note, print } from '../terminal/output.js';
import { callAdmin, listAll } from './admin-call.js';
import type { ConnectionFlags } from './connect.js';

interface Key {
  name: string;
  accessKeyId: string;
  created: string;
  buckets: string[];
  readOnly: boolean;
  createBuckets?: string;
}

interface KeyFlags extends ConnectionFlags {
  bucket?: string[];
  readOnly?: boolean;
  createBuckets?: string | true;
  output?: 'json' | 'env';
}

export async function createKey(name: string, flags: KeyFlags): Promise<void> {
  const { bucket: buckets, readOnly, output } = flags;
  const createBuckets = flags.createBuckets === true ? '' : flags.createBuckets;
  const key = await callAdmin<Key & { secretAccessKey: string; s3Url?: string }>(flags, 'PUT', pathOf(name), {
    buckets,
    readOnly,
    createBuckets,
  });
  if (output === 'json') return print(...jsonLines(key));
  const { accessKeyId, secretAccessKey, s3Url } = key;
  if (output === 'env') {
    const variables = {
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
      AWS_REGION: 'us-east-1',
      ...(s3Url && { AWS_ENDPOINT_URL: s3Url }),
    };
    // A shell will run these lines, and a node wrote their values.
    const quoted = (value: string): string =>
      /^[\w.:/-]+$/.test(value) ? value : `'${value.replaceAll("'", `'\\''`)}'`;
    return print(
      ...Object.entries(variables).map(([variable, value]) => `export ${variable}=${quoted(value)}`),
    );
  }
  const rows = [
    ['Access key id', accessKeyId],
    ['Secret access key', secretAccessKey],
    ['Buckets', bucketsOf(key)],
  ];
  await print(...table(s3Url ? [...rows, ['Endpoint', s3Url]] : rows));
  note('Keep the secret now: it cannot be shown again.');
}

export async function listKeys(flags: KeyFlags): Promise<void> {
  const items = await listAll<Key>(flags, '/v1/keys');
  if (flags.output === 'json') return print(...jsonLines(items));
  if (items.length === 0) return note('There are no keys.');
  const rows = items.map((key) => [
    key.name,
    key.accessKeyId,
    localTime(key.created),
    key.readOnly ? 'read' : 'read, write',
    bucketsOf(key),
  ]);
  await print(...table([['NAME', 'ACCESS KEY ID', 'CREATED', 'MAY', 'BUCKETS'], ...rows]));
}

export async function removeKey(name: string, flags: ConnectionFlags): Promise<void> {
  await callAdmin(flags, 'DELETE', pathOf(name));
  note(`Revoked the key ${name}.`);
}

function bucketsOf({ buckets, createBuckets }: Key): string {
  const given = buckets.map((bucket) => (bucket === '*' ? 'all' : bucket));
  const own =
    createBuckets === undefined ? [] : [`those that it makes${createBuckets && ` (${createBuckets}*)`}`];
  return [...given, ...own].join(', ');
}

function pathOf(name: string): string {
  return `/v1/keys/${encodeURIComponent(name)}`;
}

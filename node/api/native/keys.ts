// The admin's routes for S3 access keys. A secret is made here, stored encrypted, and shown this once.

import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { formatTimestamp } from '../../../common/units/timestamp.js';
import type { AccessKey } from '../../replication/buckets/access-keys.js';
import { isBucketName } from '../../replication/buckets/bucket.js';
import { RequestError } from '../../replication/errors.js';
import type { HttpExchange } from '../http/exchange.js';
import { decode } from '../http/parameters.js';
import { HttpProblem, quote } from '../http/problem.js';
import { readJson } from '../http/request-body.js';
import type { AccessControl } from '../security/access-control.js';
import { EVERY_BUCKET } from '../security/key-grants.js';
import { managedBySchema } from './buckets.js';
import { pageOf } from './named-page.js';

/** In base64 these are 40 characters, as clients expect. */
const SECRET_BYTES = 30;
const MAX_BUCKETS = 200;

export const keyRequestSchema = z.strictObject({
  buckets: z
    .array(
      z
        .string()
        .refine((name) => name === EVERY_BUCKET || isBucketName(name), 'It is not the name of a bucket'),
    )
    .max(MAX_BUCKETS)
    .optional()
    .describe('The buckets that it may use. `*` is all, and is the default without `createBuckets`.'),
  readOnly: z.boolean().optional(),
  createBuckets: z
    .string()
    .regex(/^[a-z0-9.-]{0,63}$/, "It is not the start of a bucket's name")
    .optional()
    .describe('It may make buckets whose names begin with this, which may be empty.'),
  managedBy: managedBySchema,
});

export async function putKey(exchange: HttpExchange, { cipher }: AccessControl): Promise<void> {
  const name = nameOf(exchange);
  const { buckets, readOnly, createBuckets, managedBy } = await readJson(exchange, keyRequestSchema);
  if (readOnly && createBuckets !== undefined) {
    throw new HttpProblem(400, 'A read-only key cannot create buckets.');
  }
  if (!cipher) throw new HttpProblem(501, 'This node has no admin folder, so it cannot encrypt a secret.');
  const { accessKeys } = exchange.coordinator;
  const id = accessKeys.newId(name);
  // Hyphens are avoided, since a command would take a secret that begins with one for a flag.
  const secret = randomBytes(SECRET_BYTES).toString('base64url').replaceAll('-', '0');
  const key: AccessKey = {
    id,
    name,
    createdAtMs: Date.now(),
    sealedSecret: cipher.encrypt(secret, id),
    buckets: buckets ?? (createBuckets === undefined ? [EVERY_BUCKET] : []),
    readOnly,
    createsBuckets: createBuckets,
    managedBy,
  };
  await accessKeys.update(name, (before) => {
    if (!before || before.id === id || (managedBy !== undefined && before.managedBy === managedBy)) {
      return key;
    }
    throw new RequestError(
      'conflict',
      `There is a key named ${name}. Remove it first, or choose another name.`,
    );
  });
  const answer = { ...entryOf(key), secretAccessKey: secret, s3Url: exchange.backend.s3Url };
  exchange.sendJson(201, answer, ['Cache-Control', 'no-store']);
}

export async function deleteKey(exchange: HttpExchange): Promise<void> {
  const name = nameOf(exchange);
  const { managedBy } = exchange.query;
  let existed = false;
  await exchange.coordinator.accessKeys.update(name, (key) => {
    existed ||= key !== undefined;
    if (!key || managedBy === undefined || key.managedBy === managedBy) return undefined;
    throw new RequestError('conflict', `The key ${name} is not managed by ${quote(managedBy)}.`);
  });
  if (!existed) throw new HttpProblem(404, `There is no key named ${name}.`);
  exchange.send(204);
}

export async function listKeys(exchange: HttpExchange): Promise<void> {
  exchange.sendJson(200, pageOf(await exchange.coordinator.accessKeys.list(), exchange.query, entryOf));
}

function entryOf({
  name,
  id,
  createdAtMs,
  buckets,
  readOnly = false,
  createsBuckets,
  managedBy,
}: AccessKey): object {
  const created = formatTimestamp(createdAtMs);
  return { name, accessKeyId: id, created, buckets, readOnly, createBuckets: createsBuckets, managedBy };
}

function nameOf({ subject }: HttpExchange): string {
  const name = decode(subject, 'name');
  if (/^[A-Za-z0-9][\w.-]{0,127}$/.test(name)) return name;
  throw new HttpProblem(
    400,
    `A key's name is 1 to 128 letters, digits, dots, hyphens and underscores, not ${quote(name)}.`,
  );
}

// The parameters, bodies and problems that the operations of the OpenAPI document share.

import { z } from 'zod';
import { MAX_NAME_BYTES, MAX_PAGE_ENTRIES } from '../../http/limits.js';
import { bucketRequestSchema } from '../buckets.js';
import { keyRequestSchema } from '../keys.js';
import { LINK_ID_LENGTH } from '../link-id.js';
import { linkRequestSchema } from '../links.js';
import { restorePreviewRequestSchema } from '../past.js';
import { previewRequestSchema } from '../policy-preview.js';

const text = (description: string, more: object = {}): object => ({
  description,
  schema: { type: 'string', ...more },
});
const flag = (description: string): object => ({ description, schema: { type: 'boolean' } });

/** The headers that a PUT stores and a GET returns. OpenAPI describes Content-Type with the body instead. */
const STORED_HEADERS = {
  'Content-Encoding': text('Stored and served. The bytes are never decoded.'),
  'Content-Language': text('Stored and served.'),
  'Content-Disposition': text('Stored and served.'),
  'Cache-Control': text('Stored and served. The default is `no-cache`, and a link has `no-store`.'),
  Expires: text('Stored and served, for caches. It does not make the content expire.'),
  'Piecestore-Metadata': text("An object's user metadata, encoded as a query: `mode=100644&mtime=1`."),
};

export const UPLOAD_HEADERS = {
  ...STORED_HEADERS,
  'Content-Digest': text('Checksums that the body must match, such as `sha-256=:BASE64:`.'),
  'Repr-Digest': text('The same as `Content-Digest`.'),
  'Content-MD5': text('The MD5 that the body must have, in base64.'),
};

export const PARAMETERS: Partial<Record<string, object>> = {
  key: text('64 hex digits, in either case.', { pattern: '^[0-9a-fA-F]{64}$' }),
  name: text(`1 to ${MAX_NAME_BYTES} bytes of UTF-8, percent-encoded. It may hold \`/\`.`, { minLength: 1 }),
  id: text("The link's id.", { minLength: LINK_ID_LENGTH.min, maxLength: LINK_ID_LENGTH.max }),
  keyName: text("An access key's name: 1 to 128 letters, digits, dots, hyphens and underscores."),
  bucket: text("A bucket's name: 3 to 63 lower-case letters, digits, dots and hyphens."),
  managedBy: text('Only if the key was made with this `managedBy`.'),
  ttl: text('How long it lasts, such as `90s`, `1h30m` or `7d`.'),
  expires: text('When it expires, in RFC 3339.', { format: 'date-time' }),
  version: text('Get this version rather than the current one.'),
  asOf: text('Read the state of this past time, in RFC 3339.', { format: 'date-time' }),
  deleted: flag('List what is deleted and can still come back.'),
  versions: flag('List the versions, newest first, rather than get the content.'),
  trash: flag('With `versions`: include those in trash.'),
  revert: text('Write a new version with the content of this one, also one in trash.'),
  restore: flag('Undo the delete: bring back the newest version that has content.'),
  prefix: text('Only names that begin with this.'),
  delimiter: text('Names that hold this after the prefix are folded into `prefixes`.'),
  after: text('The `next` of the page before.'),
  reverse: flag('List in descending order.'),
  limit: {
    description: `Entries on a page, from 1 to ${MAX_PAGE_ENTRIES}, which is the default.`,
    schema: { type: 'integer', minimum: 1, maximum: MAX_PAGE_ENTRIES, default: MAX_PAGE_ENTRIES },
  },
  Range: text('One range of bytes.'),
  'If-Range': text('An ETag. If it is not the current one, the range is ignored.'),
  'If-Match': text('ETags, of which one must be the current one. `*` is any.'),
  'If-None-Match': text('ETags, of which none may be the current one. `*` is any.'),
  ...UPLOAD_HEADERS,
};

const size = z.int().min(0);
const time = z.iso.datetime();
const version = z.string().describe('Opaque.');
const next = z.string().optional().describe('Absent on the last page.');
const keptSince = time
  .optional()
  .describe('Present if the time is before it, so the answer may be incomplete.');
const entry = z.object({
  size,
  sha256: z
    .string()
    .describe('64 hex digits. Empty for a delete, and for a multipart upload until this API first reads it.'),
  modified: time,
  expires: time.optional(),
});

const managedBy = z.string().optional();
const accessKey = z.object({
  name: z.string(),
  accessKeyId: z.string(),
  created: time,
  buckets: z.array(z.string()),
  readOnly: z.boolean(),
  createBuckets: z.string().optional(),
  managedBy,
});
const bucket = z.object({
  name: z.string(),
  created: time,
  owner: z.string().optional().describe('The name of the key that made it.'),
  versioning: z.boolean(),
  objectLock: z.boolean(),
  quotaBytes: size.optional(),
  managedBy,
});

export const SCHEMAS = {
  Problem: z.object({ type: z.string(), title: z.string(), status: z.int(), detail: z.string() }),
  Pieces: z.object({ items: z.array(entry.extend({ key: z.string() })), next }),
  Objects: z.object({
    items: z.array(
      entry.extend({
        name: z.string(),
        version,
        metadata: z.record(z.string(), z.string()).optional().describe('User metadata, if there is any.'),
        deletedAt: time.optional().describe('With `deleted`.'),
        keptUntil: time.optional().describe('With `deleted`: it can come back at least until then.'),
        byPolicy: z.boolean().optional().describe('With `deleted`: the policy trashed it, on that day.'),
      }),
    ),
    prefixes: z.array(z.string()),
    next,
    keptSince,
  }),
  Versions: z.object({
    items: z.array(entry.extend({ version, deleted: z.boolean(), trashed: z.boolean() })),
    next,
  }),
  Version: z.object({ name: z.string(), version, size }),
  LinkRequest: linkRequestSchema,
  Link: z.object({ id: z.string(), url: z.string(), expires: time.nullable() }),
  Links: z.object({
    items: z.array(
      z.object({
        id: z.string(),
        url: z.string(),
        created: time,
        expires: time.nullable(),
        target: linkRequestSchema.pick({ piece: true, object: true, version: true, url: true }),
        filename: z.string().optional(),
      }),
    ),
    next,
  }),
  KeyRequest: keyRequestSchema,
  NewKey: accessKey.extend({
    secretAccessKey: z.string(),
    s3Url: z.string().optional().describe('Where the node that answered serves S3.'),
  }),
  Keys: z.object({ items: z.array(accessKey), next }),
  BucketRequest: bucketRequestSchema,
  Bucket: bucket,
  Buckets: z.object({ items: z.array(bucket), next }),
  RestorePreviewRequest: restorePreviewRequestSchema,
  RestorePreview: z.object({
    reverted: size,
    revertedBytes: size,
    deleted: size,
    examples: z.array(z.object({ name: z.string(), action: z.enum(['revert', 'delete']) })),
    keptSince,
    next,
  }),
  PreviewRequest: previewRequestSchema,
  Preview: z.object({
    versions: size,
    bytes: size,
    currentVersions: size,
    trashVersions: size,
    trashBytes: size,
    examples: z.array(z.object({ name: z.string(), version, size, current: z.boolean() })),
  }),
};

/** A problem means the same on every route. */
export const PROBLEMS = {
  400: 'The request is wrong or its body does not match its checksum, and nothing was changed.',
  401: 'The token is missing or wrong.',
  403: 'The token lacks the scope for this. Without tokens: the Host or Origin header is refused.',
  404: 'It never existed, or GC has dropped it.',
  408: 'The client stopped sending, and nothing was stored.',
  409: 'The name is taken: by a piece with other bytes, or by another link, access key, bucket or folder.',
  410: 'It was deleted or revoked, has expired, or is in trash.',
  412: 'A precondition does not hold, and nothing was changed.',
  413: 'The body is too large.',
  416: 'The range lies outside the content.',
  500: 'No owner has a good copy of the bytes, or the node failed.',
  501: 'It needs a feature level that the cluster reaches once every node is upgraded.',
  503: 'No quorum, overload, or the node is not ready. It comes with `Retry-After`. A write may have taken effect.',
  507: 'The disks of too many owners are full. Deleting and compacting still work.',
};

export const CONTENT_HEADERS = {
  ...STORED_HEADERS,
  ETag: text('The SHA-256 of the whole content, in hex and in quotes.'),
  'Last-Modified': text('When it was written.'),
  'Piecestore-Version': text("An object's version."),
  'Piecestore-Kept-Since': text('Present if `asOf` is before it, so a later version may have been dropped.'),
  'Piecestore-Expires': text('When it expires, if it does, in RFC 3339.'),
};

// What the OpenAPI document says of each route beyond what the route table holds.

import type { PROBLEMS, SCHEMAS } from './components.js';

export type Body = keyof typeof SCHEMAS | 'bytes' | 'text' | 'json';

export interface OperationDescription {
  summary: string;
  request?: Body;
  /** By status: what it means, then the bodies that it may have. */
  answers: Record<number, [string, ...Body[]]>;
  /** Error statuses besides those of authentication and those that every data route has. */
  problems?: (keyof typeof PROBLEMS)[];
}

const DOWNLOAD = {
  answers: {
    200: ['The content.', 'bytes'],
    206: ['The range.', 'bytes'],
    304: ['The client has it already.'],
  },
  problems: [404, 410, 412, 416],
} satisfies Partial<OperationDescription>;

export const DESCRIPTIONS = {
  putPiece: {
    summary: 'Store a piece',
    request: 'bytes',
    answers: { 200: ['The key held these bytes already. It keeps the longer life.'], 201: ['Stored.'] },
    problems: [409, 507],
  },
  getPiece: { summary: 'Get a piece', ...DOWNLOAD, problems: [...DOWNLOAD.problems, 501] },
  deletePiece: {
    summary: 'Delete a piece',
    answers: { 204: ['Deleted, or it was not there. The key may be put again, with any bytes.'] },
    problems: [507],
  },
  restorePiece: {
    summary: 'Undelete a piece',
    answers: { 204: ['It is there.'] },
    problems: [404, 410, 507],
  },
  listPieces: { summary: 'List pieces', answers: { 200: ['A page, in the order of keys.', 'Pieces'] } },
  putObject: {
    summary: 'Store a new version of an object',
    request: 'bytes',
    answers: { 201: ['Stored.', 'Version'] },
    problems: [507],
  },
  getObject: {
    summary: 'Get an object, or list its versions',
    ...DOWNLOAD,
    answers: {
      ...DOWNLOAD.answers,
      200: ['The content, or with `versions` a page of them.', 'bytes', 'Versions'],
    },
    problems: [...DOWNLOAD.problems, 501],
  },
  deleteObject: {
    summary: 'Delete an object',
    answers: { 204: ['Deleted, or it was not there. Its versions stay for as long as the policy says.'] },
    problems: [507],
  },
  revertObject: {
    summary: 'Revert or undelete an object',
    answers: { 201: ['Reverted.', 'Version'], 204: ['Undeleted, or it was not deleted.'] },
    problems: [404, 410, 507],
  },
  listObjects: {
    summary: 'List objects: those of now, those of a time, or deleted ones',
    answers: { 200: ['A page, in UTF-8 byte order.', 'Objects'] },
    problems: [501],
  },
  previewPolicy: {
    summary: 'Preview a policy',
    request: 'PreviewRequest',
    answers: { 200: ['What the policy would trash now. Nothing is changed.', 'Preview'] },
    problems: [501],
  },
  previewRestore: {
    summary: 'Preview a restore of objects',
    request: 'RestorePreviewRequest',
    answers: { 200: ['What it would do to one page of names. Nothing is changed.', 'RestorePreview'] },
    problems: [501],
  },
  createLink: {
    summary: 'Make a link to a piece, an object or a URL',
    request: 'LinkRequest',
    answers: { 201: ['Made.', 'Link'] },
    problems: [404, 409, 410, 507],
  },
  listLinks: {
    summary: 'List the links that are neither revoked nor expired',
    answers: { 200: ['A page, in the order of ids.', 'Links'] },
  },
  revokeLink: {
    summary: 'Revoke a link',
    answers: { 204: ['Revoked for good, or it was not there.'] },
    problems: [507],
  },
  followLink: {
    summary: 'Follow a link',
    ...DOWNLOAD,
    answers: { ...DOWNLOAD.answers, 302: ['The URL is in `Location`.'] },
  },
  getRoot: { summary: 'Ask what this is', answers: { 200: ['Where to go from here.', 'text'] } },
  putKey: {
    summary: 'Make an access key for S3, or replace one with the same `managedBy`',
    request: 'KeyRequest',
    answers: { 201: ['Made. The secret is not shown again.', 'NewKey'] },
    problems: [409, 501, 507],
  },
  deleteKey: {
    summary: 'Revoke an access key',
    answers: { 204: ['No node accepts it any more.'] },
    problems: [404, 409, 501, 507],
  },
  listKeys: {
    summary: 'List the access keys',
    answers: { 200: ['A page, in the order of names.', 'Keys'] },
    problems: [501],
  },
  putBucket: {
    summary: 'Make a bucket, or change its settings',
    request: 'BucketRequest',
    answers: { 200: ['Changed. Settings that were left out stay.', 'Bucket'], 201: ['Made.', 'Bucket'] },
    problems: [409, 501, 507],
  },
  listBuckets: {
    summary: 'List the buckets',
    answers: { 200: ['A page, in the order of names.', 'Buckets'] },
    problems: [501],
  },
  getHealth: { summary: 'Ask whether the process answers', answers: { 200: ['It does.', 'text'] } },
  getReadiness: {
    summary: 'Ask whether the node takes requests',
    answers: { 200: ['It does.', 'text'] },
    problems: [503],
  },
  getOpenApi: { summary: 'Get the OpenAPI document', answers: { 200: ['The document.', 'json'] } },
} satisfies Record<string, OperationDescription>;

export type OperationId = keyof typeof DESCRIPTIONS;

// Every S3 operation that is built, by S3's name for it.

import * as acls from './operations/acls.js';
import * as buckets from './operations/buckets.js';
import * as copies from './operations/copy.js';
import * as cors from './operations/cors.js';
import * as deletes from './operations/delete.js';
import * as gets from './operations/get.js';
import * as lifecycle from './operations/lifecycle.js';
import * as lists from './operations/list.js';
import * as multipart from './operations/multipart.js';
import * as locks from './operations/object-lock.js';
import * as puts from './operations/put.js';
import * as tags from './operations/tags.js';
import type { Access } from './auth/authorize.js';
import type { S3Exchange } from './exchange.js';

export type Target = 'service' | 'bucket' | 'object';

export interface S3Route {
  name: string;
  method: string;
  target: Target;
  /** The parameters that choose this operation. */
  needs?: string[];
  /** The other parameters that it knows. */
  takes?: string[];
  /** It is chosen by x-amz-copy-source. */
  copy?: boolean;
  /** A write that evaluates If-Match and If-None-Match. Any other refuses them. */
  conditional?: boolean;
  access: Access;
  handle(this: void, exchange: S3Exchange): Promise<void> | void;
}

const VERSION = ['versionId'];
const CONTENT = ['versionId', 'partNumber'];
const PART = ['uploadId', 'partNumber'];
const LISTING = ['prefix', 'delimiter', 'encoding-type'];

// prettier-ignore
export const ROUTES: S3Route[] = [
  { name: 'GetObject',                       method: 'GET',     target: 'object',  access: 'public', handle: gets.getObject, takes: CONTENT },
  { name: 'HeadObject',                      method: 'HEAD',    target: 'object',  access: 'public', handle: gets.getObject, takes: CONTENT },
  { name: 'GetObjectAttributes',             method: 'GET',     target: 'object',  access: 'read',   handle: gets.getObjectAttributes, needs: ['attributes'], takes: VERSION },
  { name: 'PutObject',                       method: 'PUT',     target: 'object',  access: 'write',  handle: puts.putObject, conditional: true },
  { name: 'PostObject',                      method: 'POST',    target: 'bucket',  access: 'open',   handle: puts.postObject },
  { name: 'CopyObject',                      method: 'PUT',     target: 'object',  access: 'write',  handle: copies.copyObject, copy: true, conditional: true },
  { name: 'DeleteObject',                    method: 'DELETE',  target: 'object',  access: 'write',  handle: deletes.deleteObject, takes: VERSION, conditional: true },
  { name: 'DeleteObjects',                   method: 'POST',    target: 'bucket',  access: 'write',  handle: deletes.deleteObjects, needs: ['delete'] },

  { name: 'ListObjectsV2',                   method: 'GET',     target: 'bucket',  access: 'public', handle: lists.listObjectsV2, needs: ['list-type'], takes: [...LISTING, 'max-keys', 'continuation-token', 'start-after', 'fetch-owner'] },
  { name: 'ListObjects',                     method: 'GET',     target: 'bucket',  access: 'public', handle: lists.listObjects, takes: [...LISTING, 'max-keys', 'marker'] },
  { name: 'ListObjectVersions',              method: 'GET',     target: 'bucket',  access: 'read',   handle: lists.listObjectVersions, needs: ['versions'], takes: [...LISTING, 'max-keys', 'key-marker', 'version-id-marker'] },
  { name: 'ListMultipartUploads',            method: 'GET',     target: 'bucket',  access: 'read',   handle: lists.listMultipartUploads, needs: ['uploads'], takes: [...LISTING, 'max-uploads', 'key-marker', 'upload-id-marker'] },

  { name: 'CreateMultipartUpload',           method: 'POST',    target: 'object',  access: 'write',  handle: multipart.createMultipartUpload, needs: ['uploads'] },
  { name: 'UploadPart',                      method: 'PUT',     target: 'object',  access: 'write',  handle: multipart.uploadPart, needs: PART },
  { name: 'UploadPartCopy',                  method: 'PUT',     target: 'object',  access: 'write',  handle: copies.uploadPartCopy, needs: PART, copy: true },
  { name: 'ListParts',                       method: 'GET',     target: 'object',  access: 'read',   handle: multipart.listParts, needs: ['uploadId'], takes: ['max-parts', 'part-number-marker'] },
  { name: 'CompleteMultipartUpload',         method: 'POST',    target: 'object',  access: 'write',  handle: multipart.completeMultipartUpload, needs: ['uploadId'], conditional: true },
  { name: 'AbortMultipartUpload',            method: 'DELETE',  target: 'object',  access: 'write',  handle: multipart.abortMultipartUpload, needs: ['uploadId'] },

  { name: 'ListBuckets',                     method: 'GET',     target: 'service', access: 'signed', handle: buckets.listBuckets, takes: ['prefix', 'max-buckets', 'continuation-token', 'bucket-region'] },
  { name: 'CreateBucket',                    method: 'PUT',     target: 'bucket',  access: 'signed', handle: buckets.createBucket },
  { name: 'HeadBucket',                      method: 'HEAD',    target: 'bucket',  access: 'public', handle: buckets.headBucket },
  { name: 'DeleteBucket',                    method: 'DELETE',  target: 'bucket',  access: 'write',  handle: buckets.deleteBucket },
  { name: 'GetBucketLocation',               method: 'GET',     target: 'bucket',  access: 'read',   handle: buckets.getBucketLocation, needs: ['location'] },
  { name: 'GetBucketPolicy',                 method: 'GET',     target: 'bucket',  access: 'read',   handle: buckets.getBucketPolicy, needs: ['policy'] },
  { name: 'GetBucketEncryption',             method: 'GET',     target: 'bucket',  access: 'read',   handle: buckets.getBucketEncryption, needs: ['encryption'] },
  { name: 'GetBucketVersioning',             method: 'GET',     target: 'bucket',  access: 'read',   handle: buckets.getBucketVersioning, needs: ['versioning'] },
  { name: 'PutBucketVersioning',             method: 'PUT',     target: 'bucket',  access: 'write',  handle: buckets.putBucketVersioning, needs: ['versioning'] },

  { name: 'GetObjectLockConfiguration',      method: 'GET',     target: 'bucket',  access: 'read',   handle: locks.getObjectLockConfiguration, needs: ['object-lock'] },
  { name: 'PutObjectLockConfiguration',      method: 'PUT',     target: 'bucket',  access: 'write',  handle: locks.putObjectLockConfiguration, needs: ['object-lock'] },
  { name: 'GetObjectRetention',              method: 'GET',     target: 'object',  access: 'read',   handle: locks.getObjectRetention, needs: ['retention'], takes: VERSION },
  { name: 'PutObjectRetention',              method: 'PUT',     target: 'object',  access: 'write',  handle: locks.putObjectRetention, needs: ['retention'], takes: VERSION },
  { name: 'GetObjectLegalHold',              method: 'GET',     target: 'object',  access: 'read',   handle: locks.getObjectLegalHold, needs: ['legal-hold'], takes: VERSION },
  { name: 'PutObjectLegalHold',              method: 'PUT',     target: 'object',  access: 'write',  handle: locks.putObjectLegalHold, needs: ['legal-hold'], takes: VERSION },

  { name: 'GetBucketLifecycleConfiguration', method: 'GET',     target: 'bucket',  access: 'read',   handle: lifecycle.getLifecycle, needs: ['lifecycle'] },
  { name: 'PutBucketLifecycleConfiguration', method: 'PUT',     target: 'bucket',  access: 'write',  handle: lifecycle.putLifecycle, needs: ['lifecycle'] },
  { name: 'DeleteBucketLifecycle',           method: 'DELETE',  target: 'bucket',  access: 'write',  handle: lifecycle.deleteLifecycle, needs: ['lifecycle'] },

  { name: 'GetObjectTagging',                method: 'GET',     target: 'object',  access: 'read',   handle: tags.getObjectTagging, needs: ['tagging'], takes: VERSION },
  { name: 'PutObjectTagging',                method: 'PUT',     target: 'object',  access: 'write',  handle: tags.putObjectTagging, needs: ['tagging'], takes: VERSION },
  { name: 'DeleteObjectTagging',             method: 'DELETE',  target: 'object',  access: 'write',  handle: tags.deleteObjectTagging, needs: ['tagging'], takes: VERSION },
  { name: 'GetBucketTagging',                method: 'GET',     target: 'bucket',  access: 'read',   handle: tags.getBucketTagging, needs: ['tagging'] },
  { name: 'PutBucketTagging',                method: 'PUT',     target: 'bucket',  access: 'write',  handle: tags.putBucketTagging, needs: ['tagging'] },
  { name: 'DeleteBucketTagging',             method: 'DELETE',  target: 'bucket',  access: 'write',  handle: tags.deleteBucketTagging, needs: ['tagging'] },

  { name: 'GetObjectAcl',                    method: 'GET',     target: 'object',  access: 'read',   handle: acls.getObjectAcl, needs: ['acl'], takes: VERSION },
  { name: 'PutObjectAcl',                    method: 'PUT',     target: 'object',  access: 'write',  handle: acls.putObjectAcl, needs: ['acl'], takes: VERSION },
  { name: 'GetBucketAcl',                    method: 'GET',     target: 'bucket',  access: 'read',   handle: acls.getBucketAcl, needs: ['acl'] },
  { name: 'PutBucketAcl',                    method: 'PUT',     target: 'bucket',  access: 'write',  handle: acls.putBucketAcl, needs: ['acl'] },

  { name: 'GetBucketCors',                   method: 'GET',     target: 'bucket',  access: 'read',   handle: cors.getBucketCors, needs: ['cors'] },
  { name: 'PutBucketCors',                   method: 'PUT',     target: 'bucket',  access: 'write',  handle: cors.putBucketCors, needs: ['cors'] },
  { name: 'DeleteBucketCors',                method: 'DELETE',  target: 'bucket',  access: 'write',  handle: cors.deleteBucketCors, needs: ['cors'] },
  { name: 'Preflight',                       method: 'OPTIONS', target: 'bucket',  access: 'open',   handle: cors.preflight },
  { name: 'Preflight',                       method: 'OPTIONS', target: 'object',  access: 'open',   handle: cors.preflight },
];

// Headers that ask for what is not built. Each is refused: a client that sends one takes our success to mean that its
// data is encrypted, shared, appended to or protected by a condition.

import { quote } from '../http/problem.js';
import { S3Error } from './errors.js';

const NOT_BUILT: [names: RegExp, reason: string][] = [
  [
    /^x-amz-(copy-source-)?server-side-encryption/,
    'the store does not encrypt objects. Encrypt them in the client',
  ],
  [/^x-amz-grant-/, 'there are no grants. Use keys that are limited to buckets, or public-read'],
  [/^x-amz-if-match-/, 'the only condition on an object is its ETag. Use If-Match'],
  [/^x-amz-object-lock-(?!(mode|retain-until-date|legal-hold)$)/, 'a lock is a retention or a legal hold'],
  [/^x-amz-write-offset-bytes$/, 'an object cannot be appended to'],
  [/^x-amz-rename-source/, 'an object cannot be renamed. Copy it, and delete the source'],
  [/^x-amz-website-redirect-location$/, 'buckets are not websites'],
  [/^x-amz-mfa$/, 'there is no MFA'],
];
const ANY_NOT_BUILT = new RegExp(NOT_BUILT.map(([names]) => names.source).join('|'));

/** Takes headers, or the fields of a form. */
export function refuseUnbuiltHeaders(headers: NodeJS.Dict<string | string[]>): void {
  for (const name in headers) {
    if (!ANY_NOT_BUILT.test(name)) continue;
    const [, reason] = NOT_BUILT.find(([names]) => names.test(name))!;
    throw new S3Error('NotImplemented', `${quote(name)} is refused: ${reason}.`);
  }
  const storageClass = headers['x-amz-storage-class'];
  if (storageClass !== undefined && storageClass !== 'STANDARD') {
    throw new S3Error('InvalidStorageClass', 'The only storage class is STANDARD.');
  }
}

/** For a write that evaluates none. */
export function refuseConditions(headers: NodeJS.Dict<string | string[]>): void {
  if ((headers['if-match'] ?? headers['if-none-match'] ?? headers['if-unmodified-since']) === undefined) {
    return;
  }
  throw new S3Error(
    'NotImplemented',
    'Only a put, a copy, a delete and the completion of an upload can be conditional.',
  );
}

import { S3Error } from '../errors.js';
import { claimOfQueryV2 } from './signature-v2.js';
import { claimOfHeader, claimOfQueryV4, V4_ALGORITHM } from './signature-v4.js';
import type { Claim, SignedRequest } from './signature.js';

/** Reads whichever signature the request has. Undefined if it is anonymous. */
export function claimOf(signed: SignedRequest, nowMs: number): Claim | undefined {
  const { authorization } = signed.request.headers;
  const inQueryV4 = signed.parameters.has('X-Amz-Signature') || signed.parameters.has('X-Amz-Algorithm');
  const inQueryV2 = signed.parameters.has('AWSAccessKeyId');
  if (!authorization) {
    if (inQueryV4) return claimOfQueryV4(signed, nowMs);
    return inQueryV2 ? claimOfQueryV2(signed, nowMs) : undefined;
  }
  if (inQueryV4 || inQueryV2) {
    throw new S3Error('InvalidArgument', 'Sign in the headers or in the query, not in both.');
  }
  if (authorization.startsWith(`${V4_ALGORITHM} `)) return claimOfHeader(signed, authorization, nowMs);
  // s3cmd and others look for these very words.
  throw new S3Error(
    'InvalidRequest',
    `The authorization mechanism you have provided is not supported. Please use ${V4_ALGORITHM}.`,
  );
}

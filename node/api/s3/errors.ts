// S3's errors. Clients act on the code, and the message tells a person what to do.

import { RequestError, type FailureKind } from '../../replication/errors.js';
import { problemOf } from '../http/problem.js';

const STATUS_OF = {
  AccessDenied: 403,
  AuthorizationHeaderMalformed: 400,
  AuthorizationQueryParametersError: 400,
  BadDigest: 400,
  BadRequest: 400,
  AccessForbidden: 403,
  BucketAlreadyExists: 409,
  BucketAlreadyOwnedByYou: 409,
  BucketNotEmpty: 409,
  EntityTooLarge: 400,
  EntityTooSmall: 400,
  IncompleteBody: 400,
  InsufficientStorage: 507,
  InternalError: 500,
  InvalidAccessKeyId: 403,
  InvalidArgument: 400,
  InvalidBucketName: 400,
  InvalidBucketState: 409,
  InvalidDigest: 400,
  InvalidPart: 400,
  InvalidPartOrder: 400,
  InvalidPolicyDocument: 400,
  InvalidRange: 416,
  InvalidRequest: 400,
  InvalidRetentionPeriod: 400,
  InvalidStorageClass: 400,
  InvalidTag: 400,
  InvalidURI: 400,
  KeyTooLongError: 400,
  MalformedPOSTRequest: 400,
  MalformedTrailerError: 400,
  MalformedXML: 400,
  MaxMessageLengthExceeded: 400,
  MaxPostPreDataLengthExceededError: 400,
  MetadataTooLarge: 400,
  MethodNotAllowed: 405,
  NoSuchBucket: 404,
  NoSuchBucketPolicy: 404,
  NoSuchCORSConfiguration: 404,
  NoSuchKey: 404,
  NoSuchLifecycleConfiguration: 404,
  NoSuchObjectLockConfiguration: 404,
  NoSuchTagSet: 404,
  NoSuchUpload: 404,
  NoSuchVersion: 404,
  NotImplemented: 501,
  ObjectLockConfigurationNotFoundError: 404,
  OperationAborted: 409,
  PreconditionFailed: 412,
  QuotaExceeded: 403,
  RequestHeaderSectionTooLarge: 400,
  RequestTimeout: 400,
  RequestTimeTooSkewed: 403,
  ServerSideEncryptionConfigurationNotFoundError: 404,
  ServiceUnavailable: 503,
  SignatureDoesNotMatch: 403,
  XAmzContentSHA256Mismatch: 400,
};

export type ErrorCode = keyof typeof STATUS_OF;

const CODE_OF_KIND: Record<FailureKind, ErrorCode> = {
  invalid: 'InvalidRequest',
  notFound: 'NoSuchKey',
  gone: 'NoSuchKey',
  conflict: 'OperationAborted',
  preconditionFailed: 'PreconditionFailed',
  tooLarge: 'EntityTooLarge',
  damaged: 'InternalError',
  unsupported: 'NotImplemented',
  unavailable: 'ServiceUnavailable',
  diskFull: 'InsufficientStorage',
};

/** For the problems of the code that both APIs share. */
const CODE_OF_STATUS: Partial<Record<number, ErrorCode>> = {
  400: 'InvalidArgument',
  408: 'RequestTimeout',
  431: 'RequestHeaderSectionTooLarge',
  503: 'ServiceUnavailable',
};

export class S3Error extends Error {
  override readonly name = 'S3Error';
  readonly code: ErrorCode;
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(code: ErrorCode, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.code = code;
    this.status = STATUS_OF[code];
    this.headers = headers;
  }
}

export function s3ErrorOf(error: unknown): S3Error {
  if (error instanceof S3Error) return error;
  if (error instanceof RequestError) {
    return new S3Error(error.s3Code ?? CODE_OF_KIND[error.kind], error.message);
  }
  const { status, message } = problemOf(error);
  return new S3Error(CODE_OF_STATUS[status] ?? 'InternalError', message);
}

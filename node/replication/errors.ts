export type FailureKind =
  /** Never written, or dropped by GC. */
  | 'notFound'
  /** Deleted, expired or in trash. */
  | 'gone'
  /** The name is taken by other bytes. */
  | 'conflict'
  /** The condition of a conditional write does not hold. */
  | 'preconditionFailed'
  /** It needs a higher feature level. */
  | 'unsupported'
  | 'invalid'
  | 'tooLarge'
  /** No quorum, or overload: worth trying again. */
  | 'unavailable'
  | 'diskFull'
  /** No owner has a good copy. */
  | 'damaged';

/** S3's name for a failure that its kind alone does not tell. */
export type S3FailureCode =
  | 'AccessDenied'
  | 'BucketAlreadyExists'
  | 'BucketNotEmpty'
  | 'EntityTooSmall'
  | 'InvalidArgument'
  | 'InvalidBucketName'
  | 'InvalidBucketState'
  | 'InvalidPart'
  | 'InvalidPartOrder'
  | 'InvalidRequest'
  | 'MethodNotAllowed'
  | 'NoSuchBucket'
  | 'NoSuchKey'
  | 'NoSuchUpload'
  | 'NoSuchVersion'
  | 'OperationAborted'
  | 'QuotaExceeded';

/** A request that cannot be met. The message is for the user and says what to do. */
export class RequestError extends Error {
  override readonly name = 'RequestError';
  readonly kind: FailureKind;
  readonly s3Code: S3FailureCode | undefined;

  constructor(kind: FailureKind, message: string, s3Code?: S3FailureCode) {
    super(message);
    this.kind = kind;
    this.s3Code = s3Code;
  }
}

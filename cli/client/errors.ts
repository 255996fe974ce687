/** A request that failed. The message says what to do. */
export class PiecestoreError extends Error {
  override readonly name = 'PiecestoreError';
  /** The HTTP status. Undefined if no node answered, or the bytes did not match their checksum. */
  readonly status: number | undefined;

  constructor(message: string, options: { status?: number; cause?: unknown } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.status = options.status;
  }
}

/** No node could be reached. */
export class UnreachableError extends PiecestoreError {}

/** An error status came without a problem document, as in the answer to a HEAD or from a proxy. */
export class BareStatusError extends PiecestoreError {}

// Every failure of a request becomes a problem document (RFC 9457) whose detail says what to do.

import { STATUS_CODES } from 'node:http';
import { InputError } from '../../../common/input-error.js';
import { type FailureKind, RequestError } from '../../replication/errors.js';

export const PROBLEM_TYPE = 'application/problem+json';

const STATUS_OF: Record<FailureKind, number> = {
  invalid: 400,
  notFound: 404,
  conflict: 409,
  gone: 410,
  preconditionFailed: 412,
  tooLarge: 413,
  damaged: 500,
  unsupported: 501,
  unavailable: 503,
  diskFull: 507,
};

export class HttpProblem extends Error {
  override readonly name = 'HttpProblem';
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, detail: string, headers: Record<string, string> = {}) {
    super(detail);
    this.status = status;
    this.headers = {
      'Content-Type': PROBLEM_TYPE,
      // A browser would cache a 410 for ever, but a restore can bring the content back.
      'Cache-Control': 'no-store',
      'X-Content-Type-Options': 'nosniff',
      ...(status === 503 && { 'Retry-After': '1' }),
      ...headers,
    };
  }

  get body(): string {
    const { status, message: detail } = this;
    return `${JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, detail })}\n`;
  }
}

/** The message of an unexpected error does not reach the client. */
export function problemOf(error: unknown): HttpProblem {
  if (error instanceof HttpProblem) return error;
  if (error instanceof RequestError) return new HttpProblem(STATUS_OF[error.kind], error.message);
  if (error instanceof InputError) return new HttpProblem(400, `${error.message}.`);
  return new HttpProblem(500, 'The node failed. Its log has the cause.');
}

/** A client's text, for a message: short, and on one line. */
export function quote(text: string): string {
  return JSON.stringify(text.length > 64 ? `${text.slice(0, 64)}...` : text);
}

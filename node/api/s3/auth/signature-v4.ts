// Signature version 4, in the Authorization header or in the query of a presigned URL. Any region is accepted, and the
// Host header is taken as it came.

import { hash } from 'node:crypto';
import { quote } from '../../http/problem.js';
import { decodeUri, encodeComponent, encodePath, type Parameters } from '../address.js';
import { type ErrorCode, S3Error } from '../errors.js';
import { MAX_CLOCK_SKEW_MS, MAX_PRESIGNED_SECONDS } from '../limits.js';
import { isSameSignature, wrongSignature } from './secret-key.js';
import { EMPTY_SHA256, SignatureChain } from './signature-chain.js';
import { type Claim, type SignedRequest, signedValues } from './signature.js';

export const V4_ALGORITHM = 'AWS4-HMAC-SHA256';
export const UNSIGNED_PAYLOAD = 'UNSIGNED-PAYLOAD';

const CREDENTIAL = /^([^/]{1,128})\/(\d{8}\/[^/]{0,64}\/s3\/aws4_request)$/;
const TIME = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/;

interface Fields {
  credential: string;
  signedHeaders: string;
  signature: string;
  time: string;
  payloadHash: string;
}

export function claimOfHeader(signed: SignedRequest, authorization: string, nowMs: number): Claim {
  const { headers } = signed.request;
  const credential = /[ ,]Credential=([^, ]+)/.exec(authorization)?.[1];
  const signedHeaders = /[ ,]SignedHeaders=([^, ]+)/.exec(authorization)?.[1];
  const signature = /[ ,]Signature=([^, ]+)/.exec(authorization)?.[1];
  if (!credential || !signedHeaders || !signature) {
    throw new S3Error('AuthorizationHeaderMalformed', 'It needs Credential, SignedHeaders and Signature.');
  }
  const { time, timeMs } = timeOf(String(headers['x-amz-date'] ?? headers.date));
  if (Math.abs(timeMs - nowMs) > MAX_CLOCK_SKEW_MS) {
    const now = new Date(nowMs).toISOString();
    throw new S3Error('RequestTimeTooSkewed', `The request was signed at ${time}, and it is now ${now}.`);
  }
  const declaredHash = headers['x-amz-content-sha256'];
  if (declaredHash === undefined && (Number(headers['content-length']) > 0 || headers['transfer-encoding'])) {
    throw new S3Error('InvalidRequest', 'A request with a body needs x-amz-content-sha256.');
  }
  const fields = {
    credential,
    signedHeaders,
    signature,
    time,
    payloadHash: String(declaredHash ?? EMPTY_SHA256),
  };
  return claimOf(signed, fields, 'AuthorizationHeaderMalformed');
}

export function claimOfQueryV4(signed: SignedRequest, nowMs: number): Claim {
  const { parameters, request } = signed;
  const code = 'AuthorizationQueryParametersError';
  const field = (name: string): string => {
    const value = parameters.get(name);
    if (value) return value;
    throw new S3Error(code, `A presigned URL needs ${name}.`);
  };
  if (field('X-Amz-Algorithm') !== V4_ALGORITHM) {
    throw new S3Error(code, `X-Amz-Algorithm must be ${V4_ALGORITHM}.`);
  }
  const { time, timeMs } = timeOf(field('X-Amz-Date'));
  if (!/^-?\d+$/.test(field('X-Amz-Expires'))) {
    throw new S3Error(code, 'X-Amz-Expires is a number of seconds.');
  }
  const seconds = Number(field('X-Amz-Expires'));
  if (seconds > MAX_PRESIGNED_SECONDS) {
    throw new S3Error('AccessDenied', `A presigned URL lasts at most ${MAX_PRESIGNED_SECONDS} seconds.`);
  }
  if (nowMs >= timeMs + seconds * 1000) throw new S3Error('AccessDenied', 'Request has expired');
  if (timeMs > nowMs + MAX_CLOCK_SKEW_MS) throw new S3Error('AccessDenied', 'Request is not valid yet');
  const signedHeaders = field('X-Amz-SignedHeaders');
  const declaredHash = signedHeaders.includes('x-amz-content-sha256')
    ? request.headers['x-amz-content-sha256']
    : parameters.get('X-Amz-Content-Sha256');
  const fields = {
    credential: field('X-Amz-Credential'),
    signedHeaders,
    signature: field('X-Amz-Signature'),
    time,
    payloadHash: String(declaredHash ?? UNSIGNED_PAYLOAD),
  };
  return claimOf(signed, fields, code);
}

export function parseCredential(credential: string, code: ErrorCode): { accessKeyId: string; scope: string } {
  const [, accessKeyId, scope] = CREDENTIAL.exec(credential) ?? [];
  if (accessKeyId && scope) return { accessKeyId, scope };
  throw new S3Error(code, 'The credential must be ACCESS-KEY-ID/DATE/REGION/s3/aws4_request.');
}

function claimOf(signed: SignedRequest, fields: Fields, code: ErrorCode): Claim {
  const { signedHeaders, signature, time, payloadHash } = fields;
  const { accessKeyId, scope } = parseCredential(fields.credential, code);
  if (!scope.startsWith(time.slice(0, 8))) {
    throw new S3Error(code, "The credential's date is not the request's.");
  }
  const { path, request, parameters } = signed;
  const rest = `${canonicalQuery(parameters)}\n${canonicalHeaders(signed, signedHeaders)}\n${signedHeaders}\n${payloadHash}`;
  return {
    accessKeyId,
    verify(secret) {
      const matches = (uri: string): boolean => {
        // Node gives each byte of a header as one character.
        const digest = hash('sha256', Buffer.from(`${request.method}\n${uri}\n${rest}`, 'latin1'));
        return isSameSignature(
          secret.signV4(scope, `${V4_ALGORITHM}\n${time}\n${scope}\n${digest}`),
          signature,
        );
      };
      // Most clients send the path as they signed it. A browser or a proxy may escape it differently.
      if (!matches(path) && !matches(encodePath(decodeUri(path)))) throw wrongSignature('the request');
      return new SignatureChain(secret, { time, scope, signature });
    },
  };
}

function canonicalQuery(parameters: Parameters): string {
  if (parameters.size === 0) return '';
  return [...parameters]
    .filter(([name]) => name !== 'X-Amz-Signature')
    .map(([name, value]) => [encodeComponent(name), encodeComponent(value)] as const)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, value]) => `${name}=${value}`)
    .join('&');
}

/** Every x-amz- header must be signed. Otherwise whoever holds a presigned PUT could turn it into a copy. */
function canonicalHeaders(signed: SignedRequest, signedHeaders: string): string {
  const names = signedHeaders.split(';');
  if (!names.includes('host')) throw new S3Error('AccessDenied', 'The Host header must be signed.');
  // This runs before the key is known, and repeats would turn a few kilobytes of headers into megabytes.
  if (new Set(names).size < names.length) throw new S3Error('AccessDenied', 'Sign each header only once.');
  for (const name in signed.request.headers) {
    if (name.startsWith('x-amz-') && name !== 'x-amz-content-sha256' && !names.includes(name)) {
      throw new S3Error('AccessDenied', `The header ${quote(name)} is not signed.`);
    }
  }
  const valueOf = signedValues(signed);
  let text = '';
  for (const name of names) text += `${name}:${(valueOf(name) ?? '').replace(/[ \t]+/g, ' ')}\n`;
  return text;
}

/** Takes the format of x-amz-date, or that of a Date header. */
function timeOf(text: string): { time: string; timeMs: number } {
  const isBasic = TIME.test(text);
  const timeMs = Date.parse(isBasic ? text.replace(TIME, '$1-$2-$3T$4:$5:$6Z') : text);
  if (Number.isNaN(timeMs)) {
    throw new S3Error('AccessDenied', 'A signed request needs a valid x-amz-date or Date.');
  }
  return { time: isBasic ? text : new Date(timeMs).toISOString().replace(/[-:]|\.\d+/g, ''), timeMs };
}

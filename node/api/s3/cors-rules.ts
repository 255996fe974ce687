// Which of a bucket's CORS rules allows a web page's request, and the headers that tell the browser so.

import type { Bucket } from '../../replication/buckets/bucket.js';
import type { S3Exchange } from './exchange.js';

type CorsRule = NonNullable<Bucket['cors']>[number];

interface CrossOriginRequest {
  origin: string;
  method: string;
  /** In lower case. Only a preflight names any. */
  headerNames?: string[];
}

/** For any request but a preflight. */
export function addCorsHeaders({ request, commonHeaders }: S3Exchange, rules: readonly CorsRule[]): void {
  const {
    method = '',
    headers: { origin },
  } = request;
  // Also without an Origin, or a cache would give that answer to a page.
  commonHeaders.push('Vary', 'Origin');
  if (origin !== undefined) commonHeaders.push(...(corsHeadersFor(rules, { origin, method }) ?? []));
}

/** Undefined if no rule allows it. The first that does decides. */
export function corsHeadersFor(
  rules: readonly CorsRule[],
  { origin, method, headerNames = [] }: CrossOriginRequest,
): string[] | undefined {
  const rule = rules.find(
    ({ origins, methods, headers }) =>
      methods.includes(method) &&
      origins.some((pattern) => matches(pattern, origin)) &&
      headerNames.every((name) => headers.some((pattern) => matches(pattern.toLowerCase(), name))),
  );
  if (!rule) return undefined;
  const answer = rule.origins.includes('*')
    ? ['Access-Control-Allow-Origin', '*']
    : ['Access-Control-Allow-Origin', origin, 'Access-Control-Allow-Credentials', 'true'];
  answer.push('Access-Control-Allow-Methods', rule.methods.join(', '));
  if (headerNames.length > 0) answer.push('Access-Control-Allow-Headers', headerNames.join(', '));
  if (rule.exposedHeaders.length > 0) {
    answer.push('Access-Control-Expose-Headers', rule.exposedHeaders.join(', '));
  }
  if (rule.maxAgeSeconds !== undefined) answer.push('Access-Control-Max-Age', `${rule.maxAgeSeconds}`);
  return answer;
}

/** A pattern may have one `*`. */
function matches(pattern: string, text: string): boolean {
  const [start = '', end] = pattern.split('*');
  if (end === undefined) return text === pattern;
  return text.length >= start.length + end.length && text.startsWith(start) && text.endsWith(end);
}

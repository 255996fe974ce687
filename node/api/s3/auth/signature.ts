// What the signatures of both versions have in common. A signature is read in two steps: first what it claims, which
// needs no secret, and then whether the key that it names made it.

import type { IncomingMessage } from 'node:http';
import type { Parameters } from '../address.js';
import type { SecretKey } from './secret-key.js';
import type { SignatureChain } from './signature-chain.js';

export interface SignedRequest {
  request: Pick<IncomingMessage, 'method' | 'headers' | 'headersDistinct' | 'rawHeaders'>;
  /** As it was sent. */
  path: string;
  /** `/bucket/key`, even if the bucket was in the Host header. Still encoded. */
  resource: string;
  parameters: Parameters;
}

export interface Claim {
  accessKeyId: string;
  /** Throws unless this secret made the signature. With version 4 it returns what checks the chunks of the body. */
  verify(secret: SecretKey): SignatureChain | undefined;
}

/**
 * Gives the values of a header as they are signed: joined by a comma alone. Node joins them by a comma and a space, or
 * drops all but the first.
 */
export function signedValues({ request }: SignedRequest): (name: string) => string | undefined {
  const { headers, rawHeaders } = request;
  const hasRepeats = rawHeaders.length > 2 * Object.keys(headers).length;
  return (name) => {
    if (!Object.hasOwn(headers, name)) return undefined;
    return String(hasRepeats ? request.headersDistinct[name] : headers[name]);
  };
}

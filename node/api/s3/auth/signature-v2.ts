// Signature version 2 in a presigned URL, which boto3 and the aws command still make by default.

import { S3Error } from '../errors.js';
import { SUBRESOURCES } from '../subresources.js';
import { isSameSignature, wrongSignature } from './secret-key.js';
import { type Claim, type SignedRequest, signedValues } from './signature.js';

export function claimOfQueryV2(signed: SignedRequest, nowMs: number): Claim {
  const { parameters, resource } = signed;
  const [accessKeyId, expires, signature] = ['AWSAccessKeyId', 'Expires', 'Signature'].map((name) =>
    parameters.get(name),
  );
  if (!accessKeyId || !expires || !signature || !/^\d+$/.test(expires)) {
    throw new S3Error(
      'AccessDenied',
      'A presigned URL needs AWSAccessKeyId, Signature and Expires, in seconds.',
    );
  }
  if (nowMs >= Number(expires) * 1000) throw new S3Error('AccessDenied', 'Request has expired');
  const head = headOf(signed, expires);
  // Only these parameters are signed. Each one that chooses the operation must be among them.
  const query = [...parameters]
    .filter(([name]) => SUBRESOURCES.has(name) || name.startsWith('response-'))
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, value]) => (value === '' ? name : `${name}=${value}`))
    .join('&');
  // Values are signed unescaped, so one could swallow the parameter after it.
  if ([...parameters.values()].some((value) => /&(versionId|uploadId|response-[a-z-]+)=/.test(value))) {
    throw wrongSignature('the URL');
  }
  // A bucket may be signed with a slash after it that the URL lacks.
  const paths = resource.includes('/', 1) ? [resource] : [resource, `${resource}/`];
  return {
    accessKeyId,
    verify(secret) {
      const texts = paths.map((path) =>
        Buffer.concat([head, Buffer.from(query ? `${path}?${query}` : path)]),
      );
      if (!texts.some((text) => isSameSignature(secret.signV2(text), signature))) {
        throw wrongSignature('the URL');
      }
      return undefined;
    },
  };
}

/** The signer moves the headers that it signed into the query. As in the operation, those win over the sender's. */
function headOf(signed: SignedRequest, expires: string): Buffer {
  const values = new Map<string, string>();
  const valueOf = signedValues(signed);
  for (const name in signed.request.headers) values.set(name, valueOf(name)!);
  for (const [name, value] of signed.parameters) {
    values.set(name.toLowerCase(), Buffer.from(value).toString('latin1'));
  }
  const names = [...values.keys()].filter((name) => name.startsWith('x-amz-')).sort();
  const lines = [
    signed.request.method,
    values.get('content-md5') ?? '',
    values.get('content-type') ?? '',
    expires,
    ...names.map((name) => `${name}:${values.get(name)}`),
  ];
  return Buffer.from(`${lines.join('\n')}\n`, 'latin1');
}

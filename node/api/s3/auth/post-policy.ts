// The signature of a browser's form. It covers a policy, which says until when the form is good and what its fields may
// hold. A field that the policy does not mention is refused.

import { z } from 'zod';
import { quote } from '../../http/problem.js';
import { S3Error } from '../errors.js';
import { isSameSignature, wrongSignature } from './secret-key.js';
import { parseCredential, V4_ALGORITHM } from './signature-v4.js';
import type { Claim } from './signature.js';

/** By their names in lower case. */
export type FormFields = ReadonlyMap<string, string>;

const EXEMPT_FIELD = /^(policy|x-amz-signature|signature|awsaccesskeyid|x-ignore-.*)$/;

const size = z.union([z.int().min(0), z.string().regex(/^\d+$/).transform(Number)]);
const policySchema = z.object({
  expiration: z.iso.datetime({ offset: true }).transform(Date.parse),
  conditions: z.array(
    z.union([
      z.tuple([z.literal('content-length-range'), size, size]),
      z.tuple([
        z
          .string()
          .toLowerCase()
          .pipe(z.enum(['eq', 'starts-with'])),
        z.string().startsWith('$'),
        z.string(),
      ]),
      z.record(z.string(), z.string()),
    ]),
  ),
});

/** Undefined if the form is not signed. */
export function claimOfForm(fields: FormFields): Claim | undefined {
  const policy = fields.get('policy');
  if (policy === undefined) return undefined;
  const required = (name: string): string => {
    const value = fields.get(name);
    if (value) return value;
    throw new S3Error('InvalidArgument', `A form with a policy needs the field ${name}, before its file.`);
  };
  const check = (expected: string, field: string): undefined => {
    if (!isSameSignature(expected, required(field))) throw wrongSignature('the policy');
  };
  if (!fields.has('x-amz-algorithm')) {
    return {
      accessKeyId: required('awsaccesskeyid'),
      verify: (secret) => check(secret.signV2(policy), 'signature'),
    };
  }
  if (required('x-amz-algorithm') !== V4_ALGORITHM) {
    throw new S3Error('InvalidArgument', `x-amz-algorithm must be ${V4_ALGORITHM}.`);
  }
  const { accessKeyId, scope } = parseCredential(required('x-amz-credential'), 'InvalidArgument');
  return { accessKeyId, verify: (secret) => check(secret.signV4(scope, policy), 'x-amz-signature') };
}

/** Returns the sizes that the file may have. */
export function checkPolicy(fields: FormFields, nowMs: number): { minBytes: number; maxBytes: number } {
  const { expiration, conditions } = parsePolicy(fields.get('policy') ?? '');
  if (nowMs >= expiration) throw refused('it has expired');
  const sizes = { minBytes: 0, maxBytes: Infinity };
  const mentioned = new Set<string>();
  const check = (operator: 'eq' | 'starts-with', field: string, wanted: string): void => {
    const name = field.toLowerCase();
    const value = fields.get(name) ?? '';
    mentioned.add(name);
    // A browser takes the last of several types, so `image/png,text/html` must not pass for an image.
    const values = name === 'content-type' ? value.split(',').map((type) => type.trim()) : [value];
    if (operator === 'eq' ? value === wanted : values.every((one) => one.startsWith(wanted))) return;
    throw refused(`${quote(name)} must ${operator === 'eq' ? 'be' : 'begin with'} ${quote(wanted)}`);
  };
  for (const condition of conditions) {
    if (!Array.isArray(condition)) {
      for (const [field, wanted] of Object.entries(condition)) check('eq', field, wanted);
    } else if (condition[0] === 'content-length-range') {
      sizes.minBytes = Math.max(sizes.minBytes, condition[1]);
      sizes.maxBytes = Math.min(sizes.maxBytes, condition[2]);
    } else {
      check(condition[0], condition[1].slice(1), condition[2]);
    }
  }
  const extra = [...fields.keys()].find((name) => !mentioned.has(name) && !EXEMPT_FIELD.test(name));
  if (extra !== undefined) throw refused(`it has no condition on ${quote(extra)}`);
  return sizes;
}

function parsePolicy(encoded: string): z.output<typeof policySchema> {
  try {
    return policySchema.parse(JSON.parse(Buffer.from(encoded, 'base64').toString()));
  } catch {
    throw new S3Error(
      'InvalidPolicyDocument',
      'The policy must be JSON in base64, with expiration and conditions.',
    );
  }
}

function refused(reason: string): S3Error {
  return new S3Error('AccessDenied', `The form's policy does not allow this: ${reason}.`);
}

// PutObject, and its counterpart for a browser's form.

import type { Row } from '../../../catalog/rows/row.js';
import { RequestBody } from '../../http/request-body.js';
import { checkKey, encodePath } from '../address.js';
import { authorize } from '../auth/authorize.js';
import { checkPolicy, claimOfForm } from '../auth/post-policy.js';
import { contentOptionsOf, payloadOf } from '../body/bodies.js';
import { type Form, readForm } from '../body/form.js';
import type { Payload } from '../body/payload.js';
import { checksumHeaders, describedBy, etagOf, writtenHeaders } from '../description.js';
import { S3Error } from '../errors.js';
import { headersOf, type S3Exchange } from '../exchange.js';
import { MAX_PUT_BYTES } from '../limits.js';
import { LoggedWrite } from '../logged-write.js';
import { refuseConditions, refuseUnbuiltHeaders } from '../refusals.js';
import { aclMetadata } from './acls.js';
import { lockIn } from './object-lock.js';
import { tagsMetadata, taggingHeaderOf } from './tags.js';

/** The fields of a form that say what the headers of a put would. */
const HEADER_FIELD = /^(x-amz-|content-(type|md5|encoding|disposition|language)$|cache-control$|expires$)/;

export async function putObject(exchange: S3Exchange): Promise<void> {
  if (exchange.headers['content-range'] !== undefined) {
    throw new S3Error('NotImplemented', 'A put stores whole content. Send it without Content-Range.');
  }
  exchange.sendOk(answerHeaders(exchange, await store(exchange, payloadOf(exchange))));
}

export async function postObject(exchange: S3Exchange): Promise<void> {
  refuseConditions(exchange.headers);
  if (Object.keys(exchange.headers).some((name) => name.startsWith('x-amz-object-lock-'))) {
    throw new S3Error('NotImplemented', 'A form asks for a lock in its fields, and not in headers.');
  }
  const reading = new AbortController();
  try {
    const form = await readForm(
      exchange.header('content-type') ?? '',
      new RequestBody(exchange),
      reading.signal,
    );
    const { minBytes, maxBytes } = await admitForm(exchange, form);
    const payload = payloadOf(
      exchange,
      { minBytes, maxBytes: Math.min(maxBytes, MAX_PUT_BYTES) },
      form.content,
    );
    answerForm(exchange, form, await store(exchange, payload));
  } finally {
    reading.abort();
  }
}

/** All that the headers of a put, or of the start of an upload, say about the object. */
export function metadataIn(exchange: S3Exchange): Row['metadata'] {
  return Object.assign(describedBy(exchange.headers), tagsMetadata(exchange), aclMetadata(exchange));
}

async function store(exchange: S3Exchange, payload: Payload): Promise<Row> {
  const write = new LoggedWrite(exchange);
  const row = await exchange.coordinator.putObject(exchange.name, payload, {
    ...contentOptionsOf(payload),
    metadata: metadataIn(exchange),
    lock: lockIn(exchange),
    condition: write.condition,
  });
  write.log(row);
  return row;
}

function answerHeaders({ bucket }: S3Exchange, row: Row): string[] {
  return ['ETag', etagOf(row), ...checksumHeaders(row), ...writtenHeaders(bucket, row)];
}

/** Checks the form's signature and policy, and makes its fields the request's key and headers. */
async function admitForm(
  exchange: S3Exchange,
  { fields, filename }: Form,
): Promise<ReturnType<typeof checkPolicy>> {
  const claim = claimOfForm(fields);
  if (claim) exchange.caller = await exchange.services.keyring.authenticate(exchange.coordinator, claim);
  authorize(exchange, 'write', exchange.bucket);
  const key = fields.get('key')?.replaceAll('${filename}', () => filename);
  if (!key) throw new S3Error('InvalidArgument', 'The form needs a field named key, before its file.');
  if (/\p{Surrogate}/u.test(key)) throw new S3Error('InvalidArgument', 'The key is not valid Unicode.');
  exchange.key = checkKey(key);
  const sizes = checkPolicy(new Map([...fields, ['key', key], ['bucket', exchange.bucketName]]), Date.now());
  const headers = headersOf([...fields].filter(([name]) => HEADER_FIELD.test(name)));
  if (fields.has('acl')) headers['x-amz-acl'] = fields.get('acl')!;
  if (fields.has('tagging')) headers['x-amz-tagging'] = taggingHeaderOf(fields.get('tagging')!);
  refuseUnbuiltHeaders((exchange.headers = headers));
  return sizes;
}

function answerForm(exchange: S3Exchange, { fields }: Form, row: Row): void {
  const { bucketName, key, path } = exchange;
  const headers = answerHeaders(exchange, row);
  const redirect = fields.get('success_action_redirect') ?? fields.get('redirect') ?? '';
  if (/^https?:/i.test(redirect) && URL.canParse(redirect)) {
    const url = new URL(redirect);
    for (const [name, value] of Object.entries({ bucket: bucketName, key, etag: etagOf(row) })) {
      url.searchParams.append(name, value);
    }
    return exchange.send(303, [...headers, 'Location', url.href], '');
  }
  const Location = `${path.replace(/\/$/, '')}/${encodePath(key)}`;
  headers.push('Location', Location);
  const status = fields.get('success_action_status');
  if (status === '201') {
    exchange.sendXml(
      'PostResponse',
      { Location, Bucket: bucketName, Key: key, ETag: etagOf(row) },
      headers,
      201,
    );
  } else if (status === '200') exchange.sendOk(headers);
  else exchange.send(204, headers);
}

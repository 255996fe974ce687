// One S3 request and its answer, as an operation sees them.

import { randomBytes } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import type { Log } from '../../../common/logger.js';
import type { Bucket } from '../../replication/buckets/bucket.js';
import { HttpExchange } from '../http/exchange.js';
import { quote } from '../http/problem.js';
import { addressOf, bucketInHost, NO_PARAMETERS, parametersOf } from './address.js';
import type { Caller, Keyring } from './auth/keyring.js';
import { S3Error } from './errors.js';
import { type XmlContent, xmlDocument } from './xml-writer.js';

/** The JavaScript SDK presigns a PUT with the CRC32 of an empty body, whatever will be sent. */
const PRESIGNED_EMPTY_CRC = 'x-amz-checksum-crc32=AAAAAA==';

const PROCESS_ID = randomBytes(4).toString('hex').toUpperCase();
let requestCount = 0;

export interface S3Services {
  keyring: Keyring;
  log: Log;
  /** The memory that is set aside for large documents which are still arriving. */
  heldXmlBytes: number;
}

export class S3Exchange extends HttpExchange {
  readonly requestId = PROCESS_ID + (++requestCount).toString(16).toUpperCase().padStart(8, '0');
  /** Sent with every answer, errors too. */
  readonly commonHeaders = ['x-amz-request-id', this.requestId];
  services!: S3Services;
  /** S3's name for the operation. */
  action = 'Unknown';
  /** `/bucket/key`, even if the bucket was in the Host header. Still encoded. */
  resource = '';
  bucketName = '';
  key = '';
  parameters = NO_PARAMETERS;
  /** The request's own, and those that a presigned URL carries in its query. A form's fields take their place. */
  headers: IncomingHttpHeaders = this.request.headers;
  /** Undefined for an anonymous request. */
  caller: Caller | undefined;
  /** Set for every operation on a bucket that exists. */
  bucket!: Bucket;
  /** The caller has no right to the bucket, and may read only what is public. */
  isStranger = false;

  /** The object's name in the store. */
  get name(): string {
    return `${this.bucketName}/${this.key}`;
  }

  get versionId(): string | undefined {
    return checkVersionId(this.parameters.get('versionId'));
  }

  get allowsPublic(): boolean {
    return this.backend.s3?.allowPublic === true;
  }

  readTarget(): void {
    const { path, request } = this;
    const domain = this.backend.s3?.domain;
    const hosted = domain && bucketInHost(request.headers.host ?? '', domain);
    this.resource = hosted ? `/${hosted}${path}` : path;
    ({ bucketName: this.bucketName, key: this.key } = addressOf(this.resource));
    this.parameters = parametersOf(this.queryText);
    if (this.parameters.size === 0) return;
    const carried = [...this.parameters].filter(
      ([name, value]) =>
        /^(x-amz-|content-(type|md5)$)/i.test(name) && `${name}=${value}` !== PRESIGNED_EMPTY_CRC,
    );
    // The query is signed and some headers need not be, so the query wins.
    if (carried.length > 0) this.headers = { ...request.headers, ...headersOf(carried) };
  }

  header(name: string): string | undefined {
    return this.headers[name] as string | undefined;
  }

  override writeHead(status: number, headers: string[]): void {
    // Even if the body is empty or not needed: botocore would stall on the connection's next request.
    if (status < 300) this.sendContinue();
    headers.push(...this.commonHeaders);
    super.writeHead(status, headers);
  }

  /** An empty 200. Without a length, Node would send it in chunks. */
  sendOk(headers: string[] = []): void {
    this.send(200, headers, '');
  }

  sendXml(root: string, content: XmlContent, headers: string[] = [], status = 200): void {
    headers.push('Content-Type', 'application/xml');
    this.send(status, headers, xmlDocument(root, content));
  }

  /** A line of the access log, which says who changed what. */
  logChange(fields: object = {}): void {
    const { action: operation, requestId, caller, bucketName: bucket, key } = this;
    const who = {
      accessKey: caller?.key.name,
      accessKeyId: caller?.key.id,
      address: this.request.socket.remoteAddress,
    };
    this.services.log.info(
      { operation, ...who, bucket, key: key || undefined, ...fields, requestId },
      's3 access',
    );
  }
}

export function checkVersionId(id: string | undefined): string | undefined {
  if (id === undefined || /^(null|[0-9a-f]{24})$/.test(id)) return id;
  throw new S3Error('InvalidArgument', `${quote(id)} is not a version id.`);
}

/** Parameters or a form's fields, as Node gives headers: names in lower case, and each byte as one character. */
export function headersOf(fields: Iterable<readonly [string, string]>): Record<string, string> {
  return Object.fromEntries(
    Array.from(fields, ([name, value]) => {
      if (/^[\w!#$%&'*+.^`|~-]+$/.test(name) && !/(?!\t)\p{Cc}/u.test(value)) {
        return [name.toLowerCase(), Buffer.from(value).toString('latin1')];
      }
      throw new S3Error('InvalidArgument', `${quote(name)} or its value cannot be a header.`);
    }),
  );
}

// ACLs, of which there are two: private and public-read. Any other grant is refused, since it would not be enforced.
// As at AWS, public-read on a bucket lets anyone list it, and on an object lets anyone read that object.

import { z } from 'zod';
import type { Row } from '../../../catalog/rows/row.js';
import { ownerOf } from '../auth/authorize.js';
import { readBytes } from '../body/bodies.js';
import { element, parseXml, repeated } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { versionHeaders } from '../description.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { findObject } from '../find-object.js';

const ALL_USERS = 'http://acs.amazonaws.com/groups/global/AllUsers';
/** The bucket's owner has full control of its objects in any case. */
const PRIVATE = ['private', 'bucket-owner-full-control', 'bucket-owner-read'];

const text = z.string().optional();
const granteeSchema = element({ ID: text, DisplayName: text, URI: text, EmailAddress: text, Type: text });
const policySchema = element({
  Owner: element({ ID: text, DisplayName: text }).optional(),
  AccessControlList: element({
    Grant: repeated(element({ Grantee: granteeSchema, Permission: z.string() })),
  }),
});

/** By the request's x-amz-acl. */
export function isPublicRead(exchange: S3Exchange): boolean {
  const acl = exchange.header('x-amz-acl');
  if (!acl || PRIVATE.includes(acl)) return false;
  if (acl !== 'public-read') throw otherGrant();
  return expectPublicAllowed(exchange);
}

export function aclMetadata(exchange: S3Exchange): Row['metadata'] | undefined {
  return isPublicRead(exchange) ? { publicRead: 'true' } : undefined;
}

export function getBucketAcl(exchange: S3Exchange): void {
  sendAcl(exchange, exchange.bucket.publicRead === true, []);
}

export async function putBucketAcl(exchange: S3Exchange): Promise<void> {
  await changeBucket(exchange, { publicRead: (await readAcl(exchange)) || undefined });
  exchange.sendOk();
}

export async function getObjectAcl(exchange: S3Exchange): Promise<void> {
  const row = await findObject(exchange);
  sendAcl(exchange, row.metadata.publicRead !== undefined, versionHeaders(exchange.bucket, row));
}

export async function putObjectAcl(exchange: S3Exchange): Promise<void> {
  const { coordinator, name, versionId, bucket } = exchange;
  const publicRead = await readAcl(exchange);
  const metadata = { publicRead: publicRead ? 'true' : undefined };
  const row = await coordinator.objectVersions.amend(name, versionId, { metadata });
  exchange.logChange({ version: row.version, publicRead });
  exchange.sendOk(versionHeaders(bucket, row));
}

/** Whether the header or the document asks for public-read. */
async function readAcl(exchange: S3Exchange): Promise<boolean> {
  const bytes = await readBytes(exchange);
  if ((exchange.header('x-amz-acl') === undefined) === (bytes.length === 0)) {
    throw new S3Error('InvalidRequest', 'Give either x-amz-acl or an AccessControlPolicy.');
  }
  if (bytes.length === 0) return isPublicRead(exchange);
  const { ID } = ownerOf(exchange.bucket);
  const grants = parseXml(bytes, 'AccessControlPolicy', policySchema).AccessControlList.Grant;
  const toOthers = grants.filter(({ Grantee }) => Grantee.ID !== ID);
  if (toOthers.some(({ Grantee, Permission }) => Grantee.URI !== ALL_USERS || Permission !== 'READ')) {
    throw otherGrant();
  }
  return toOthers.length > 0 && expectPublicAllowed(exchange);
}

/** It shows a public grant only while that is in force. */
function sendAcl(exchange: S3Exchange, publicRead: boolean, headers: string[]): void {
  const Owner = ownerOf(exchange.bucket);
  const grantee = (type: string): string =>
    `Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="${type}"`;
  const Grant = [
    { [grantee('CanonicalUser')]: Owner, Permission: 'FULL_CONTROL' },
    publicRead && exchange.allowsPublic
      ? { [grantee('Group')]: { URI: ALL_USERS }, Permission: 'READ' }
      : undefined,
  ];
  exchange.sendXml('AccessControlPolicy', { Owner, AccessControlList: { Grant } }, headers);
}

function expectPublicAllowed({ allowsPublic }: S3Exchange): true {
  if (allowsPublic) return true;
  throw new S3Error('AccessDenied', 'This cluster allows no public reads. Its owner can set s3.allowPublic.');
}

function otherGrant(): S3Error {
  return new S3Error('NotImplemented', 'The only ACLs are private and public-read.');
}

// The tags of objects and of buckets.

import { z } from 'zod';
import type { Row } from '../../../catalog/rows/row.js';
import { type Tags, tagsOf } from '../../../replication/buckets/bucket.js';
import { encodeComponent, parametersOf } from '../address.js';
import { readXml } from '../body/bodies.js';
import { element, parseXml, repeated } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { versionHeaders } from '../description.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { findObject } from '../find-object.js';
import { MAX_BUCKET_TAGS, MAX_OBJECT_TAGS, MAX_TAG_KEY_LENGTH, MAX_TAG_VALUE_LENGTH } from '../limits.js';
import type { XmlContent } from '../xml-writer.js';

export const tagSchema = element({ Key: z.string(), Value: z.string() }).transform(
  ({ Key, Value }): Tags[number] => [Key, Value],
);
export const tagSetSchema = element({ Tag: repeated(tagSchema) }).transform(({ Tag }) => Tag);
const taggingSchema = element({ TagSet: tagSetSchema }).transform(({ TagSet }) => TagSet);

export async function getObjectTagging(exchange: S3Exchange): Promise<void> {
  const row = await findObject(exchange);
  exchange.sendXml(
    'Tagging',
    { TagSet: { Tag: tagsXml(tagsOf(row)) } },
    versionHeaders(exchange.bucket, row),
  );
}

export async function putObjectTagging(exchange: S3Exchange): Promise<void> {
  exchange.sendOk(await setObjectTags(exchange, await readXml(exchange, 'Tagging', taggingSchema)));
}

export async function deleteObjectTagging(exchange: S3Exchange): Promise<void> {
  exchange.send(204, await setObjectTags(exchange, []));
}

export function getBucketTagging(exchange: S3Exchange): void {
  const { tags = [] } = exchange.bucket;
  if (tags.length === 0) throw new S3Error('NoSuchTagSet', 'The bucket has no tags.');
  exchange.sendXml('Tagging', { TagSet: { Tag: tagsXml(tags) } });
}

export async function putBucketTagging(exchange: S3Exchange): Promise<void> {
  await changeBucket(exchange, {
    tags: checkTags(await readXml(exchange, 'Tagging', taggingSchema), MAX_BUCKET_TAGS),
  });
  exchange.send(204);
}

export async function deleteBucketTagging(exchange: S3Exchange): Promise<void> {
  await changeBucket(exchange, { tags: undefined });
  exchange.send(204);
}

/** From the request's x-amz-tagging. */
export function tagsMetadata(exchange: S3Exchange): Row['metadata'] | undefined {
  const header = exchange.header('x-amz-tagging');
  const tags = header ? stored([...parametersOf(header)]) : undefined;
  return tags === undefined ? undefined : { tags };
}

/** A form gives its tags as a document. */
export function taggingHeaderOf(document: string): string {
  return parseXml(Buffer.from(document), 'Tagging', taggingSchema)
    .map((tag) => tag.map(encodeComponent).join('='))
    .join('&');
}

/** Returns them sorted by key. */
export function checkTags(tags: Tags, most: number): Tags {
  if (tags.length > most) throw new S3Error('InvalidTag', `There may be at most ${most} tags.`);
  if (new Map(tags).size < tags.length) throw new S3Error('InvalidTag', 'Two tags have the same key.');
  if (
    tags.some(
      ([key, value]) => !key || key.length > MAX_TAG_KEY_LENGTH || value.length > MAX_TAG_VALUE_LENGTH,
    )
  ) {
    throw new S3Error(
      'InvalidTag',
      `A tag's key has 1 to ${MAX_TAG_KEY_LENGTH} characters, and its value at most ${MAX_TAG_VALUE_LENGTH}.`,
    );
  }
  if (/\p{Cc}/u.test(tags.join())) throw new S3Error('InvalidTag', 'A tag cannot hold control characters.');
  return tags.toSorted(([a], [b]) => (a < b ? -1 : 1));
}

export function tagsXml(tags: Tags): XmlContent[] {
  return tags.map(([Key, Value]) => ({ Key, Value }));
}

function stored(tags: Tags): string | undefined {
  return tags.length > 0 ? JSON.stringify(checkTags(tags, MAX_OBJECT_TAGS)) : undefined;
}

/** Returns the headers of the answer. */
async function setObjectTags(exchange: S3Exchange, tags: Tags): Promise<string[]> {
  const { coordinator, name, versionId, bucket } = exchange;
  const row = await coordinator.objectVersions.amend(name, versionId, { metadata: { tags: stored(tags) } });
  exchange.logChange({ version: row.version });
  return versionHeaders(bucket, row);
}

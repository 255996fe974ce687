// A bucket's lifecycle rules. They are carried out at the start of each GC round, as deletes that can be restored.

import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { DAY_MS } from '../../../../common/async/clock.js';
import type { LifecycleRule } from '../../../replication/buckets/bucket.js';
import { checkKey } from '../address.js';
import { readXml } from '../body/bodies.js';
import { element, malformed, repeated, xmlBoolean, xmlInteger, xmlTime } from '../body/xml-reader.js';
import { changeBucket } from '../change-bucket.js';
import { S3Error } from '../errors.js';
import type { S3Exchange } from '../exchange.js';
import { MAX_OBJECT_TAGS, MAX_RULES } from '../limits.js';
import type { XmlContent } from '../xml-writer.js';
import { checkTags, tagSchema, tagsXml } from './tags.js';

const MAX_ID_LENGTH = 255;
/** Beyond this, a rule's date could not be spelled. */
const MAX_DAYS = 1_000_000;

const number = xmlInteger.optional();
const size = xmlInteger.pipe(z.number().min(0)).optional();
const conditions = {
  Prefix: z.string().optional(),
  Tag: repeated(tagSchema),
  ObjectSizeGreaterThan: size,
  ObjectSizeLessThan: size,
};
const ruleSchema = element({
  ID: z.string().optional(),
  Status: z.enum(['Enabled', 'Disabled']),
  Prefix: z.string().optional(),
  Filter: element({ ...conditions, And: element(conditions).optional() }).optional(),
  Expiration: element({
    Days: number,
    Date: xmlTime.optional(),
    ExpiredObjectDeleteMarker: xmlBoolean.optional(),
  }).optional(),
  NoncurrentVersionExpiration: element({
    NoncurrentDays: xmlInteger,
    NewerNoncurrentVersions: number,
  }).optional(),
  AbortIncompleteMultipartUpload: element({ DaysAfterInitiation: xmlInteger }).optional(),
  Transition: z.unknown().optional(),
  NoncurrentVersionTransition: z.unknown().optional(),
});
const configurationSchema = element({ Rule: repeated(ruleSchema) });

type GivenRule = z.output<typeof ruleSchema>;

export function getLifecycle(exchange: S3Exchange): void {
  const { lifecycle } = exchange.bucket;
  if (!lifecycle) throw new S3Error('NoSuchLifecycleConfiguration', 'The bucket has no lifecycle rules.');
  exchange.sendXml('LifecycleConfiguration', { Rule: lifecycle.map(ruleXml) });
}

export async function putLifecycle(exchange: S3Exchange): Promise<void> {
  const { Rule } = await readXml(exchange, 'LifecycleConfiguration', configurationSchema);
  if (Rule.length === 0 || Rule.length > MAX_RULES) throw malformed(`it must have 1 to ${MAX_RULES} rules`);
  const lifecycle = Rule.map(ruleOf);
  if (new Set(lifecycle.map(({ id }) => id)).size < lifecycle.length) {
    throw invalid('Two rules have the same ID.');
  }
  await changeBucket(exchange, { lifecycle });
  exchange.sendOk();
}

export async function deleteLifecycle(exchange: S3Exchange): Promise<void> {
  await changeBucket(exchange, { lifecycle: undefined });
  exchange.send(204);
}

function ruleOf(given: GivenRule): LifecycleRule {
  const {
    ID,
    Expiration,
    NoncurrentVersionExpiration: noncurrent,
    AbortIncompleteMultipartUpload: abort,
  } = given;
  if ((given.Transition ?? given.NoncurrentVersionTransition) !== undefined) {
    throw new S3Error('NotImplemented', 'There is one storage class, so a rule cannot have a transition.');
  }
  if ((ID ?? '').length > MAX_ID_LENGTH) {
    throw invalid(`A rule's ID has at most ${MAX_ID_LENGTH} characters.`);
  }
  if (!Expiration && !noncurrent && !abort) {
    throw new S3Error('InvalidRequest', 'A rule needs at least one action.');
  }
  const { Days, Date: expireAtMs, ExpiredObjectDeleteMarker: removeLoneMarkers } = Expiration ?? {};
  if (
    Expiration &&
    [Days, expireAtMs, removeLoneMarkers || undefined].filter((one) => one !== undefined).length > 1
  ) {
    throw malformed('Expiration has one of Days, Date and ExpiredObjectDeleteMarker');
  }
  if ((expireAtMs ?? 0) % DAY_MS !== 0) throw invalid("An expiration's Date must be midnight in UTC.");
  const filter = filterOf(given);
  if (
    (abort || removeLoneMarkers) &&
    (filter.tags ?? filter.largerThanBytes ?? filter.smallerThanBytes) !== undefined
  ) {
    throw new S3Error('InvalidRequest', 'Uploads and delete markers can be chosen by their prefix alone.');
  }
  return {
    id: ID || randomUUID(),
    enabled: given.Status === 'Enabled',
    ...filter,
    expireDays: positive('Days', Days),
    expireAtMs,
    removeLoneMarkers,
    noncurrentDays: positive('NoncurrentDays', noncurrent?.NoncurrentDays),
    noncurrentKept: positive('NewerNoncurrentVersions', noncurrent?.NewerNoncurrentVersions),
    abortUploadDays: positive('DaysAfterInitiation', abort?.DaysAfterInitiation),
  };
}

function filterOf({ Prefix, Filter }: GivenRule): Omit<LifecycleRule, 'enabled'> {
  if (!Filter) return { prefix: checkKey(Prefix ?? ''), barePrefix: true };
  const { And, Tag, ...rest } = Filter;
  const hasOthers =
    Tag.length > 0 || Object.values(rest).some((value) => value !== undefined && value !== '');
  if (Prefix || (And && hasOthers)) throw malformed("all of a rule's conditions must be in one place");
  const chosen = And ?? Filter;
  return {
    prefix: checkKey(chosen.Prefix ?? ''),
    tags: chosen.Tag.length > 0 ? checkTags(chosen.Tag, MAX_OBJECT_TAGS) : undefined,
    largerThanBytes: chosen.ObjectSizeGreaterThan,
    smallerThanBytes: chosen.ObjectSizeLessThan,
  };
}

function ruleXml(rule: LifecycleRule): XmlContent {
  const {
    prefix,
    tags = [],
    expireDays,
    expireAtMs,
    removeLoneMarkers,
    noncurrentDays,
    abortUploadDays,
  } = rule;
  const conditions = {
    Prefix: prefix || undefined,
    Tag: tagsXml(tags),
    ObjectSizeGreaterThan: rule.largerThanBytes,
    ObjectSizeLessThan: rule.smallerThanBytes,
  };
  const count = Object.values(conditions)
    .flat()
    .filter((one) => one !== undefined).length;
  const date = expireAtMs === undefined ? undefined : new Date(expireAtMs).toISOString();
  const expires = (expireDays ?? date ?? removeLoneMarkers) !== undefined;
  return {
    ID: rule.id,
    ...(rule.barePrefix ? { Prefix: prefix } : { Filter: count > 1 ? { And: conditions } : conditions }),
    Status: rule.enabled ? 'Enabled' : 'Disabled',
    Expiration: expires
      ? { Days: expireDays, Date: date, ExpiredObjectDeleteMarker: removeLoneMarkers }
      : undefined,
    NoncurrentVersionExpiration: noncurrentDays && {
      NoncurrentDays: noncurrentDays,
      NewerNoncurrentVersions: rule.noncurrentKept,
    },
    AbortIncompleteMultipartUpload: abortUploadDays && { DaysAfterInitiation: abortUploadDays },
  };
}

function positive(name: string, value: number | undefined): number | undefined {
  if (value === undefined || (value > 0 && value <= MAX_DAYS)) return value;
  throw invalid(`${name} is a whole number from 1 to ${MAX_DAYS}.`);
}

function invalid(message: string): S3Error {
  return new S3Error('InvalidArgument', message);
}

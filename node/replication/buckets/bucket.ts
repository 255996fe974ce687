// A bucket is a top-level folder with settings, which its row keeps as JSON. See docs/formats/catalog.md.

import { z } from 'zod';
import type { Row } from '../../catalog/rows/row.js';

const count = z.int().min(0);
const tags = z.array(z.tuple([z.string(), z.string()]));

const lifecycleRuleSchema = z.object({
  id: z.string().optional(),
  enabled: z.boolean(),
  /** Of the key, without the bucket. */
  prefix: z.string(),
  tags: tags.optional(),
  largerThanBytes: count.optional(),
  smallerThanBytes: count.optional(),
  /** The client gave the prefix outside a filter, and expects it back there. */
  barePrefix: z.boolean().optional(),
  expireDays: count.optional(),
  expireAtMs: z.number().optional(),
  /** Removes a delete marker that has no version under it. */
  removeLoneMarkers: z.boolean().optional(),
  noncurrentDays: count.optional(),
  /** So many of the newest noncurrent versions stay, whatever their age. */
  noncurrentKept: count.optional(),
  abortUploadDays: count.optional(),
});

const corsRuleSchema = z.object({
  id: z.string().optional(),
  origins: z.array(z.string()),
  methods: z.array(z.string()),
  headers: z.array(z.string()),
  exposedHeaders: z.array(z.string()),
  maxAgeSeconds: count.optional(),
});

const settingsSchema = z.object({
  createdAtMs: z.number(),
  /** The name of the key that made it. */
  owner: z.string().optional(),
  /** The resource that keeps its settings, if any. */
  managedBy: z.string().optional(),
  /** Once set, it is never unset. */
  versioning: z.enum(['enabled', 'suspended']).optional(),
  /** Once on it stays on, and so does versioning. */
  objectLock: z.boolean().optional(),
  defaultRetention: z
    .object({ mode: z.enum(['GOVERNANCE', 'COMPLIANCE']), days: count, inYears: z.boolean().optional() })
    .optional(),
  quotaBytes: count.optional(),
  publicRead: z.boolean().optional(),
  tags: tags.optional(),
  cors: z.array(corsRuleSchema).optional(),
  lifecycle: z.array(lifecycleRuleSchema).optional(),
});

export type LifecycleRule = z.infer<typeof lifecycleRuleSchema>;
export type BucketSettings = z.infer<typeof settingsSchema>;
export type Bucket = BucketSettings & { name: string };
export type Tags = z.infer<typeof tags>;

export function isBucketName(name: string): boolean {
  return /^[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]$/.test(name) && !/\.[.-]|-\.|^\d+(\.\d+){3}$/.test(name);
}

/** The bucket that an object of this name would be in. */
export function bucketNameOf(objectName: string): string | undefined {
  const folder = objectName.slice(0, Math.max(0, objectName.indexOf('/')));
  return isBucketName(folder) ? folder : undefined;
}

export function bucketOf({ name, metadata }: Row): Bucket {
  return { ...settingsSchema.parse(JSON.parse(metadata.settings ?? '')), name };
}

export function settingsMetadata(settings: BucketSettings): Row['metadata'] {
  return { settings: JSON.stringify(settingsSchema.parse(settings)) };
}

/** An object's tags, which its metadata keeps as JSON. */
export function tagsOf({ metadata }: Pick<Row, 'metadata'>): Tags {
  return metadata.tags === undefined ? [] : (JSON.parse(metadata.tags) as Tags);
}

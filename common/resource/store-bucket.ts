// A StoreBucket asks a cluster for one bucket, and for a Secret with a key to that bucket alone.

import { z } from 'zod';
import { dnsLabel, quantity } from './spec.js';
import { condition } from './status.js';
import { API_VERSION } from './store-cluster.js';

/** As S3 has it. The name of the resource must fit it too, unless `bucketName` is given. */
export const BUCKET_NAME_PATTERN = /^[a-z0-9][-a-z0-9.]{1,61}[a-z0-9]$/;
/** Keeps the tag that marks a bucket as a StoreBucket's short. */
export const MAX_BUCKET_RESOURCE_NAME_LENGTH = 63;

export const bucketSpecSchema = z.strictObject({
  clusterName: dnsLabel.describe('The StoreCluster that holds the bucket.'),
  clusterNamespace: dnsLabel
    .optional()
    .describe("The cluster's namespace. It must list this one in s3.bucketNamespaces. Unset: this one."),
  bucketName: z
    .string()
    .max(63)
    .regex(BUCKET_NAME_PATTERN, 'expected 3 to 63 lower-case letters, digits, dots and hyphens')
    .optional()
    .describe("The name of the bucket. Unset: the resource's."),
  secretName: z
    .string()
    .max(253)
    .regex(/^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/, 'expected lower-case letters, digits, dots and hyphens')
    .optional()
    .describe("The Secret to make, which must not exist. Unset: the resource's name."),
  versioning: z
    .boolean()
    .optional()
    .describe('Keeps every version until it is removed. False suspends it. Unset: as the bucket has it.'),
  objectLock: z
    .boolean()
    .optional()
    .describe('Lets clients lock versions. It needs versioning, and cannot be turned off.'),
  quota: quantity
    .optional()
    .describe('The most that the bucket may hold, with its versions, parts and trash. Unset: no limit.'),
  adopt: z
    .boolean()
    .optional()
    .describe(
      "Takes over a bucket or folder that exists, unless another StoreBucket has had it. Only in the cluster's own namespace.",
    ),
});

const bucketStatusSchema = z.object({
  observedGeneration: z
    .int()
    .min(0)
    .default(0)
    .describe('The generation of the spec that this status speaks of.'),
  conditions: z
    .array(
      condition.extend({ type: z.enum(['Ready', 'Reconciling', 'Stalled']).describe('What it is about.') }),
    )
    .max(3)
    .default([])
    .describe('Ready, Reconciling and Stalled.'),
  bucketName: z.string().optional().describe('The name of the bucket.'),
  secretName: z.string().optional().describe('The name of the Secret.'),
});

export const storeBucketSchema = z
  .strictObject({
    apiVersion: z.literal(API_VERSION),
    kind: z.literal('StoreBucket'),
    metadata: z.looseObject({
      name: z.string(),
      namespace: z.string(),
      uid: z.string(),
      generation: z.int().default(1),
    }),
    spec: bucketSpecSchema.describe('The bucket to have.'),
    status: bucketStatusSchema.optional().describe('What the operator has seen and done.'),
  })
  .describe(
    'An S3 bucket in a StoreCluster, and a Secret with a key to it. Deleting it revokes the key and keeps the data.',
  );

export type StoreBucket = z.infer<typeof storeBucketSchema>;
export type BucketStatus = z.infer<typeof bucketStatusSchema>;

import { z } from 'zod';
import { specSchema } from './spec.js';
import { statusSchema } from './status.js';

export const API_VERSION = 'piecestore.dev/v1alpha1';
/** Leaves room for the suffixes that Kubernetes adds within its 63 characters. */
export const MAX_NAME_LENGTH = 40;

/** Metadata is loose, since Kubernetes keeps much else there. */
const metadataSchema = z.looseObject({
  name: z
    .string()
    .max(MAX_NAME_LENGTH)
    .regex(
      /^[a-z]([-a-z0-9]*[a-z0-9])?$/,
      'expected lower-case letters, digits and hyphens, from a letter to a letter or digit',
    ),
  namespace: z.string().optional(),
  annotations: z.record(z.string(), z.string()).optional(),
  uid: z.string().optional(),
  generation: z.int().default(1),
  resourceVersion: z.string().optional(),
});

export const storeClusterSchema = z
  .strictObject({
    apiVersion: z.literal(API_VERSION),
    kind: z.literal('StoreCluster'),
    metadata: metadataSchema,
    spec: specSchema.prefault({}).describe('What the cluster should be. Every field is optional.'),
    status: statusSchema.optional().describe('What the operator has seen and decided.'),
  })
  .describe('A replicated blob store whose garbage collector has to prove itself.');

export type StoreCluster = z.infer<typeof storeClusterSchema>;

// The basis of a GC job: the parameters that each of its receipts records. The retention is left out on purpose,
// because the verifier must use its own copy.

import { z } from 'zod';

export const catalogBasisSchema = z.object({
  /** The job's time, by which rows age and expire, and trash is dated. */
  timeMs: z.number().min(0).max(8.64e15),
  /** The number of the latest restore, or 0. */
  restore: z.int().min(0),
});

export const blobBasisSchema = catalogBasisSchema.extend({
  /** The snapshot of the catalog: paths within the volume, newest first. */
  tables: z.array(z.string().regex(/^catalog\/\w[\w.-]*$/)),
});

export type CatalogBasis = z.infer<typeof catalogBasisSchema>;
export type BlobBasis = z.infer<typeof blobBasisSchema>;

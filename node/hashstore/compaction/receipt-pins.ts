// The `pins` of the hashstore's receipts: the parameters that the verifier needs to check a compaction.

import { z } from 'zod';

export const pinsSchema = z.object({
  store: z.union([z.literal(0), z.literal(1)]),
  /** Each log of the store, and how much of it the tables cover. What lies beyond was written since. */
  logs: z.array(z.tuple([z.int().min(0), z.int().min(0)])),
  /** The input was damaged, and the output has more records, from the logs. */
  rebuilt: z.boolean().optional(),
  /** For a GC job: what the verifier needs in order to classify the blobs by itself. */
  basis: z.unknown().optional(),
});

export type HashstorePins = z.infer<typeof pinsSchema>;

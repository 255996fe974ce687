// The `pins` of the catalog's receipts: the parameters that the verifier needs to check a compaction. A merge has none,
// since the order of its inputs, newest first, is all that it depends on.

import { z } from 'zod';

/** The input is one log. A frame after this many commits was never acknowledged. */
export const flushPinsSchema = z.object({ commits: z.int().min(0) });

export const gcStepPinsSchema = z.object({
  /** How many of the oldest base-level tables the step read. The newer ones were flushed after it began. */
  baseTables: z.int().min(0),
  /** For each input in turn, the output that takes its place, or null if no row is left. */
  replacements: z.array(z.string().nullable()),
  basis: z.unknown().optional(),
});

export type FlushPins = z.infer<typeof flushPinsSchema>;
export type GcStepPins = z.infer<typeof gcStepPinsSchema>;

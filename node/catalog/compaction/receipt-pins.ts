// What the catalog's receipts pin. A merge pins nothing: its inputs are listed newest first.

import { z } from 'zod';

/** The input is one log. A frame after this many commits was never acknowledged. */
export const flushPinsSchema = z.object({ commits: z.int().min(0) });

export const gcStepPinsSchema = z.object({
  /** The step saw the installed tables, but of the base level only this many: the rest were flushed since. */
  baseTables: z.int().min(0),
  /** For each input in turn, the output that takes its place, or null if no row is left. */
  replacements: z.array(z.string().nullable()),
  basis: z.unknown().optional(),
});

export type FlushPins = z.infer<typeof flushPinsSchema>;
export type GcStepPins = z.infer<typeof gcStepPinsSchema>;

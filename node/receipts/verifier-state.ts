// The file `verifier/tally`: what the verifier remembers of receipts after it has removed them. The writer reads it
// too, to number its next receipt above all that there have ever been.

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';

const inventorySchema = z.object({
  /** The tables that were seen installed, and are not yet unlinked. */
  tables: z.array(z.int().min(0)),
  /** Each write-ahead log from this number on is in use, or has a receipt. */
  firstLog: z.int().min(0),
});

const schema = z.object({
  /** No receipt above this number has been removed. */
  highestRemoved: z.int().min(0),
  /** The receipt formats that the verifier can read. The writer checks them, since it may be of another release. */
  receiptVersions: z.array(z.int().min(1)).optional(),
  rejection: z.object({ receipt: z.int().min(0), atMs: z.number(), reason: z.string() }).optional(),
  /** The job that was current when an installed compaction was rejected. All its further steps are rejected. */
  haltedJob: z.object({ id: z.int().min(0), reason: z.string() }).optional(),
  /** The catalog's files that the verifier has seen installed. */
  inventory: inventorySchema.optional(),
});

export type Inventory = z.infer<typeof inventorySchema>;
export type VerifierState = z.infer<typeof schema>;

export const VERIFIER_STATE_FORMAT = { kind: 'tally', version: 1, schema };

export async function readVerifierState({ fs, clock, log }: Host, volume: string): Promise<VerifierState> {
  try {
    return (
      (await readDocument(fs, join(volume, 'verifier', 'tally'), VERIFIER_STATE_FORMAT)) ?? {
        highestRemoved: 0,
      }
    );
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    // Fewer than one receipt is filed per millisecond, so the time is above every number used so far.
    log.warn({ err: error }, 'numbering receipts from the clock');
    return { highestRemoved: Math.floor(clock.nowMs()) };
  }
}

export async function writeVerifierState({ fs }: Host, volume: string, state: VerifierState): Promise<void> {
  await writeDocument(fs, join(volume, 'verifier', 'tally'), VERIFIER_STATE_FORMAT, state);
}

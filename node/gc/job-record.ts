// The file `gc`: the latest job, so that its id is never started twice, how far its round has come, and since when
// the volume's history is complete.

import { join } from 'node:path';
import { z } from 'zod';
import { jobTotalsSchema } from '../../common/bus/messages.js';
import { KEY_SPACES } from '../catalog/rows/row.js';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';

const schema = z.object({
  id: z.int().min(0),
  state: z.enum(['running', 'done', 'aborted', 'refused', 'failed', 'rejected']),
  detail: z.string(),
  totals: jobTotalsSchema.optional(),
  /** 0 until a job may have dropped something. Release 0.1.0 leaves it out, also when it replaces our record. */
  keptSinceMs: z.number().min(0).optional(),
  cursor: z
    .object({
      /** The round, retention and restore of the pass. A job resumes from the cursor only if its own are the same. */
      terms: z.string(),
      /** Where the catalog pass goes on. Absent once that is complete. */
      next: z.object({ space: z.enum(KEY_SPACES), name: z.string() }).optional(),
    })
    .optional(),
});

export type JobRecord = z.infer<typeof schema>;
export type JobCursor = NonNullable<JobRecord['cursor']>;

export const JOB_FORMAT = { kind: 'gc', version: 1, schema };

export async function readJobRecord({ fs, log }: Host, volume: string): Promise<JobRecord | undefined> {
  try {
    return await readDocument(fs, join(volume, 'gc'), JOB_FORMAT);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    // The worst that follows is a job that runs again from its start, verified like any other.
    log.warn({ err: error }, 'forgetting the latest GC job');
    return undefined;
  }
}

/** If jobs have run that left no `keptSinceMs`, nothing says what they dropped, and history is complete from now. */
export async function recoverKeptSince(host: Host, volume: string, record?: JobRecord): Promise<number> {
  if (record?.keptSinceMs !== undefined) return record.keptSinceMs;
  // fsck moves a damaged record aside.
  if (!(await host.fs.list(volume)).some((name) => name === 'gc' || name === 'gc.damaged')) return 0;
  const keptSinceMs = host.clock.nowMs();
  if (record) {
    await writeJobRecord(host, volume, { ...record, keptSinceMs }).catch((error: unknown) =>
      host.log.warn({ err: error }, 'could not save since when history is complete'),
    );
  }
  return keptSinceMs;
}

export async function writeJobRecord({ fs }: Host, volume: string, record: JobRecord): Promise<void> {
  await writeDocument(fs, join(volume, 'gc'), JOB_FORMAT, record);
}

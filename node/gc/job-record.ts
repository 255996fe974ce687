// The file `gc`: the latest job, so that its id is never started twice, and how far its round has come.

import { join } from 'node:path';
import { z } from 'zod';
import { KEY_SPACES } from '../catalog/rows/row.js';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { Host } from '../disk/host.js';

const schema = z.object({
  id: z.int().min(0),
  state: z.enum(['running', 'done', 'aborted', 'refused', 'failed', 'rejected']),
  detail: z.string(),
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

export async function writeJobRecord({ fs }: Host, volume: string, record: JobRecord): Promise<void> {
  await writeDocument(fs, join(volume, 'gc'), JOB_FORMAT, record);
}

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { FileSystem } from '../disk/file-system.js';

const FORMAT = { kind: 'gc', version: 1, schema: z.object({ id: z.int().min(0) }) };

/** The writer records a job's id before the job begins, and runs no id twice. Undefined if there is no record. */
export async function readWriterJobId(fs: FileSystem, volume: string): Promise<number | undefined> {
  try {
    return (await readDocument(fs, join(volume, 'gc'), FORMAT))?.id;
  } catch (error) {
    if (error instanceof DamageError) return undefined;
    throw error;
  }
}

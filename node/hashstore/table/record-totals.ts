// What a set of records adds up to. Trash is counted in the first three figures too.

import { z } from 'zod';
import { entryBytes } from '../log/entry.js';
import { type BlobRecord, isTrash, NEVER } from './blob-record.js';

export const totalsSchema = z.object({
  records: z.int(),
  blobBytes: z.int(),
  /** What they take in the logs. */
  entryBytes: z.int(),
  trashRecords: z.int(),
  trashBlobBytes: z.int(),
  trashEntryBytes: z.int(),
  /** Not updated when a blob leaves the trash, so it may be too low until the next GC job. */
  oldestTrashDay: z.int(),
});

export type RecordTotals = z.infer<typeof totalsSchema>;

const SUMMED = totalsSchema.keyof().exclude(['oldestTrashDay']).options;

export function noTotals(): RecordTotals {
  return {
    records: 0,
    blobBytes: 0,
    entryBytes: 0,
    trashRecords: 0,
    trashBlobBytes: 0,
    trashEntryBytes: 0,
    oldestTrashDay: NEVER,
  };
}

export function countRecord(totals: RecordTotals, record: BlobRecord, sign: 1 | -1): void {
  totals.records += sign;
  totals.blobBytes += sign * record.sizeBytes;
  totals.entryBytes += sign * entryBytes(record);
  if (!isTrash(record)) return;
  totals.trashRecords += sign;
  totals.trashBlobBytes += sign * record.sizeBytes;
  totals.trashEntryBytes += sign * entryBytes(record);
  totals.oldestTrashDay = totals.trashRecords > 0 ? Math.min(totals.oldestTrashDay, record.trashDay) : NEVER;
}

export function sumTotals(a: RecordTotals, b: RecordTotals): RecordTotals {
  const total = { ...a, oldestTrashDay: Math.min(a.oldestTrashDay, b.oldestTrashDay) };
  for (const figure of SUMMED) total[figure] += b[figure];
  return total;
}

// A table that grew or was rebuilt is installed before it is checked, so it may have been written to since. Such
// records are recognised by where they point: past the lengths that the receipt pins.

import { join } from 'node:path';
import { FileCache } from '../../disk/file-cache.js';
import type { HashstorePins } from '../../hashstore/compaction/receipt-pins.js';
import { decodeHead, HEAD_BYTES } from '../../hashstore/log/entry.js';
import { pathOf } from '../../hashstore/manifest.js';
import { type BlobRecord, isTrash } from '../../hashstore/table/blob-record.js';
import type { HashTableFile } from '../../hashstore/table/table-file.js';
import { RejectedError } from '../../receipts/receipt.js';
import type { CheckContext } from '../check-context.js';
import { forEachPair, isSameBlob, nameOf } from './table-diff.js';

const OPEN_LOGS = 32;

export async function checkGrowth(
  { host, volume, signal }: CheckContext,
  before: HashTableFile,
  after: HashTableFile,
  { logs, rebuilt }: HashstorePins,
): Promise<void> {
  if (!before.unreadableReason && before.header.lastRestoreMs !== after.header.lastRestoreMs) {
    throw new RejectedError('only a GC job may apply a restore');
  }
  const lengths = new Map(logs);
  const isLater = ({ log, offset }: BlobRecord): boolean => offset >= (lengths.get(log) ?? 0);
  const pathOfLog = ({ log }: BlobRecord): string => join(volume, pathOf('log', log));
  const files = new FileCache(host.fs, OPEN_LOGS);

  const expectInLog = async (record: BlobRecord): Promise<void> => {
    const head = Buffer.alloc(HEAD_BYTES);
    await files.use(pathOfLog(record), (file) => file.read(head, record.offset));
    const copy = decodeHead(head);
    if (!copy?.key.equals(record.key) || !isSameBlob(copy, record) || isTrash(record)) {
      throw new RejectedError(`${nameOf(record)} was invented`);
    }
  };
  /** A record may be missing if its entry is past the checkpoint, from where it is replayed, or if its log is lost. */
  const expectNoLoss = async (record: BlobRecord): Promise<void> => {
    const excused = lengths.has(record.log)
      ? isLater(record)
      : (await host.fs.size(pathOfLog(record))) === undefined;
    if (!excused) {
      throw new RejectedError(`${nameOf(record)} was dropped by a compaction that may drop nothing`);
    }
  };

  try {
    await forEachPair(before, after, { signal, salvage: rebuilt, isLater }, (old, fresh) => {
      if (!fresh) return old && expectNoLoss(old);
      if (isLater(fresh)) return undefined;
      if (old?.log === fresh.log && old.offset === fresh.offset && isSameBlob(old, fresh)) {
        if (!isTrash(fresh) || fresh.trashDay === old.trashDay) return undefined;
        throw new RejectedError(`${nameOf(fresh)} was trashed outside a GC job`);
      }
      if (rebuilt) return expectInLog(fresh);
      throw new RejectedError(`${nameOf(fresh)} was ${old ? 'altered' : 'invented'}`);
    });
  } finally {
    await files.close();
  }
}

// A row's content, from its blobs in turn.

import { partitionOf } from '../../../common/layout.js';
import type { BlobReference, Row } from '../../catalog/rows/row.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { RequestError } from '../errors.js';
import { CHUNK_BYTES } from '../limits.js';
import type { ReplicaContext } from '../replica-context.js';
import { DownloadLease } from './blob-leases.js';
import { isLost, readBlob } from './blob-transfer.js';

/** The bytes stay readable until the generator ends, even if GC drops the row. So run it out, or `return` it. */
export async function* readContent(
  context: ReplicaContext,
  rows: QuorumRows,
  row: Row,
  start: number,
  end: number,
): AsyncGenerator<Buffer> {
  const partition = partitionOf(row.name);
  const spans = spansOf(row, start, end);
  const spannedBytes = spans.reduce((sum, span) => sum + span.end - span.start, 0);
  if (spannedBytes < end - start) {
    throw new Error(`the row's blobs hold ${spannedBytes} of ${end - start} bytes`);
  }
  const isQuick = end - start <= CHUNK_BYTES && spans.length <= 1;
  const keys = spans.map(({ blob }) => blob.key);
  const lease = isQuick ? undefined : new DownloadLease(context, row, keys);
  try {
    for (const span of spans) {
      yield* readBlob(context, row, span.blob, {
        start: span.start,
        end: span.end,
        revive: true,
        lease,
        sources: (placement) => placement.writers(partition),
      });
    }
  } catch (error) {
    if (!isLost(error) || (await rows.find(row, row.rowVersion ?? row.version)).row) throw error;
    throw new RequestError('unavailable', 'That version was collected just as it was read. Try again.');
  } finally {
    lease?.end();
  }
}

/** Asks for up to so many bytes of each blob. Damage further in is left to the scrub, as for any value. */
export async function probeBlobs(context: ReplicaContext, row: Row, lengthBytes: number): Promise<void> {
  const partition = partitionOf(row.name);
  for (const blob of row.blobs) {
    const chunks = readBlob(context, row, blob, {
      start: 0,
      end: Math.min(blob.sizeBytes, lengthBytes),
      revive: false,
      sources: (placement) => placement.writers(partition),
    });
    for await (const chunk of chunks) context.chunks.giveBack(chunk);
  }
}

function spansOf(
  { blobs }: Row,
  start: number,
  end: number,
): { blob: BlobReference; start: number; end: number }[] {
  const spans = [];
  let position = 0;
  for (const blob of blobs) {
    const span = {
      blob,
      start: Math.max(0, start - position),
      end: Math.min(blob.sizeBytes, end - position),
    };
    if (span.start < span.end) spans.push(span);
    position += blob.sizeBytes;
  }
  return spans;
}

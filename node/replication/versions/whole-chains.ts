// Restores and lifecycle rules plan on a name's whole chain, which a client can make as long as it likes. So the rows
// are held without their lists of parts, long chains take turns, and one that would not fit in memory is given up.

import type { Row } from '../../catalog/rows/row.js';
import { without } from '../../catalog/rows/versioning.js';
import type { CoordinatorServices } from '../coordinator/services.js';

const SHORT_CHAIN_BYTES = 128 * 1024;
/** About 150,000 rows with little metadata. */
const LONG_CHAIN_BYTES = 128 * 2 ** 20;
/** Beside its name and metadata. */
const ROW_BYTES = 700;

export type Collect = <R extends Row>(chain: AsyncIterable<R> | Iterable<R>) => Promise<R[]>;

class ChainTooLongError extends Error {}

/** The task may be run twice. Undefined if a chain is too long. */
export async function withWholeChains<T>(
  { longChains }: CoordinatorServices,
  task: (collect: Collect) => Promise<T>,
): Promise<T | undefined> {
  const within = (maxBytes: number): Promise<{ result: T } | undefined> =>
    task((chain) => collect(chain, maxBytes)).then(
      (result) => ({ result }),
      (error: unknown) => {
        if (error instanceof ChainTooLongError) return undefined;
        throw error;
      },
    );
  return ((await within(SHORT_CHAIN_BYTES)) ?? (await longChains.run(() => within(LONG_CHAIN_BYTES))))
    ?.result;
}

/** It keeps the first blob, by which the content is known. Only a chain's newest row needs its summary. */
export function abridged<R extends Row>(row: R, keepSummary = false): R {
  const keys = [...(row.blobs.length > 1 ? ['parts'] : []), ...(keepSummary ? [] : ['current'])];
  return { ...row, blobs: row.blobs.slice(0, 1), metadata: without(row.metadata, keys) };
}

export function lacksBlobs({ blobs, sizeBytes }: Row): boolean {
  return blobs.reduce((sum, blob) => sum + blob.sizeBytes, 0) < sizeBytes;
}

async function collect<R extends Row>(chain: AsyncIterable<R> | Iterable<R>, maxBytes: number): Promise<R[]> {
  const rows: R[] = [];
  let bytes = 0;
  for await (const whole of chain) {
    const row = abridged(whole, rows.length === 0);
    bytes += ROW_BYTES + row.name.length + JSON.stringify(row.metadata).length;
    if (bytes > maxBytes) throw new ChainTooLongError();
    rows.push(row);
  }
  return rows;
}

// Works through many files or objects, several at a time. One that fails is reported and the rest go on, unless
// the failure is the cluster's and would only repeat.

import { settleAll } from '../../common/async/concurrency.js';
import { PiecestoreError, UnreachableError } from '../client/errors.js';
import { explainError } from '../error-messages.js';
import { note } from '../terminal/output.js';

/** A missing token, too narrow a scope, no quorum, a full disk. */
const CLUSTER_STATUSES = [401, 403, 503, 507];

function affectsEveryItem(error: unknown): boolean {
  if (!(error instanceof PiecestoreError)) return (error as NodeJS.ErrnoException).code === 'ENOSPC';
  return CLUSTER_STATUSES.includes(error.status ?? 0) || error instanceof UnreachableError;
}

/** Returns how many failed. */
export async function forEachInParallel<T extends { name: string }>(
  items: Iterable<T> | AsyncIterable<T>,
  parallel: number,
  work: (item: T) => Promise<void>,
): Promise<number> {
  // The workers share one generator, and the first to throw closes it for all.
  const queue = (async function* () {
    yield* items;
  })();
  let failed = 0;
  const worker = async (): Promise<void> => {
    for await (const item of queue) {
      try {
        await work(item);
      } catch (error) {
        if (affectsEveryItem(error)) throw error;
        failed++;
        note(`piecestore: ${item.name}: ${explainError(error).message}`);
      }
    }
  };
  await settleAll(Array.from({ length: parallel }, worker));
  return failed;
}

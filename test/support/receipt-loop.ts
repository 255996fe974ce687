import { onTestFinished } from 'vitest';
import { ReceiptLoop, type ReceiptLoopOptions } from '../../node/verifier/receipt-loop.js';
import { eventually } from './eventually.js';

/** The real receipt loop with the given checks, closed when the running test ends. */
export async function startReceiptLoop(options: ReceiptLoopOptions) {
  const loop = await ReceiptLoop.open(options);
  onTestFinished(() => loop.close());
  return loop;
}

/** Waits until every receipt filed so far is rejected, or has had its inputs unlinked. */
export function drained(loop: Pick<ReceiptLoop, 'drain' | 'stats'>) {
  return eventually(async () => {
    await loop.drain();
    const { backlog } = loop.stats();
    if (backlog > 0) throw new Error(`${backlog} receipts are still pending`);
  });
}

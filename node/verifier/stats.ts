import type { ReceiptKind } from '../receipts/receipt.js';
import { RECEIPT_KINDS } from '../receipts/receipt-folder.js';

/** The counters start at zero with the process. */
export interface VerifierStats {
  /** Receipts whose verdict or unlinking is still to come. */
  backlog: number;
  verdicts: Record<ReceiptKind, { accepted: number; rejected: number }>;
  unlinkedFiles: number;
  unlinkedBytes: number;
}

export function emptyStats(): VerifierStats {
  const verdicts = Object.fromEntries(RECEIPT_KINDS.map((kind) => [kind, { accepted: 0, rejected: 0 }]));
  return { backlog: 0, verdicts: verdicts as VerifierStats['verdicts'], unlinkedFiles: 0, unlinkedBytes: 0 };
}

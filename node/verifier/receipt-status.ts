// What the marks beside a receipt leave for the verifier to do. See docs/formats/receipts.md.

import type { ReceiptFiles } from '../receipts/receipt-folder.js';

export function isPending({ parts }: ReceiptFiles): boolean {
  return parts.has('receipt') && !parts.has('rejected');
}

export function needsVerdict(entry: ReceiptFiles): boolean {
  return isPending(entry) && !entry.parts.has('accepted') && !entry.parts.has('discarded');
}

export function isAccepted(entry: ReceiptFiles): boolean {
  return isPending(entry) && entry.parts.has('accepted') && !entry.parts.has('discarded');
}

export function isUnlinkable(entry: ReceiptFiles): boolean {
  return isAccepted(entry) && entry.parts.has('released');
}

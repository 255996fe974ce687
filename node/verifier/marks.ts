// What the marks beside a receipt leave for the verifier to do. See docs/formats/receipts.md.

import type { Entry } from '../receipts/folder.js';

export function isPending({ parts }: Entry): boolean {
  return parts.has('receipt') && !parts.has('rejected');
}

export function needsVerdict(entry: Entry): boolean {
  return isPending(entry) && !entry.parts.has('accepted') && !entry.parts.has('discarded');
}

export function isAccepted(entry: Entry): boolean {
  return isPending(entry) && entry.parts.has('accepted') && !entry.parts.has('discarded');
}

export function isUnlinkable(entry: Entry): boolean {
  return isAccepted(entry) && entry.parts.has('released');
}

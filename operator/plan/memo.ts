// The part of the status that must outlive the resource. Each writer keeps it on its volume and reports it back.

import { z } from 'zod';
import type { WriterDirective } from '../../common/messages.js';
import type { NodeStatus, Status } from '../../common/resource/status.js';

const memoSchema = z.object({
  round: z.int().default(0),
  /** The latest requests that were handled. */
  compactionRequestedAt: z.iso.datetime().optional(),
  restoreRequestedAt: z.iso.datetime().optional(),
  /** The rejection that has stopped GC. */
  rejectedNode: z.string().optional(),
  rejectedReason: z.string().optional(),
  /** This node's latest rejection that has been seen, and perhaps dealt with. */
  lastRejectionAt: z.iso.datetime().optional(),
});

export type Memo = z.infer<typeof memoSchema>;

export function memoOf({ compaction, restore, gc }: Status, node: NodeStatus): WriterDirective['memo'] {
  const memo: Memo = {
    round: compaction.round,
    compactionRequestedAt: compaction.handled.toSorted().at(-1),
    restoreRequestedAt: restore.handled.toSorted().at(-1),
    rejectedNode: gc.rejection?.node,
    rejectedReason: gc.rejection?.reason,
    lastRejectionAt: node.lastRejectionAt,
  };
  return Object.fromEntries(Object.entries(memo).filter(([, value]) => value !== undefined));
}

export function readMemo(memo: WriterDirective['memo']): Memo {
  return memoSchema.safeParse(memo).data ?? { round: 0 };
}

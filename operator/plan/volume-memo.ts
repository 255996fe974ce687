// The part of the status that must outlive the resource. Each writer keeps it on its volume and reports it back.

import { z } from 'zod';
import type { WriterDirective } from '../../common/bus/messages.js';
import type { NodeStatus, Status } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { RequestLog } from './one-time-requests.js';

/** Times in milliseconds, with commas between them. */
const times = z.string().regex(/^(-?\d{1,15}(,-?\d{1,15})*)?$/);

const memoSchema = z.object({
  round: z.int().default(0),
  /** The latest requests that were handled. */
  compactionRequestedAt: z.iso.datetime().optional(),
  restoreRequestedAt: z.iso.datetime().optional(),
  /** The handled requests before the latest. Release 0.1.0 does not list them. */
  compactionEarlier: times.optional(),
  restoreEarlier: times.optional(),
  compactionHandledUpTo: z.iso.datetime().optional(),
  restoreHandledUpTo: z.iso.datetime().optional(),
  /** How many runs with an entry have begun. */
  startedRuns: z.int().optional(),
  /** The layout follows the failure domains. */
  placed: z.literal(1).optional(),
  /** The rejection that has stopped GC. */
  rejectedNode: z.string().optional(),
  rejectedReason: z.string().optional(),
  /** This node's latest rejection that has been seen, and perhaps dealt with. */
  lastRejectionAt: z.iso.datetime().optional(),
});

export type VolumeMemo = z.infer<typeof memoSchema>;

export function memoOf(
  { compaction, restore, gc, startedRuns, placement }: Status,
  node: NodeStatus,
): WriterDirective['memo'] {
  const memo: VolumeMemo = {
    round: compaction.round,
    compactionRequestedAt: compaction.handled.toSorted().at(-1),
    restoreRequestedAt: restore.handled.toSorted().at(-1),
    compactionEarlier: allButLatest(compaction),
    restoreEarlier: allButLatest(restore),
    compactionHandledUpTo: compaction.handledUpTo,
    restoreHandledUpTo: restore.handledUpTo,
    startedRuns,
    placed: placement?.topologyKey ? 1 : undefined,
    rejectedNode: gc.rejection?.node,
    rejectedReason: gc.rejection?.reason,
    lastRejectionAt: node.lastRejectionAt,
  };
  return Object.fromEntries(Object.entries(memo).filter(([, value]) => value !== undefined));
}

export function readMemo(memo: WriterDirective['memo']): VolumeMemo {
  return memoSchema.safeParse(memo).data ?? { round: 0 };
}

export function requestsOf(memo: VolumeMemo, what: 'compaction' | 'restore'): RequestLog {
  const latest = memo[`${what}RequestedAt`];
  const earlier = memo[`${what}Earlier`];
  if (latest === undefined) return { handled: [] };
  if (earlier === undefined) return { handled: [latest], handledUpTo: latest };
  const handled = earlier === '' ? [] : earlier.split(',').map(Number).map(formatTimestamp);
  return { handled: [...handled, latest], handledUpTo: memo[`${what}HandledUpTo`] };
}

function allButLatest({ handled }: RequestLog): string | undefined {
  return handled.length === 0 ? undefined : handled.toSorted().slice(0, -1).map(Date.parse).join();
}

// A link dies with its object or piece, and lives again only if that delete is undone.

import { overlap, reachOf } from './history.js';
import type { Span } from './linearizability.js';
import type { Operation } from './name-model.js';

/** The delete in the target's history that forbids serving the link. `made` and `served` are the two requests. */
export function findFatalDelete(history: Operation[], sha256: string, made: Span, served: Span) {
  const writes = history.filter(({ outcome, start }) => outcome !== 'refused' && start < served.end);
  return writes.find((fatal) => {
    if (fatal.kind !== 'delete' || fatal.outcome !== 'done') return false;
    if (fatal.start < made.end || fatal.end > served.start) return false;
    const covering = writes.filter(
      (put) =>
        put.kind === 'put' &&
        put.outcome === 'done' &&
        put.start > fatal.end &&
        put.value.expiresAtMs === Infinity,
    );
    const undoable = { start: fatal.start, end: Math.min(...covering.map(({ end }) => end)) };
    // If it found the target deleted, it changed nothing, and a restore goes by the earlier delete.
    const deletions = writes.flatMap((earlier) =>
      earlier.kind === 'delete' && mayStillHold(earlier, fatal, writes) ? earlier.deletion : [],
    );
    return !writes.some((write) => {
      const reach = reachOf(write);
      if (write.kind === 'revert' && write.value.sha256 === sha256) return reach.end > fatal.start;
      if (write.kind === 'walk') return reach.end > fatal.start;
      // The same bytes are the same content only if the put still found the piece there.
      if (write.kind === 'putPiece') return write.value.sha256 === sha256 && overlap(reach, fatal);
      if (write.kind === 'restore')
        return (
          deletions.some(({ mayBeUndoneBy }) => mayBeUndoneBy.includes(write.id)) && overlap(reach, undoable)
        );
      return (write.kind === 'undelete' || write.kind === 'revert') && overlap(reach, undoable);
    });
  });
}

function mayStillHold(earlier: Operation, later: Span, writes: Operation[]) {
  const isBetween = ({ kind, outcome, start, end }: Operation) =>
    ['put', 'putPiece', 'revert', 'undelete'].includes(kind) &&
    outcome === 'done' &&
    start > reachOf(earlier).end &&
    end < later.start;
  return earlier.start < later.end && !writes.some(isBetween);
}

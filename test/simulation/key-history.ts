// Checks what clients were told about one key of a bucket. It splits the requests by version, and checks each
// version's share against version-model.ts.

import { DAY_MS } from '../../common/async/clock.js';
import { overlap } from './history.js';
import { findViolation, type Span } from './linearizability.js';
import type { Deletion, Operation } from './name-model.js';
import { MARKER, type Shown, type VersionEvent, versionModelOf, type VersionStep } from './version-model.js';

/** After this long, Abort may take the node that is completing an upload for dead. */
const CLAIM_MS = 10 * 60_000;

export type Timing = Pick<Operation, 'start' | 'end' | 'outcome' | 'clockMs' | 'weak'>;

export type KeyRequest = Timing &
  (
    | { kind: 'list'; shown: Shown[] }
    | { kind: 'current'; shown: Shown | undefined }
    /** Without an id it is a write that failed, or what concerns every version. */
    | (VersionEvent & { of?: string })
  );

export interface UploadHistory {
  content: string;
  startedAtMs: number;
  completes: Timing[];
  aborts: Timing[];
}

export function shownBy(request: KeyRequest) {
  return 'shown' in request ? [request.shown ?? []].flat() : [];
}

/** Returns what is wrong, if anything. */
export function checkKeyHistory(requests: KeyRequest[]) {
  // A weak read may show a write that goes on to lose.
  const shown = requests.filter(({ weak }) => !weak).flatMap(shownBy);
  const versions = new Map(shown.map((version) => [version.id, version]));
  for (const id of new Set(['null', ...versions.keys()])) {
    const version = id === 'null' ? undefined : versions.get(id);
    const isClaimed = requests.some((request) => request.kind === 'create' && request.of === id);
    const share = requests.flatMap((request) => shareOf(request, id, version, isClaimed));
    const model = versionModelOf(id, isClaimed ? undefined : version?.content);
    const violation = findViolation(model, stepsOf(share));
    if (!violation) continue;
    const { kind, start, end } = violation.operation;
    const when = [start, end].map((moment) => (moment / 1000).toFixed(3)).join(' to ');
    const states = violation.states.map(
      ({ phase, lock }) => `${phase}${lock ? ` ${JSON.stringify(lock)}` : ''}`,
    );
    return `no order explains ${kind} of version ${id} from ${when}, where it was ${[...new Set(states)].join(' or ')}`;
  }
  return findDisorder(requests);
}

/** Of Complete and Abort, one wins. */
export function checkUpload(
  { content, startedAtMs, completes, aborts }: UploadHistory,
  requests: KeyRequest[],
) {
  const abort = aborts.find(({ outcome }) => outcome === 'done');
  const isObject = requests.flatMap(shownBy).some((version) => version.content === content);
  const claimedAtMs = Math.min(...completes.map(({ clockMs }) => clockMs[0]));
  if (abort && isObject && abort.clockMs[1] < claimedAtMs + CLAIM_MS) return 'an aborted upload is an object';
  // No rule ends an upload on its first day.
  const isRefused = ({ outcome, clockMs }: Timing) =>
    outcome === 'refused' && clockMs[1] < startedAtMs + DAY_MS;
  const all = [...completes, ...aborts];
  return all.length > 0 && all.every(isRefused)
    ? 'an upload can be neither completed nor aborted'
    : undefined;
}

/** A restore to a time may also undo a removal that it was not asked to, if that came after the time. */
export function withRestoresToTimes(deletion: Deletion, latestMs: number, walks: Operation[]): Deletion {
  const ids = walks.flatMap((walk) =>
    walk.kind === 'walk' && latestMs > (walk.toMs ?? Infinity) ? walk.id : [],
  );
  const others = deletion.mayBeUndoneBy.filter(
    (id) => !walks.some((walk) => walk.kind === 'walk' && walk.id === id && walk.toMs !== undefined),
  );
  return { ...deletion, mayBeUndoneBy: [...others, ...ids] };
}

/** What a request says about one version. `version` is undefined for `null`. */
function shareOf(request: KeyRequest, id: string, version: Shown | undefined, isClaimed: boolean) {
  const read = (shown: Shown | undefined): (Timing & VersionEvent)[] => {
    const counts = version || shown?.content !== MARKER;
    return [{ ...request, kind: 'read', shown: counts ? shown : undefined }];
  };
  if (request.kind === 'list') return read(request.shown.find((each) => each.id === id));
  if (request.kind === 'current') {
    const { shown, weak } = request;
    if (shown?.id === id) return read(shown);
    return !weak && (!shown || (version && version.place > shown.place)) ? read(undefined) : [];
  }
  if (request.of !== undefined) {
    return request.of !== id ? [] : request.kind === 'read' ? read(request.shown) : [request];
  }
  if (request.kind !== 'create' || !version) return [request];
  return request.content === version.content && (!isClaimed || request.repeats) ? [request] : [];
}

/** A failed write may take effect at any later time. A weak read counts only if it meets no write. */
function stepsOf(share: (Timing & VersionEvent)[]) {
  const steps = share.map((request): VersionStep & Timing => {
    if (request.kind === 'restore' || request.kind === 'lifecycle') return { ...request, occurs: 'anyTimes' };
    if (request.outcome === 'failed') return { ...request, occurs: 'atMostOnce', end: Infinity };
    return { ...request, occurs: 'once' };
  });
  const writes: Span[] = steps.filter(({ kind }) => kind !== 'read');
  return steps.filter((step) => !step.weak || !writes.some((write) => overlap(write, step)));
}

/** Invariant 10. */
function findDisorder(requests: KeyRequest[]) {
  const made = requests.flatMap((request) =>
    request.kind === 'create' && request.shown && !request.repeats ? { ...request, ...request.shown } : [],
  );
  const late = made.find((later) => made.some(({ end, place }) => end < later.start && place > later.place));
  return late && `version ${late.place} sorts beneath one that was acknowledged before it began`;
}

// How `compact` and `restore` ask for a run: by an annotation, or by `requestedAt` if the operator knows no runs.

import {
  compactionProgress,
  conditionOf,
  pastRunOf,
  isFolderRestore,
  type ResourceClient,
  restoreProgress,
  RUN_ANNOTATION,
  runProgress,
} from '../../common/resource/resource-client.js';
import type { Run } from '../../common/resource/spec.js';
import type { PastRun, Status } from '../../common/resource/status.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { commandLine, relativeTime } from '../terminal/format.js';
import { print } from '../terminal/output.js';
import { type WaitFlags, waitUntilDone } from '../terminal/wait.js';
import { announceChange, type LocalClusterFlags } from './local-cluster.js';
import { targetArguments, type TargetFlags } from './target.js';

/** How many finished runs keep their annotation, and with it their place in the history. */
const KEPT_FINISHED_RUNS = 5;
/** Keeps the annotations and the status far below what Kubernetes stores. */
const MAX_UNFINISHED_RUNS = 32;

export interface RunFlags extends TargetFlags, LocalClusterFlags, WaitFlags {
  at?: number;
}

type Work = Pick<Run, 'compaction' | 'restore'>;

/** With `--wait`, returns the status as it was when the run was done, and the run's entry if there is a history. */
export async function requestRun(
  access: ResourceClient,
  work: Work,
  flags: RunFlags,
): Promise<{ status?: Status; entry?: PastRun }> {
  const resource = await access.get();
  await announceChange(resource, flags);
  const kind = work.compaction ? 'compaction' : 'restore';
  const requested = `storecluster/${resource.metadata.name} ${kind} requested${scopeOf(work)}`;

  if (!resource.status?.history) {
    if (flags.at !== undefined || isFolderRestore(work)) throw new Error(whyNoRuns(resource));
    const requestedAt = formatTimestamp(Date.now());
    await access.patchSpec({
      [kind]: { requestedAt, ...(work.restore && { since: work.restore.since ?? null }) },
    });
    await print(requested);
    if (!flags.wait) return {};
    const progressOf = work.compaction ? compactionProgress : restoreProgress;
    return waitUntilDone(access, (now) => progressOf(now, requestedAt), flags.timeout);
  }

  const name = newName(kind);
  const at = flags.at === undefined ? undefined : formatTimestamp(flags.at);
  await access.annotate({ ...makeRoom(resource), [RUN_ANNOTATION + name]: JSON.stringify({ at, ...work }) });
  await print(requested);
  if (at) {
    const cancel = commandLine('cancel', name, ...targetArguments(flags));
    await print(`It runs at ${at}, ${relativeTime(Date.parse(at), Date.now())}. To withdraw it: ${cancel}`);
  }
  if (!flags.wait) return {};
  const { status } = await waitUntilDone(access, (now) => runProgress(now, { name, ...work }), flags.timeout);
  return { status, entry: pastRunOf(status, name) };
}

/** Spells out the times, which may have been given as durations. */
export function scopeOf({ restore: { prefix, since, to, exact } = {} }: Work): string {
  return [
    prefix && ` in ${prefix}`,
    since && ` for deletes since ${since}`,
    to && ` back to ${to}`,
    exact && ', deleting what did not exist then',
  ]
    .filter(Boolean)
    .join('');
}

export function whyNoRuns({ status }: StoreCluster): string {
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.reason === 'NotRunning') return stalled.message;
  return 'the status has no history, so the operator has not started yet or is too old for this: upgrade it and its CRD';
}

/** The names of one kind sort by time, so runs that are due together go in the order in which they were asked for. */
function newName(kind: string): string {
  return `${kind}-${Date.now().toString(36)}${Math.random().toString(36).slice(2, 4).padEnd(2, '0')}`;
}

/** The patch that removes the annotations of all but the latest finished runs. Throws if too many are unfinished. */
function makeRoom({ metadata: { annotations = {} }, status }: StoreCluster): Record<string, null> {
  const finished = (status?.history ?? [])
    .flatMap(({ name, result }) => (result ? RUN_ANNOTATION + name : []))
    .filter((key) => key in annotations);
  const all = Object.keys(annotations).filter((key) => key.startsWith(RUN_ANNOTATION));
  if (all.length - finished.length >= MAX_UNFINISHED_RUNS) {
    throw new Error(
      `${MAX_UNFINISHED_RUNS} runs are waiting already, which is the limit: see \`piecestore runs\`, and cancel some`,
    );
  }
  return Object.fromEntries(finished.slice(KEPT_FINISHED_RUNS).map((key) => [key, null]));
}

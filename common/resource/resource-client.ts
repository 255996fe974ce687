// How a command reaches a StoreCluster, on either platform, and how it tells when what it asked for is done.

import { formatTimestamp, parseTimestamp } from '../units/timestamp.js';
import type { Run } from './spec.js';
import type { Condition, PastRun, Status } from './status.js';
import type { StoreCluster } from './store-cluster.js';

/** A JSON merge patch (RFC 7386) of the spec: null removes a field. */
export type SpecPatch = Record<string, unknown>;

/** The name of a command's run follows it. */
export const RUN_ANNOTATION = 'runs.piecestore.dev/';

export interface ResourceClient {
  get(): Promise<StoreCluster>;
  /** Does not validate the patch. Returns the patched resource. */
  patchSpec(patch: SpecPatch): Promise<StoreCluster>;
  /** Sets annotations, and removes those that are null. Returns the patched resource. */
  annotate(patch: Record<string, string | null>): Promise<StoreCluster>;
}

export interface RequestProgress {
  state: 'done' | 'waiting' | 'stalled' | 'failed';
  /** What was done, what is being waited for, or why it cannot go on. */
  message: string;
  /** From 0 to 1, where it can be told. */
  fraction?: number;
}

/** The reason of Ready when every node is up, but too many disks are full or read-only. */
export const WRITES_REFUSED = 'WritesRefused';

/** The reason of Ready when the only nodes that are down are those of `spec.stoppedNodes`. */
export const NODES_STOPPED = 'NodesStopped';

export const PAUSED = 'the cluster is paused: take spec.paused out to go on';

/** The reasons of the Stalled condition that make `--wait` give up. With any other, the request can still finish. */
const STOPS_ALL = ['NotRunning'];
const STOPS_COMPACTION = [...STOPS_ALL, 'NodeProblem', 'ClockSkew', 'JobFailing'];
const STOPS_FOLDER_RESTORE = [...STOPS_ALL, 'RestoreBlocked'];

const UNSEEN: RequestProgress = { state: 'waiting', message: 'waiting for the operator to see the change' };

export function conditionOf(status: Status | undefined, type: Condition['type']): Condition | undefined {
  return status?.conditions.find((condition) => condition.type === type);
}

export function applyProgress({ metadata, spec, status }: StoreCluster): RequestProgress {
  if (!status || status.observedGeneration < metadata.generation) return UNSEEN;
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.status === 'True') return { state: 'stalled', message: stalled.message };
  const reconciling = conditionOf(status, 'Reconciling');
  if (reconciling?.status === 'True') return { state: 'waiting', message: reconciling.message };
  if (spec.paused) return { state: 'done', message: PAUSED };
  const { reason, message = UNSEEN.message } = conditionOf(status, 'Ready') ?? {};
  return { state: isUp(status) || reason === NODES_STOPPED ? 'done' : 'waiting', message };
}

/** Whether every node serves. Full disks are ignored, since the change being applied may be what frees them. */
export function isUp(status: Status | undefined): boolean {
  const ready = conditionOf(status, 'Ready');
  return ready?.status === 'True' || ready?.reason === WRITES_REFUSED;
}

/** The progress of the GC round that this value of `compaction.requestedAt` asks for. */
export function compactionProgress(resource: StoreCluster, requestedAt: string): RequestProgress {
  const { status } = resource;
  if (!status || !isHandled(status.compaction.handled, requestedAt)) {
    return notBegun(resource, 'compaction', requestedAt);
  }
  return roundProgress(status);
}

function roundProgress(status: Status): RequestProgress {
  if (status.gc.rejection) {
    const { node, reason } = status.gc.rejection;
    return { state: 'stalled', message: `the verifier of ${node} rejected a compaction: ${reason}` };
  }
  const pending = status.nodes.filter(({ owes }) => owes?.kind === 'requested');
  if (pending.length === 0) return { state: 'done', message: 'compacted and verified on every node' };
  const stalls = pending.flatMap(({ owes }) => owes?.stalled ?? []);
  if (stalls.length === pending.length) {
    return {
      state: 'stalled',
      message: `compacted ${shareOf(status, pending.length)}; ${stalls.join('; ')}`,
    };
  }
  const left = pending.reduce((sum, { job }) => sum + 1 - (job?.percent ?? 0) / 100, 0);
  // While only some nodes are stuck, the others are waited for.
  return unfinished(status, 1 - left / status.nodes.length, stalls.length > 0 ? STOPS_ALL : STOPS_COMPACTION);
}

/** The progress of the restore that this value of `restore.requestedAt` asks for. */
export function restoreProgress(resource: StoreCluster, requestedAt: string): RequestProgress {
  const { status } = resource;
  if (!status || !isHandled(status.restore.handled, requestedAt)) {
    return notBegun(resource, 'restore', requestedAt);
  }
  return clusterRestoreProgress(status);
}

function clusterRestoreProgress(status: Status): RequestProgress {
  const { pendingNodes, stalled, lost } = status.restore;
  const pending = pendingNodes.length;
  if (pending === 0) {
    return { state: 'done', message: `restored on every node${lost ? ', except for what is lost' : ''}` };
  }
  if (stalled) return { state: 'stalled', message: `restored ${shareOf(status, pending)}; ${stalled}` };
  return unfinished(status, 1 - pending / status.nodes.length, STOPS_ALL);
}

/** A restore with neither `prefix` nor `to` is applied by every node. Any other is one writer's walk over a folder. */
export function isFolderRestore({ restore }: Pick<Run, 'restore'>): boolean {
  return restore?.prefix !== undefined || restore?.to !== undefined;
}

export function pastRunOf(status: Status | undefined, name: string): PastRun | undefined {
  return status?.history?.find((entry) => entry.name === name);
}

/** The progress of a command's run. It goes by the run's name, since an annotation does not change the generation. */
export function runProgress({ metadata, spec, status }: StoreCluster, run: Run): RequestProgress {
  const entry = pastRunOf(status, run.name);
  const isWithdrawn = metadata.annotations?.[RUN_ANNOTATION + run.name] === undefined;
  if (entry?.result === 'cancelled' || (isWithdrawn && !entry?.result)) {
    return { state: 'failed', message: `${run.name} was cancelled` };
  }
  if (!status) return UNSEEN;
  if (spec.paused && !entry?.result) return { state: 'stalled', message: PAUSED };
  if (!entry) {
    const upcoming = status.upcoming?.find(({ name }) => name === run.name);
    if (!upcoming) return stallOf(status, STOPS_ALL) ?? UNSEEN;
    const message = [`${run.name} is due at ${upcoming.at}`, upcoming.message ?? [], status.waitingFor];
    return stallOf(status, stopsOfQueue(status)) ?? { state: 'waiting', message: message.flat().join('; ') };
  }
  if (entry.result === 'failed') {
    if (run.compaction && status.gc.rejection) return roundProgress(status);
    return { state: 'failed', message: `${run.name} failed: ${entry.message ?? 'see the Events'}` };
  }
  if (isFolderRestore(run)) return folderRestoreProgress(status, entry, run.restore?.prefix);
  const progress = run.compaction ? roundProgress(status) : clusterRestoreProgress(status);
  // The figures are complete only once the entry has its result.
  return progress.state === 'done' && !entry.result ? unfinished(status, 1, STOPS_ALL) : progress;
}

/** It has no fraction, since the size of a folder is known only once it has been walked. */
function folderRestoreProgress(status: Status, entry: PastRun, prefix?: string): RequestProgress {
  const { result, examined = 0, reverted = 0, lost } = entry;
  if (result) {
    const message = `restored ${prefix ?? 'every folder'}${lost ? ', except for what is lost' : ''}`;
    return { state: 'done', message };
  }
  const message = [`${examined} examined, ${reverted} brought back`, ...status.waitingFor].join('; ');
  return stallOf(status, STOPS_FOLDER_RESTORE) ?? { state: 'waiting', message };
}

function shareOf({ nodes }: Status, pending: number): string {
  return `on ${nodes.length - pending} of ${nodes.length} nodes`;
}

function isHandled(handled: string[], requestedAt: string): boolean {
  return handled.includes(formatTimestamp(parseTimestamp(requestedAt)));
}

function notBegun(
  { metadata, spec, status }: StoreCluster,
  what: 'compaction' | 'restore',
  asked: string,
): RequestProgress {
  if (spec[what].requestedAt !== asked) {
    return { state: 'stalled', message: 'the request was replaced before it began' };
  }
  if (!status || status.observedGeneration < metadata.generation) return UNSEEN;
  const ignored = spec.paused ? PAUSED : status[what].ignored;
  return ignored ? { state: 'stalled', message: ignored } : unfinished(status, 0, stopsOfQueue(status));
}

/** What a queued run waits for ends without a sick node. So the wait is given up only if no node could begin the run. */
function stopsOfQueue({ nodes, readyNodes, folderRestore }: Status): string[] {
  return [
    ...(folderRestore ? STOPS_FOLDER_RESTORE : STOPS_ALL),
    ...(readyNodes === 0 ? ['NodeProblem'] : []),
    ...(nodes.every(({ message }) => message) ? ['ClockSkew'] : []),
  ];
}

function unfinished(status: Status, fraction: number, stoppedBy: string[]): RequestProgress {
  const message =
    status.waitingFor.join('; ') || "waiting for the operator's clock to reach the requested time";
  return stallOf(status, stoppedBy) ?? { state: 'waiting', message, fraction };
}

function stallOf(status: Status, reasons: string[]): RequestProgress | undefined {
  const stalled = conditionOf(status, 'Stalled');
  const stops = stalled?.status === 'True' && reasons.includes(stalled.reason);
  return stops ? { state: 'stalled', message: stalled.message } : undefined;
}

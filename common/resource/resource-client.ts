// How a command reaches a StoreCluster, on either platform, and how it tells when what it asked for is done.

import { formatTimestamp, parseTimestamp } from '../units/timestamp.js';
import type { Condition, Status } from './status.js';
import type { StoreCluster } from './store-cluster.js';

/** A JSON merge patch (RFC 7386) of the spec: null removes a field. */
export type SpecPatch = Record<string, unknown>;

export interface ResourceClient {
  get(): Promise<StoreCluster>;
  /** Does not validate the patch. Returns the patched resource. */
  patchSpec(patch: SpecPatch): Promise<StoreCluster>;
}

export interface RequestProgress {
  state: 'done' | 'waiting' | 'stalled';
  /** What was done, what is being waited for, or why it cannot go on. */
  message: string;
  /** From 0 to 1, where it can be told. */
  fraction?: number;
}

/** The reason of Ready when every node is up, but too many disks are full or read-only. */
export const WRITES_REFUSED = 'WritesRefused';

/** The reasons of the Stalled condition that make `--wait` give up. With any other, the request can still finish. */
const STOPS_ALL = ['NotRunning'];
const STOPS_BEGINNING = [...STOPS_ALL, 'NodeProblem', 'ClockSkew'];
const STOPS_COMPACTION = [...STOPS_BEGINNING, 'JobFailing'];

const UNSEEN: RequestProgress = { state: 'waiting', message: 'waiting for the operator to see the change' };

export function conditionOf(status: Status | undefined, type: Condition['type']): Condition | undefined {
  return status?.conditions.find((condition) => condition.type === type);
}

export function applyProgress({ metadata, status }: StoreCluster): RequestProgress {
  if (!status || status.observedGeneration < metadata.generation) return UNSEEN;
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.status === 'True') return { state: 'stalled', message: stalled.message };
  const reconciling = conditionOf(status, 'Reconciling');
  if (reconciling?.status === 'True') return { state: 'waiting', message: reconciling.message };
  const message = conditionOf(status, 'Ready')?.message ?? UNSEEN.message;
  return { state: isUp(status) ? 'done' : 'waiting', message };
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
  const { pendingNodes, stalled, lost } = status.restore;
  const pending = pendingNodes.length;
  if (pending === 0) {
    return { state: 'done', message: `restored on every node${lost ? ', except for what is lost' : ''}` };
  }
  if (stalled) return { state: 'stalled', message: `restored ${shareOf(status, pending)}; ${stalled}` };
  return unfinished(status, 1 - pending / status.nodes.length, STOPS_ALL);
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
  const { ignored } = status[what];
  return ignored ? { state: 'stalled', message: ignored } : unfinished(status, 0, STOPS_BEGINNING);
}

function unfinished(status: Status, fraction: number, stoppedBy: string[]): RequestProgress {
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.status === 'True' && stoppedBy.includes(stalled.reason)) {
    return { state: 'stalled', message: stalled.message };
  }
  const message =
    status.waitingFor.join('; ') || "waiting for the operator's clock to reach the requested time";
  return { state: 'waiting', message, fraction };
}

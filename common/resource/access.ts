// How a command reaches a StoreCluster, on either platform, and how it tells when what it asked for is done.

import { formatTimestamp, parseTimestamp } from '../timestamp.js';
import type { Condition, Status } from './status.js';
import type { StoreCluster } from './store-cluster.js';

/** A JSON merge patch (RFC 7386) of the spec: null removes a field. */
export type SpecPatch = Record<string, unknown>;

export interface ResourceAccess {
  get(): Promise<StoreCluster>;
  /** The caller vouches for the patch. Returns the resource as patched. */
  patchSpec(patch: SpecPatch): Promise<StoreCluster>;
}

export interface Progress {
  state: 'done' | 'waiting' | 'stalled';
  /** What was done, what is being waited for, or why it cannot go on. */
  message: string;
  /** From 0 to 1, where it can be told. */
  fraction?: number;
}

/** Mistakes in the spec stall an apply, but GC and restores go on under what is in force. */
const SPEC_REASONS = ['InvalidPolicy', 'InvalidSchedule', 'InvalidSpec', 'TooFewNodes', 'NotApplied'];

const UNSEEN: Progress = { state: 'waiting', message: 'waiting for the operator to see the change' };

export function conditionOf(status: Status | undefined, type: Condition['type']): Condition | undefined {
  return status?.conditions.find((condition) => condition.type === type);
}

export function applyProgress({ metadata, status }: StoreCluster): Progress {
  if (!status || status.observedGeneration < metadata.generation) return UNSEEN;
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.status === 'True') return { state: 'stalled', message: stalled.message };
  const reconciling = conditionOf(status, 'Reconciling');
  if (reconciling?.status === 'True') return { state: 'waiting', message: reconciling.message };
  const ready = conditionOf(status, 'Ready');
  return { state: ready?.status === 'True' ? 'done' : 'waiting', message: ready?.message ?? UNSEEN.message };
}

/** Of the round that this value of `compaction.requestedAt` asks for. */
export function compactionProgress(resource: StoreCluster, requestedAt: string): Progress {
  const { status } = resource;
  if (!status || !isHandled(status.compaction.handled, requestedAt)) {
    return notBegun(resource, resource.spec.compaction.requestedAt, requestedAt);
  }
  if (status.gc.rejection) {
    const { node, reason } = status.gc.rejection;
    return { state: 'stalled', message: `the verifier of ${node} rejected a compaction: ${reason}` };
  }
  const pending = status.nodes.filter(({ owes }) => owes?.kind === 'requested');
  if (pending.length === 0) return { state: 'done', message: 'compacted and verified on every node' };
  const left = pending.reduce((sum, { job }) => sum + 1 - (job?.percent ?? 0) / 100, 0);
  return unfinished(status, 1 - left / status.nodes.length);
}

/** Of the restore that this value of `restore.requestedAt` asks for. */
export function restoreProgress(resource: StoreCluster, requestedAt: string): Progress {
  const { status } = resource;
  if (!status || !isHandled(status.restore.handled, requestedAt)) {
    return notBegun(resource, resource.spec.restore.requestedAt, requestedAt);
  }
  const pending = status.restore.pendingNodes.length;
  if (pending === 0) return { state: 'done', message: 'restored on every node' };
  return unfinished(status, 1 - pending / status.nodes.length);
}

function isHandled(handled: string[], requestedAt: string): boolean {
  return handled.includes(formatTimestamp(parseTimestamp(requestedAt)));
}

function notBegun({ metadata, status }: StoreCluster, inSpec: string | undefined, asked: string): Progress {
  if (inSpec !== asked) return { state: 'stalled', message: 'the request was replaced before it began' };
  if (!status || status.observedGeneration < metadata.generation) return UNSEEN;
  return unfinished(status, 0);
}

function unfinished(status: Status, fraction: number): Progress {
  const stalled = conditionOf(status, 'Stalled');
  if (stalled?.status === 'True' && !SPEC_REASONS.includes(stalled.reason)) {
    return { state: 'stalled', message: stalled.message };
  }
  const message =
    status.waitingFor.join('; ') || "waiting for the operator's clock to reach the requested time";
  return { state: 'waiting', message, fraction };
}

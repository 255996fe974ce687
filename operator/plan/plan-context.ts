// The state of one run of the planner: its input, and the draft of the status that its steps fill in one after
// another.

import type { Role } from '../../common/bus/bus.js';
import type { VerifierReport, WriterReport } from '../../common/bus/messages.js';
import type { Spec } from '../../common/resource/spec.js';
import type { NodeStatus, Status } from '../../common/resource/status.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { ClusterEvent, Observation, Pod, UnappliedChange } from '../platform.js';

export const ROLES = ['writer', 'verifier'] as const;

/** What one node's processes have said within the last few seconds. */
export interface NodeReports {
  writer?: WriterReport;
  verifier?: VerifierReport;
  /** How far its clock is ahead of the operator's. */
  skewMs: number;
}

export interface PlanInput extends Observation {
  resource: StoreCluster;
  /** By node name. */
  reports: ReadonlyMap<string, NodeReports>;
  nowMs: number;
  /** For how long the bus has been working without a break. */
  listenedMs: number;
  /** The nodes with a process that keeps reporting, but has not applied its directive within the time limit. */
  ignoringDirectives: ReadonlySet<string>;
  busProblem?: string;
  unappliedChanges: UnappliedChange[];
  /** Used if the cluster turns out to be new. */
  newClusterId: string;
}

/** A node with its pod, its status and those of its reports that are usable. */
export interface PlannedNode extends NodeReports {
  name: string;
  ordinal: number;
  status: NodeStatus;
  pod?: Pod;
  /** Why a process that is running cannot be used. */
  problem?: string;
  /** Its writer is too old for the feature level, so the other nodes refuse it even if its pod is ready. */
  writerTooOld?: boolean;
  ignoresDirectives: boolean;
  /** It is named in `spec.stoppedNodes`. */
  toStop: boolean;
}

export class PlanContext {
  readonly input: PlanInput;
  readonly spec: Spec;
  readonly status: Status;
  readonly now: string;
  nodes: PlannedNode[] = [];
  /** What only a person can put right, the most pressing first. */
  readonly stalls: { reason: string; message: string }[] = [];
  /** What was asked for and is not yet done. */
  readonly work: { reason: string; message: string }[] = [];
  readonly events: ClusterEvent[] = [];

  constructor(input: PlanInput, draft: Status) {
    this.input = input;
    this.spec = input.resource.spec;
    this.status = draft;
    this.now = formatTimestamp(input.nowMs);
  }

  nextNumber(): number {
    return ++this.status.lastNumber;
  }

  stall(reason: string, message: string): void {
    this.stalls.push({ reason, message });
  }

  wait(reason: string, message: string): void {
    this.work.push({ reason, message });
  }

  note(reason: string, message: string): void {
    this.events.push({ type: 'Normal', reason, message });
  }

  warn(reason: string, message: string): void {
    this.events.push({ type: 'Warning', reason, message });
  }
}

export function isReachable(node: PlannedNode): boolean {
  return node.writer !== undefined && node.verifier !== undefined;
}

/** The process has its latest directive on disk, so no earlier one can still take effect. */
export function hasAppliedDirective(node: PlannedNode, role: Role): boolean {
  const directed = node.status[role].directive;
  return directed !== undefined && node[role]?.directive?.number === directed.number;
}

/** It reports, but cannot take its directive. Like a node that is away, it holds up no other. */
export function isUnresponsive(node: PlannedNode): boolean {
  const isSuspect = node.ignoresDirectives || node.writer?.disk?.state === 'readOnly';
  return isSuspect && isReachable(node) && !ROLES.every((role) => hasAppliedDirective(node, role));
}

export function isResponsive(node: PlannedNode): boolean {
  return isReachable(node) && !isUnresponsive(node);
}

export function isInSync({ writer }: PlannedNode, layoutNumber: number | undefined): boolean {
  if (!writer || layoutNumber === undefined) return false;
  return writer.sync.caughtUpLayout === layoutNumber && writer.sync.unsyncedPartitions === 0;
}

export function isUnhealthyFor({ input }: PlanContext, { status }: PlannedNode, durationMs: number): boolean {
  return status.unhealthySince !== undefined && input.nowMs - Date.parse(status.unhealthySince) >= durationMs;
}

/** Also true while a job that was withdrawn has yet to stop. */
export function isInJob(node: PlannedNode): boolean {
  return node.status.job !== undefined || node.writer?.job?.state === 'running';
}

const MAX_LISTED = 5;

/** Names a few, so that a message stays short in a large cluster. */
export function listOf(
  items: readonly (string | { name: string })[],
  separator = ', ',
  total = items.length,
): string {
  const listed = items.slice(0, MAX_LISTED).map((item) => (typeof item === 'string' ? item : item.name));
  const more = total - listed.length;
  return `${listed.join(separator)}${more > 0 ? ` and ${more} more` : ''}`;
}

const MAX_QUOTED_LENGTH = 400;

/** Bounds what a report can put into the status. */
export function truncate(text: string): string {
  return text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text;
}

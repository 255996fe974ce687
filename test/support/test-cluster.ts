// What a test needs of a running cluster, on either platform, and how it waits for one.

import { applyProgress, conditionOf, type ResourceClient } from '../../common/resource/resource-client.js';
import type { Condition, Status } from '../../common/resource/status.js';
import { eventually } from './eventually.js';

export interface TestCluster extends ResourceClient {
  name: string;
  /** The write token, if one is needed. */
  token?: string;
  /** Ask again after any restart: a pod's address changes. */
  url(ordinal: number): Promise<string>;
  /** `piecestore status|compact|restore ...`, aimed at this cluster. Throws unless it succeeds. */
  command(...words: string[]): Promise<{ stdout: string }>;
  /** Applies a manifest with this spec as a user would, and does not wait for the operator. */
  submit(spec: object): Promise<unknown>;
  /** Kills both of the node's processes with SIGKILL, and keeps them down during the work. */
  whileDown<T>(ordinal: number, work: () => Promise<T>): Promise<T>;
  /** Kills every node with SIGKILL, and waits until new processes are ready. */
  killNodes(): Promise<void>;
  /** With SIGKILL. A successor follows by itself. */
  killOperator(): Promise<void>;
  /** Keeps the node's verifier from taking any directive during the work. */
  holdVerifier<T>(ordinal: number, work: () => Promise<T>): Promise<T>;
  /** The size of the files in the node's volume. */
  diskBytes(ordinal: number): Promise<number>;
}

const DEADLINE_MS = 110_000;

/** Waits until the check of the status neither throws nor returns false. */
export function statusWhere(
  cluster: ResourceClient,
  check: (status: Status) => unknown,
  deadlineMs = DEADLINE_MS,
) {
  return eventually(async () => {
    const { status } = await cluster.get();
    if (status && check(status) !== false) return status;
    throw new Error(`still waiting for ${check}; ${summaryOf(status)}`);
  }, deadlineMs);
}

export async function conditionIs(
  cluster: ResourceClient,
  type: Condition['type'],
  holds: Condition['status'],
) {
  return conditionOf(await statusWhere(cluster, (now) => conditionOf(now, type)?.status === holds), type)!;
}

/** Waits until the spec is in effect and every node is ready and has compared with the others. */
export function settled(cluster: ResourceClient, deadlineMs = DEADLINE_MS) {
  return eventually(async () => {
    const resource = await cluster.get();
    const { status } = resource;
    const done = applyProgress(resource).state === 'done';
    if (done && conditionOf(status, 'Replicated')?.status === 'True') return status!;
    throw new Error(`the cluster has not settled; ${summaryOf(status)}`);
  }, deadlineMs);
}

export function summaryOf(status: Status | undefined) {
  const conditions = status?.conditions.map(
    ({ type, status, message }) => `\n  ${type}=${status}: ${message}`,
  );
  return conditions ? `the conditions are:${conditions.join('')}` : 'there is no status';
}

// What `put -r` and `get -r` share. A file is unchanged if its size and SHA-256 match the object's. If only its mode or
// time differs, that is updated and no bytes move.

import type { Client, ObjectEntry } from '../client/client.js';
import { TransferProgress } from '../terminal/progress.js';
import type { Exclusion } from './exclude.js';
import { fileChunks, sha256OfChunks } from './local-file.js';
import { forEachInParallel } from './parallel.js';

export interface TreeSummary {
  transferred: number;
  bytes: number;
  unchanged: number;
  /** Those of the unchanged that were given a new mode or time. */
  updated: number;
  deleted?: number;
  failed: number;
}

export interface TreeTransfer {
  client: Client;
  directory: string;
  /** Empty, or ends in a slash. */
  prefix: string;
  parallel: number;
  isExcluded: Exclusion;
  /** Set for a dry run, which is told each step in place of taking it. */
  dryRun?: (action: Action, name: string) => Promise<void>;
}

type Action = 'upload' | 'download' | 'update' | 'delete';

export interface Step {
  action: Action;
  take: (progress: TransferProgress) => Promise<unknown>;
}

/** `photos` means `photos/`, and so never takes in `photos-2019/`. */
export function asFolder(prefix: string): string {
  return prefix === '' || prefix.endsWith('/') ? prefix : `${prefix}/`;
}

export async function hasSameContent(
  client: Client,
  { name, version, size, sha256 }: ObjectEntry,
  file: { path: string; size: number },
  asOf?: Date,
): Promise<boolean> {
  if (size !== file.size) return false;
  // A listing lacks the SHA-256 of a multipart upload until somebody has asked for it.
  const stored = sha256 || (await client.describeObject(name, asOf ? { asOf } : { version })).sha256;
  return stored === (await sha256OfChunks(fileChunks(file.path)));
}

/** `stepFor` gives undefined for an item that is unchanged. */
export async function transferAll<T extends { name: string; size: number }>(
  { parallel, dryRun }: TreeTransfer,
  items: T[],
  stepFor: (item: T) => Promise<Step | undefined>,
): Promise<TreeSummary> {
  const summary = { transferred: 0, bytes: 0, updated: 0, unchanged: 0 };
  const files = { done: 0, total: items.length };
  const progress = new TransferProgress();
  progress.files = files;
  progress.totalBytes = items.reduce((sum, { size }) => sum + size, 0);
  const transfer = async (item: T): Promise<void> => {
    const step = await stepFor(item);
    if (step) await (dryRun ? dryRun(step.action, item.name) : step.take(progress));
    if (step && step.action !== 'update') {
      summary.transferred++;
      summary.bytes += item.size;
    } else {
      summary.unchanged++;
      if (step) summary.updated++;
      progress.doneBytes += item.size;
    }
  };
  const work = (): Promise<number> =>
    forEachInParallel(items, dryRun ? 1 : parallel, (item) => transfer(item).finally(() => files.done++));
  const failed = await (dryRun ? work() : progress.during(work));
  return { ...summary, failed };
}

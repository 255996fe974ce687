// `status`, `apply`, `compact` and `restore`: the same on both platforms, once the resource is found.

import { InputError } from '../../common/input-error.js';
import type { ResourceAccess } from '../../common/resource/access.js';
import { applyProgress, compactionProgress, restoreProgress } from '../../common/resource/access.js';
import { formatTimestamp } from '../../common/timestamp.js';
import type { Output } from '../commands/definition.js';
import { DEFAULT_DATA } from '../commands/definition.js';
import { counted, humanSize } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';
import { restoreNotes } from '../terminal/restore.js';
import { statusLines } from '../terminal/status.js';
import { waitUntilDone } from '../terminal/wait.js';

interface Target {
  name?: string;
  namespace?: string;
  data?: string;
}

interface Wait {
  wait?: boolean;
  timeout?: number;
}

async function find({ name, namespace, data }: Target): Promise<ResourceAccess> {
  if (name !== undefined) {
    if (data !== undefined) {
      throw new InputError('give a name for Kubernetes or --data for this machine, not both');
    }
    return (await import('../../operator/kubernetes/access.js')).kubernetesAccess(name, namespace);
  }
  if (namespace !== undefined) {
    throw new InputError('name the StoreCluster: `kubectl get storeclusters` lists them');
  }
  return (await import('../../operator/local/access.js')).localAccess(data ?? DEFAULT_DATA);
}

function wordsOf({ name, namespace, data }: Target): string[] {
  return [name ?? [], namespace ? ['-n', namespace] : [], data ? ['--data', data] : []].flat();
}

export async function status(flags: Target & Output): Promise<void> {
  const resource = await (await find(flags)).get();
  await print(...(flags.output ? jsonLines(resource) : statusLines(resource, Date.now(), wordsOf(flags))));
}

export async function apply(flags: Wait & { file: string; data: string }): Promise<void> {
  const { applyLocal, localAccess } = await import('../../operator/local/access.js');
  const { resource, changed } = await applyLocal(flags.data, flags.file);
  await print(`storecluster/${resource.metadata.name} ${changed ? 'configured' : 'unchanged'}`);
  if (flags.wait) await waitUntilDone(localAccess(flags.data), applyProgress, flags.timeout);
}

export async function compact(flags: Target & Wait): Promise<void> {
  const access = await find(flags);
  const requestedAt = formatTimestamp(Date.now());
  const { metadata } = await access.patchSpec({ compaction: { requestedAt } });
  await print(`storecluster/${metadata.name} compaction requested`);
  if (flags.wait) await waitUntilDone(access, (now) => compactionProgress(now, requestedAt), flags.timeout);
}

export async function restore(flags: Target & Wait & { since?: number }): Promise<void> {
  const access = await find(flags);
  const requestedAt = formatTimestamp(Date.now());
  const since = flags.since === undefined ? null : formatTimestamp(flags.since);
  const { metadata } = await access.patchSpec({ restore: { requestedAt, since } });
  await print(`storecluster/${metadata.name} restore requested${since ? ` for deletes since ${since}` : ''}`);
  if (!flags.wait) return;

  const done = await waitUntilDone(access, (now) => restoreProgress(now, requestedAt), flags.timeout);
  const { reverted = 0, trashAgainVersions = 0, trashAgainBytes = 0 } = done.status?.restore ?? {};
  await print(
    `Undid ${counted(reverted, 'delete')}.`,
    ...(done.status ? restoreNotes(done.status.restore, wordsOf(flags)) : []),
  );
  if (trashAgainVersions > 0) {
    const amount = `${counted(trashAgainVersions, 'version')} (${humanSize(trashAgainBytes)})`;
    await print(`The policy will trash ${amount} again at the next GC round, unless you change it.`);
  }
}

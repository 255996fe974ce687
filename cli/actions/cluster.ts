// `status`, `apply`, `compact` and `restore`: the same on both platforms, once the resource is found.

import { InputError } from '../../common/input-error.js';
import type { ResourceClient } from '../../common/resource/resource-client.js';
import { applyProgress, compactionProgress, restoreProgress } from '../../common/resource/resource-client.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { DEFAULT_DATA } from '../commands/shared-options.js';
import { counted, humanSize } from '../terminal/format.js';
import { jsonLines, print } from '../terminal/output.js';
import { restoreNotes } from '../terminal/restore.js';
import { statusLines } from '../terminal/status.js';
import { waitUntilDone } from '../terminal/wait.js';

interface TargetFlags {
  name?: string;
  namespace?: string;
  data?: string;
}

interface WaitFlags {
  wait?: boolean;
  timeout?: number;
}

async function findCluster({ name, namespace, data }: TargetFlags): Promise<ResourceClient> {
  if (name !== undefined) {
    if (data !== undefined) {
      throw new InputError('give a name for Kubernetes or --data for this machine, not both');
    }
    return (await import('../../operator/kubernetes/resource-client.js')).kubernetesResourceClient(
      name,
      namespace,
    );
  }
  if (namespace !== undefined) {
    throw new InputError('name the StoreCluster: `kubectl get storeclusters` lists them');
  }
  return (await import('../../operator/local/resource-client.js')).localResourceClient(data ?? DEFAULT_DATA);
}

function targetArguments({ name, namespace, data }: TargetFlags): string[] {
  return [name ?? [], namespace ? ['-n', namespace] : [], data ? ['--data', data] : []].flat();
}

export async function status(flags: TargetFlags & OutputFlags): Promise<void> {
  const resource = await (await findCluster(flags)).get();
  await print(
    ...(flags.output ? jsonLines(resource) : statusLines(resource, Date.now(), targetArguments(flags))),
  );
}

export async function apply(flags: WaitFlags & { file: string; data: string }): Promise<void> {
  const { applyLocal, localResourceClient } = await import('../../operator/local/resource-client.js');
  const { resource, changed } = await applyLocal(flags.data, flags.file);
  await print(`storecluster/${resource.metadata.name} ${changed ? 'configured' : 'unchanged'}`);
  if (flags.wait) await waitUntilDone(localResourceClient(flags.data), applyProgress, flags.timeout);
}

export async function compact(flags: TargetFlags & WaitFlags): Promise<void> {
  const access = await findCluster(flags);
  const requestedAt = formatTimestamp(Date.now());
  const { metadata } = await access.patchSpec({ compaction: { requestedAt } });
  await print(`storecluster/${metadata.name} compaction requested`);
  if (flags.wait) await waitUntilDone(access, (now) => compactionProgress(now, requestedAt), flags.timeout);
}

export async function restore(flags: TargetFlags & WaitFlags & { since?: number }): Promise<void> {
  const access = await findCluster(flags);
  const requestedAt = formatTimestamp(Date.now());
  const since = flags.since === undefined ? null : formatTimestamp(flags.since);
  const { metadata } = await access.patchSpec({ restore: { requestedAt, since } });
  await print(`storecluster/${metadata.name} restore requested${since ? ` for deletes since ${since}` : ''}`);
  if (!flags.wait) return;

  const done = await waitUntilDone(access, (now) => restoreProgress(now, requestedAt), flags.timeout);
  const { reverted = 0, trashAgainVersions = 0, trashAgainBytes = 0 } = done.status?.restore ?? {};
  await print(
    `Undid ${counted(reverted, 'delete')}.`,
    ...(done.status ? restoreNotes(done.status.restore, targetArguments(flags)) : []),
  );
  if (trashAgainVersions > 0) {
    const amount = `${counted(trashAgainVersions, 'version')} (${humanSize(trashAgainBytes)})`;
    await print(`The policy will trash ${amount} again at the next GC round, unless you change it.`);
  }
}

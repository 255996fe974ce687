// `status`, `compact`, `runs` and `cancel`: the same on both platforms, once the resource is found.

import { InputError } from '../../common/input-error.js';
import { conditionOf, pastRunOf, RUN_ANNOTATION } from '../../common/resource/resource-client.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { jsonLines, print } from '../terminal/output.js';
import { compactionLine, runsLines } from '../terminal/runs.js';
import { statusLines } from '../terminal/status.js';
import { announceChange, type LocalClusterFlags, warnOfOtherCluster } from './local-cluster.js';
import { requestRun, type RunFlags, whyNoRuns } from './request-run.js';
import { findCluster, targetArguments, type TargetFlags } from './target.js';

type Flags = TargetFlags & LocalClusterFlags & OutputFlags;

export async function status(flags: Flags & { check?: boolean }): Promise<void> {
  const resource = await (await findCluster(flags)).get();
  await warnOfOtherCluster(resource, flags);
  await print(
    ...(flags.output ? jsonLines(resource) : statusLines(resource, Date.now(), targetArguments(flags))),
  );
  if (flags.check) checkHealth(resource);
}

function checkHealth({ metadata: { name }, status }: StoreCluster): void {
  const [ready, stalled] = [conditionOf(status, 'Ready'), conditionOf(status, 'Stalled')];
  if (ready?.status !== 'True') {
    throw new Error(`${name} is not ready: ${ready?.message ?? 'it has no status yet'}`);
  }
  if (ready.reason === 'Degraded') throw new Error(`${name} is degraded: ${ready.message}`);
  if (stalled?.status === 'True') throw new Error(`${name} is stalled: ${stalled.message}`);
}

export async function compact(flags: RunFlags): Promise<void> {
  const { entry } = await requestRun(await findCluster(flags), { compaction: {} }, flags);
  if (entry) await print(compactionLine(entry));
}

export async function runs(flags: Flags): Promise<void> {
  const resource = await (await findCluster(flags)).get();
  await warnOfOtherCluster(resource, flags);
  const { upcoming = [], history } = resource.status ?? {};
  if (!history) throw new Error(whyNoRuns(resource));
  await print(
    ...(flags.output ? jsonLines({ upcoming, history }) : runsLines(upcoming, history, Date.now())),
  );
}

export async function cancel(run: string, flags: Flags): Promise<void> {
  const access = await findCluster(flags);
  const resource = await access.get();
  await announceChange(resource, flags);
  const entry = pastRunOf(resource.status, run);
  if (entry?.result) throw new Error(`${run} is over already: its result is "${entry.result}"`);
  const key = RUN_ANNOTATION + run;
  if (resource.metadata.annotations?.[key] === undefined) throw new InputError(howToCancel(resource, run));
  await access.annotate({ [key]: null });
  await print(`storecluster/${resource.metadata.name} ${run} cancelled`);
  if (entry) await print('It had begun, and what it has done stays done.');
}

/** For a run that no command asked for. */
function howToCancel({ spec, status }: StoreCluster, run: string): string {
  if (spec.runs?.some(({ name }) => name === run)) {
    return `${run} belongs to the manifest: take it out of spec.runs, and apply that`;
  }
  switch ([...(status?.upcoming ?? []), ...(status?.history ?? [])].find(({ name }) => name === run)?.kind) {
    case 'retention':
      return `${run} belongs to the manifest: put spec.gc back as it was, and apply that`;
    case 'compaction':
      return `${run} belongs to the manifest: set spec.compaction.suspend or take out its requestedAt, and apply that`;
    case 'restore':
      return `${run} belongs to the manifest: take out spec.restore.requestedAt, and apply that`;
    case undefined:
      return `there is no run named ${run}: \`piecestore runs\` lists them`;
  }
}

// `restore`, and its dry run.

import { InputError } from '../../common/input-error.js';
import { isFolderRestore } from '../../common/resource/resource-client.js';
import type { Run } from '../../common/resource/spec.js';
import type { Status } from '../../common/resource/status.js';
import { formatTimestamp } from '../../common/units/timestamp.js';
import { counted, humanSize, table } from '../terminal/format.js';
import { note, print } from '../terminal/output.js';
import { folderRestoreLines, restoreNotes } from '../terminal/restore.js';
import { asFolder } from '../transfer/directory-tree.js';
import { warnOfOtherCluster } from './local-cluster.js';
import { requestRun, type RunFlags, scopeOf } from './request-run.js';
import { connectToNode, findCluster, type NodeFlags, targetArguments } from './target.js';

const MAX_PREFIX_BYTES = 1024;

interface RestoreFlags extends RunFlags, NodeFlags {
  prefix?: string;
  since?: number;
  to?: number;
  exact?: boolean;
  dryRun?: boolean;
}

type Request = NonNullable<Run['restore']>;

export async function restore(flags: RestoreFlags): Promise<void> {
  const request = requestOf(flags);
  const access = await findCluster(flags);
  if (flags.dryRun) {
    if (flags.environmentUrl && !flags.name && !flags.hasUrlFlag) {
      await warnOfOtherCluster(await access.get(), flags);
    }
    return preview(request, flags);
  }
  if (request.to) checkKept(request, (await access.get()).status?.restore.keptSince);

  const { status, entry } = await requestRun(access, { restore: request }, flags);
  if (entry && isFolderRestore({ restore: request })) await print(...folderRestoreLines(entry));
  else if (status) await printClusterRestore(status.restore, flags);
}

function requestOf({ prefix, since, to, exact, dryRun, hasUrlFlag }: RestoreFlags): Request {
  if (hasUrlFlag && !dryRun) {
    throw new InputError('--url is only for --dry-run: choose the cluster to restore by its name or --data');
  }
  // An unset shell variable must not widen a restore to every folder.
  if (prefix === '') throw new InputError('--prefix may not be empty: leave it out to restore everything');
  const folder = prefix && asFolder(prefix);
  if (Buffer.byteLength(folder ?? '') > MAX_PREFIX_BYTES) {
    throw new InputError(`--prefix may have at most ${MAX_PREFIX_BYTES} bytes`);
  }
  if (exact && (to === undefined || !folder)) throw new InputError('--exact needs --to and --prefix');
  const timestamp = (timeMs?: number): string | undefined =>
    timeMs === undefined ? undefined : formatTimestamp(timeMs);
  return { prefix: folder, since: timestamp(since), to: timestamp(to), exact };
}

function checkKept({ to, exact }: Request, keptSince: string | undefined): void {
  if (!to || !keptSince || Date.parse(to) >= Date.parse(keptSince)) return;
  const cause = `GC may have dropped versions from before ${keptSince}`;
  if (!exact) return note(`Warning: the restore may be incomplete, as ${cause}.`);
  throw new InputError(
    `--exact cannot go back to ${to}: ${cause}, so it could delete objects that did exist. Give a later time, or leave --exact out`,
  );
}

async function preview(request: Request, flags: RestoreFlags): Promise<void> {
  const { prefix, since, to, exact } = request;
  const client = await connectToNode(flags);
  const { reverted, revertedBytes, deleted, examples, keptSince } = await client.previewRestore({
    prefix,
    since: since === undefined ? undefined : new Date(since),
    to: to === undefined ? undefined : new Date(to),
    exact,
  });
  checkKept(request, keptSince);
  const more = reverted + deleted - examples.length;
  await print(
    `Dry run of a restore${scopeOf({ restore: request })}.`,
    `It would bring back ${counted(reverted, 'object')} (${humanSize(revertedBytes)})${exact ? ` and delete ${counted(deleted, 'object')}` : ''}.`,
    ...(isFolderRestore({ restore: request })
      ? []
      : ['It would also bring back deleted pieces and older versions in trash, which are not counted here.']),
    ...(examples.length > 0
      ? ['', ...table([['ACTION', 'NAME'], ...examples.map(({ action, name }) => [action, name])])]
      : []),
    ...(more > 0 ? [`and ${more} more`] : []),
  );
}

async function printClusterRestore(result: Status['restore'], flags: RestoreFlags): Promise<void> {
  const { reverted = 0, trashAgainVersions = 0, trashAgainBytes = 0 } = result;
  await print(`Undid ${counted(reverted, 'delete')}.`, ...restoreNotes(result, targetArguments(flags)));
  if (trashAgainVersions > 0) {
    const amount = `${counted(trashAgainVersions, 'version')} (${humanSize(trashAgainBytes)})`;
    await print(`The policy will trash ${amount} again at the next GC round, unless you change it.`);
  }
}

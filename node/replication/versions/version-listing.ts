// Lists a folder's versions and delete markers: by name, and each name's newest first.

import { isValue, type Row } from '../../catalog/rows/row.js';
import { isNullVersion, isVersioned, withoutBlobs } from '../../catalog/rows/versioning.js';
import { commonPrefixOf } from '../common-prefixes.js';
import type { QuorumRows } from '../coordinator/quorum-rows.js';
import { PAGE_ROWS } from '../limits.js';
import { History, readHistories } from '../past/histories.js';
import type { ReplicaContext } from '../replica-context.js';
import { findVersion, readVersions } from './version-reader.js';

const FIRST_BATCH_ROWS = 32;

export interface VersionQuery {
  prefix: string;
  delimiter?: string;
  /** A name or a group. With a version id, the listing goes on within that name. */
  after?: { name: string; versionId?: string };
  limit: number;
}

interface ListedVersion {
  row: Row;
  latest: boolean;
}

export interface VersionListing {
  versions: ListedVersion[];
  prefixes: string[];
  /** The last entry, if more follow. */
  next?: Row | string;
}

export async function listVersions(
  context: ReplicaContext,
  rows: QuorumRows,
  query: VersionQuery,
): Promise<VersionListing> {
  const listing: VersionListing = { versions: [], prefixes: [] };
  let last: Row | string | undefined;
  for await (const entry of entriesOf(context, rows, query)) {
    if (listing.versions.length + listing.prefixes.length === query.limit) return { ...listing, next: last };
    if (typeof entry === 'string') listing.prefixes.push((last = entry));
    else listing.versions.push({ row: (last = withoutBlobs(entry.row)), latest: entry.latest });
  }
  return listing;
}

async function* entriesOf(
  context: ReplicaContext,
  rows: QuorumRows,
  { prefix, delimiter = '', after: start, limit }: VersionQuery,
): AsyncGenerator<ListedVersion | string> {
  const nowMs = context.host.clock.nowMs();
  const groupOf = (name: string): string | undefined => commonPrefixOf(name, { prefix, delimiter });
  let listedGroup = start && groupOf(start.name);
  if (start?.versionId !== undefined && listedGroup === undefined && start.name.startsWith(prefix)) {
    const { row } = await rows.find({ space: 'object', name: start.name });
    if (row) yield* versionsAfter(new History(rows, [row]), start.versionId, nowMs);
  }
  let name = start?.name;
  for (let batch = delimiter ? FIRST_BATCH_ROWS : limit + FIRST_BATCH_ROWS; ; batch *= 2) {
    const wholeGroup = name !== undefined && listedGroup !== undefined && groupOf(name) === listedGroup;
    if (wholeGroup) batch = FIRST_BATCH_ROWS;
    const after = name === undefined ? undefined : { name: wholeGroup ? listedGroup! : name, wholeGroup };
    const page = await readHistories(context, rows, {
      prefix,
      after,
      reverse: false,
      limit: Math.min(batch, PAGE_ROWS),
    });
    for (const history of page.histories) {
      const group = groupOf(history.newest.name);
      if (group === undefined) yield* liveVersionsOf(history, nowMs);
      else if (group !== listedGroup && !(await liveVersionsOf(history, nowMs).next()).done) {
        yield (listedGroup = group);
      }
    }
    if (page.next === undefined) return;
    name = page.next;
  }
}

async function* versionsAfter(
  history: History,
  versionId: string,
  nowMs: number,
): AsyncGenerator<ListedVersion> {
  if (!isVersioned(history.newest)) return;
  // The client may have removed the version since it was listed. Its rows still give its place.
  const belowId =
    versionId === 'null'
      ? (await findVersion(history.chain(), nowMs, ({ row }) => isNullVersion(row)))?.id
      : versionId;
  yield* liveVersionsOf(history, nowMs, belowId);
}

async function* liveVersionsOf(
  history: History,
  nowMs: number,
  belowId?: string,
): AsyncGenerator<ListedVersion> {
  const { newest } = history;
  if (!isVersioned(newest)) {
    if (!newest.trashed && isValue(newest, nowMs)) yield { row: newest, latest: true };
    return;
  }
  let latest = true;
  for await (const { id, row, live } of readVersions(history.chain(), nowMs)) {
    if (!live) continue;
    if (belowId === undefined || id < belowId) yield { row, latest };
    latest = false;
  }
}

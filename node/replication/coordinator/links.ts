// A link is a row whose metadata names its target. It serves the content that was shared and no other. It dies
// when its object or piece is deleted or expires, and lives again only if that delete is undone.
//
// The name's history decides this. A delete is undone when the value right above its tombstone has the content
// id of the value under it. GC cannot blur that: it keeps the tombstone right above a value for as long as that
// value, and never drops a value above an older one.

import {
  contentIdOf,
  isExpired,
  isValue,
  makeVersion,
  type Row,
  type RowAddress,
  versionMicros,
} from '../../catalog/rows/row.js';
import { RequestError } from '../errors.js';
import type { Coordinator } from './coordinator.js';
import type { MergedRow } from './quorum-read.js';

/** How far down a history a link is followed. Anybody who has the link can cause that much work. */
const MAX_LINK_DEPTH = 10_000;
/** More than the clocks of two nodes differ by. */
const CLOCK_MARGIN_MICROS = 3600 * 1e6;

type RowReader = Pick<Coordinator, 'find' | 'history'>;

interface SharedContent extends RowAddress {
  version: string;
  contentId: string;
  /** The name's newest version when the link was made. Deletes under it came before the link. */
  head: string;
}

/** The metadata of a new link to a piece, or to a version of an object: by default, the current one. */
export async function linkTarget(
  reader: RowReader,
  address: RowAddress,
  version?: string,
): Promise<Row['metadata']> {
  const head = await reader.find(address);
  const row = version === undefined || version === head.version ? head : await reader.find(address, version);
  return {
    [address.space]: address.name,
    version: row.version,
    sha256: row.sha256,
    content: contentIdOf(row),
    head: head.version,
  };
}

/** The row to serve for a link to an object or a piece. Fails with `gone` if the link is dead. */
export async function resolveLink(reader: RowReader, link: Row, nowMs: number): Promise<Row> {
  const row = await findContent(reader, link, nowMs).catch((error: unknown) => {
    if (!(error instanceof RequestError && (error.kind === 'notFound' || error.kind === 'gone'))) throw error;
  });
  // Content that came in parts gets its hash later, and is known by its content id alone.
  const hashes = [row?.sha256, link.metadata.sha256];
  if (row && (hashes[0] === hashes[1] || hashes.includes(''))) return row;
  throw new RequestError('gone', 'What the link led to is no longer there.');
}

async function findContent(reader: RowReader, link: Row, nowMs: number): Promise<Row | undefined> {
  const { object, piece = '', version, content, head } = link.metadata;
  const address: RowAddress =
    object === undefined ? { space: 'piece', name: piece } : { space: 'object', name: object };
  const current = await reader.find(address);
  if (version === undefined) return (await livedSince(reader, current, link)) ? current : undefined;
  if (current.version === version) return current;
  const shared =
    content === undefined || head === undefined
      ? await inferShared(reader, address, version, link)
      : { ...address, version, contentId: content, head };
  if (!shared) return undefined;
  return isShared(current, shared) ? current : findShared(reader, shared, nowMs);
}

/** The newest row with the shared content, unless a delete that stands lies above it. */
async function findShared(reader: RowReader, shared: SharedContent, nowMs: number): Promise<Row | undefined> {
  let above: Row | undefined;
  let deleted = false;
  for await (const row of recentHistory(reader, shared)) {
    // As in GC, an expired value counts as a tombstone: GC may have kept it in place of a real one.
    if (!isValue(row, nowMs)) {
      deleted = true;
      continue;
    }
    if (deleted && (!above || (above.version > shared.head && !isSameContent(above, row)))) return undefined;
    if (isShared(row, shared)) return row.trashed ? undefined : row;
    if (row.version < shared.version) return undefined;
    [above, deleted] = [row, false];
  }
  return undefined;
}

/**
 * A link that release 0.1.0 made to an object names only a version. It lasts as long as that row, in trash or
 * not, and a delete counts against it unless the clocks clearly put that delete before the link.
 */
async function inferShared(
  reader: RowReader,
  address: RowAddress,
  version: string,
  link: Row,
): Promise<SharedContent | undefined> {
  const before = makeVersion(Math.max(0, versionMicros(link.version) - CLOCK_MARGIN_MICROS), Buffer.alloc(5));
  for await (const row of recentHistory(reader, address)) {
    if (row.version > version) continue;
    if (row.version < version) break;
    return { ...address, version, contentId: contentIdOf(row), head: before > version ? before : version };
  }
  return undefined;
}

/**
 * A link that release 0.1.0 made to a piece names only a hash. It is dead if the history still shows that the
 * piece ended after the link was made, and was put anew.
 */
async function livedSince(reader: RowReader, current: Row, link: Row): Promise<boolean> {
  if (current.writtenAtMicros <= link.writtenAtMicros) return true;
  let above = current;
  let deleted = false;
  for await (const row of recentHistory(reader, current)) {
    if (row.version >= current.version) continue;
    deleted ||= row.deleted || isExpired(row, above.writtenAtMicros / 1000);
    if (row.deleted) continue;
    if (deleted && contentIdOf(above) !== contentIdOf(row)) return false;
    if (row.writtenAtMicros <= link.writtenAtMicros) break;
    [above, deleted] = [row, false];
  }
  return true;
}

async function* recentHistory(reader: RowReader, { space, name }: RowAddress): AsyncGenerator<MergedRow> {
  let depth = 0;
  for await (const row of reader.history({ space, name })) {
    if (++depth > MAX_LINK_DEPTH) throw new RequestError('gone', 'The history is too long to follow.');
    yield row;
  }
}

function isShared(row: Row, { version, contentId }: SharedContent): boolean {
  return row.version === version || (contentId !== '' && contentIdOf(row) === contentId);
}

/** Two empty values without a content id may come from different puts. */
function isSameContent(a: Row, b: Row): boolean {
  return contentIdOf(a) !== '' && contentIdOf(a) === contentIdOf(b);
}

// `ls` and `versions`. Listings have no bound, so they are printed as they arrive, in columns of fixed width.

import { InputError } from '../../common/input-error.js';
import type {
  Client,
  DeletedEntry,
  ObjectEntry,
  PieceEntry,
  PrefixEntry,
  VersionEntry,
} from '../client/client.js';
import type { OutputFlags } from '../commands/shared-options.js';
import { humanSize, localTime, relativeTime } from '../terminal/format.js';
import { note, noteIncomplete, print } from '../terminal/output.js';
import { asFolder } from '../transfer/directory-tree.js';
import type { ConnectionFlags } from './connect.js';
import { connect } from './connect.js';

export interface ListFlags extends ConnectionFlags, OutputFlags {
  recursive?: boolean;
  pieces?: boolean;
  deleted?: boolean;
  asOf?: Date;
}

type Entry = ObjectEntry | PieceEntry | PrefixEntry;

export async function list(prefix: string, flags: ListFlags): Promise<void> {
  if (flags.pieces && !/^[\da-f]{0,64}$/i.test(prefix)) {
    throw new InputError(`no key begins with "${prefix}": a key is 64 hex digits`);
  }
  const client = connect(flags);
  const delimiter = flags.recursive ? undefined : '/';
  if (flags.deleted) return listDeleted(client, prefix, delimiter, flags);
  const { asOf } = flags;
  const entries = flags.pieces
    ? piecesUnder(client, prefix.toLowerCase())
    : client.listObjects({
        prefix: await resolve(prefix, (probe) => client.listObjects({ ...probe, asOf })),
        delimiter,
        asOf,
        onIncomplete: noteIncomplete,
      });
  if (flags.output) return printJson<Entry>(entries);
  const heading = columns('MODIFIED', 'SIZE', flags.pieces ? 'KEY' : 'NAME');
  const shown = await printTable<Entry>(heading, entries, (entry) =>
    'prefix' in entry
      ? columns('', '', entry.prefix)
      : columns(localTime(entry.modified), humanSize(entry.size), 'key' in entry ? entry.key : entry.name),
  );
  if (shown) return;
  const what = flags.pieces ? 'pieces' : asOf ? 'objects of that time' : 'objects';
  note(`No ${what}${prefix && ` begin with "${prefix}"`}.`);
}

async function listDeleted(
  client: Client,
  text: string,
  delimiter: string | undefined,
  { output }: OutputFlags,
): Promise<void> {
  const prefix = await resolve(text, (probe) => client.listDeleted(probe));
  const entries = client.listDeleted({ prefix, delimiter });
  if (output) return printJson(entries);
  const line = (deleted: string, until: string, size: string, name: string): string =>
    `${deleted.padEnd(20)}   ${columns(until, size, name)}`;
  const lineOf = (entry: DeletedEntry | PrefixEntry): string => {
    if ('prefix' in entry) return line('', '', '', entry.prefix);
    const { deletedAt, keptUntil, byPolicy, size, name } = entry;
    const deleted = byPolicy ? `${deletedAt.slice(0, 10)} by policy` : localTime(deletedAt);
    const until = Date.parse(keptUntil) > Date.now() ? localTime(keptUntil) : 'the next GC round';
    return line(deleted, until, humanSize(size), name);
  };
  const shown = await printTable(line('DELETED', 'KEPT AT LEAST UNTIL', 'SIZE', 'NAME'), entries, lineOf);
  if (!shown) note(`No deleted objects${text && ` that begin with "${text}"`} can come back.`);
}

/** Adds a slash if the text names a folder, so that its contents are listed. Any other text stays a plain prefix. */
async function resolve(
  prefix: string,
  list: (probe: { prefix: string; pageSize: number }) => AsyncIterable<unknown>,
): Promise<string> {
  const folder = asFolder(prefix);
  if (folder === prefix) return prefix;
  const first = await list({ prefix: folder, pageSize: 1 })[Symbol.asyncIterator]().next();
  return first.done ? prefix : folder;
}

async function* piecesUnder(client: Client, prefix: string): AsyncGenerator<PieceEntry> {
  // `after` is exclusive, so drop the last digit of a whole key, or that key itself would be skipped.
  for await (const piece of client.listPieces({ after: prefix.slice(0, 63) || undefined })) {
    if (piece.key.startsWith(prefix)) yield piece;
    else if (piece.key > prefix) return;
  }
}

export async function versions(
  name: string,
  flags: ConnectionFlags & OutputFlags & { trash?: boolean },
): Promise<void> {
  const client = connect(flags);
  const entries = client.listVersions(name, { trash: flags.trash });
  if (flags.output) return printJson(entries);
  const heading = `${'VERSION'.padEnd(24)}   ${columns('MODIFIED', 'SIZE', 'STATE')}`;
  const shown = await printTable(heading, entries, (entry, index) => {
    const size = entry.deleted ? '-' : humanSize(entry.size);
    return `${entry.version}   ${columns(localTime(entry.modified), size, stateOf(entry, index === 0))}`;
  });
  if (!shown) throw new Error(`${name} has no versions${flags.trash ? '' : '; --trash also looks in trash'}`);
}

function stateOf({ deleted, trashed, expires }: VersionEntry, newest: boolean): string {
  const expiresAtMs = expires ? Date.parse(expires) : Infinity;
  if (expiresAtMs <= Date.now()) return 'expired';
  const state = deleted ? 'deleted' : newest && !trashed ? 'current' : 'older';
  return [state, trashed && 'in trash', expires && `expires ${relativeTime(expiresAtMs, Date.now())}`]
    .filter(Boolean)
    .join(', ');
}

function columns(modified: string, size: string, last: string): string {
  return `${modified.padEnd(19)}   ${size.padStart(8)}   ${last}`;
}

/** Says whether there was anything to print. */
export async function printTable<T>(
  heading: string,
  entries: AsyncIterable<T>,
  lineOf: (entry: T, index: number) => string,
): Promise<boolean> {
  let index = 0;
  for await (const entry of entries) await print(...(index === 0 ? [heading] : []), lineOf(entry, index++));
  return index > 0;
}

/** Prints the whole listing as it arrives, in the JSON form of one page of the HTTP API. */
export async function printJson<T extends object>(entries: AsyncIterable<T>): Promise<void> {
  const prefixes: unknown[] = [];
  let pending = '{ "items": [';
  let separator = '';
  for await (const entry of entries) {
    if ('prefix' in entry) {
      prefixes.push(entry.prefix);
      continue;
    }
    await print(pending + separator);
    pending = `  ${JSON.stringify(entry)}`;
    separator = ',';
  }
  await print(pending, prefixes.length > 0 ? `], "prefixes": ${JSON.stringify(prefixes)} }` : '] }');
}

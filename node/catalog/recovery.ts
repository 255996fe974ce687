// Opening a catalog. Everything is read before anything is changed, so a file of a newer format stops it with
// the volume untouched. It needs no free space, and a crash in the middle changes nothing that matters.

import { basename, join } from 'node:path';
import { DamageError } from '../disk/errors.js';
import type { Context } from './context.js';
import { Installer } from './installer.js';
import { type Generation, Journal } from './journal.js';
import {
  DIRECTORY,
  emptyManifest,
  liveLogs,
  type Manifest,
  MANIFEST_PATH,
  numbersOf,
  pathOf,
  readManifest,
  writeManifest,
} from './manifest.js';
import { Memtable } from './memtable.js';
import { readableBytes } from './readable-bytes.js';
import { isDecodable } from './row-codec.js';
import { Table } from './table.js';
import { type LogContents, parseLog, readLog, secureLastCommit } from './write-ahead-log.js';

export interface Recovered {
  installer: Installer;
  journal: Journal;
}

export async function recover(context: Context): Promise<Recovered> {
  const { host, volume, ledger } = context;
  const directory = join(volume, DIRECTORY);
  await host.fs.makeDirectory(directory);
  const names = await host.fs.list(directory);
  const manifest = (await readManifest(host.fs, volume)) ?? (await create(context, names));
  const levels = await Table.openAll(context, manifest.levels);
  const logs = new Map<number, LogContents>();
  for (const number of liveLogs(manifest, names)) {
    logs.set(number, await loadLog(context, pathOf('wal', number)));
  }

  // The last process may have died between a rename and its sync, and what follows builds on the names as seen.
  await host.fs.syncDirectory(directory);
  const generations: Generation[] = [];
  for (const [number, log] of logs) {
    const path = pathOf('wal', number);
    if (log.damage) context.noteDamage(path, log.damage);
    else await secureLastCommit(host.fs, join(volume, path), log);
    generations.unshift(generationOf(number, log));
  }
  const journal = new Journal(context, generations, (generations[0]?.number ?? manifest.firstLog - 1) + 1);

  const tickets = ledger.unfinished('catalog');
  const present = numbersOf('table', names);
  const named = numbersOf(
    'table',
    tickets.flatMap(({ receipt }) => receipt.outputs),
  );
  const nextTable = Math.max(manifest.nextTable - 1, present.at(-1) ?? 0, named.at(-1) ?? 0) + 1;
  // A person may have removed a damaged original.
  const kept = manifest.kept.filter(({ path }) => names.includes(basename(path)));
  const installer = new Installer(context, { ...manifest, kept }, levels, nextTable);
  installer.manifestBytes = (await context.host.fs.size(join(context.volume, MANIFEST_PATH))) ?? 0;
  // A manifest that lists missing files may be an old one, and the tables that it does not know the only copies.
  const isDraft = (number: number): boolean =>
    context.damage.size === 0 && (number >= manifest.nextTable || manifest.drafts.includes(number));
  installer.adopt(tickets, present.filter(isDraft));
  await installer
    .tidy()
    .catch((error: unknown) => host.log.warn({ err: error }, 'a receipt is still unfinished'));
  return { installer, journal };
}

async function create({ host, volume }: Context, names: readonly string[]): Promise<Manifest> {
  if (numbersOf('table', names).length + numbersOf('wal', names).length > 0) {
    throw new DamageError(
      join(volume, MANIFEST_PATH),
      'it is missing; `piecestore fsck --repair` rebuilds it',
    );
  }
  await writeManifest(host.fs, volume, emptyManifest());
  return emptyManifest();
}

/** A log that fsck has found damaged is read for what is left of it. */
async function loadLog(context: Context, path: string): Promise<LogContents> {
  const fullPath = join(context.volume, path);
  const damage = context.damage.get(path);
  if (!damage) return readLog(context.host.fs, fullPath);
  const log = parseLog(fullPath, await readableBytes(context.host.fs, fullPath));
  for (const frame of log.frames) frame.entries = frame.entries.filter(isDecodable);
  return { ...log, damage };
}

export function generationOf(number: number, log: LogContents): Generation {
  const memtable = new Memtable();
  const commits = log.frames.filter(({ entries }) => entries.length > 0);
  for (const { entries } of commits) for (const entry of entries) memtable.add(entry);
  return { number, memtable, commits: commits.length, sizeBytes: log.sizeBytes };
}

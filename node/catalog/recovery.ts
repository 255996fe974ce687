// Opening a catalog. Everything is read before anything is changed, so a file of a newer format stops it with
// the volume untouched. It needs no free space, and a crash in the middle changes nothing that matters.

import { join } from 'node:path';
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
import { Table } from './table.js';
import { type LogContents, readLog, secureLastCommit } from './write-ahead-log.js';

export interface Recovered {
  installer: Installer;
  journal: Journal;
  created: boolean;
}

export async function recover(context: Context): Promise<Recovered> {
  const { host, volume, ledger } = context;
  const directory = join(volume, DIRECTORY);
  await host.fs.makeDirectory(directory);
  const names = await host.fs.list(directory);
  const found = await readManifest(host.fs, volume);
  const manifest = found ?? (await create(context, names));

  const levels: Table[][] = [];
  for (const summaries of manifest.levels) {
    const level = [];
    for (const summary of summaries) level.push(await Table.open(context, summary));
    levels.push(level);
  }
  const logs = new Map<number, LogContents>();
  for (const number of liveLogs(manifest, names)) {
    logs.set(number, await readLog(host.fs, join(volume, pathOf('wal', number))));
  }

  // The last process may have died between a rename and its sync, and what follows builds on the names as seen.
  await host.fs.syncDirectory(directory);
  const generations: Generation[] = [];
  for (const [number, log] of logs) generations.unshift(await replay(context, number, log));
  const journal = new Journal(context, generations, (generations[0]?.number ?? manifest.firstLog - 1) + 1);

  const tickets = ledger.unfinished('catalog');
  const spokenFor = new Set([
    ...(await ledger.handedOver()),
    ...tickets.flatMap(({ receipt }) => [...receipt.inputs, ...receipt.outputs]),
    ...manifest.kept.map(({ path }) => path),
    ...levels.flat().map(({ path }) => path),
  ]);
  const highestTable = numbersOf('table', [...names, ...spokenFor]).at(-1) ?? 0;
  const installer = new Installer(context, manifest, levels, Math.max(manifest.nextTable, highestTable + 1));
  for (const ticket of tickets) installer.adopt(ticket);
  await installer.tidy().catch((error: unknown) => host.log.warn({ err: error }, 'a receipt is still unfinished'));
  for (const number of numbersOf('table', names)) {
    // No manifest or receipt names it, so it is an output that was never installed.
    if (!spokenFor.has(pathOf('table', number))) await host.fs.unlink(join(volume, pathOf('table', number)));
  }
  return { installer, journal, created: !found };
}

async function create({ host, volume }: Context, names: readonly string[]): Promise<Manifest> {
  if (numbersOf('table', names).length + numbersOf('wal', names).length > 0) {
    throw new DamageError(join(volume, MANIFEST_PATH), 'it is missing; `piecestore fsck --repair` rebuilds it');
  }
  await writeManifest(host.fs, volume, emptyManifest());
  return emptyManifest();
}

async function replay(context: Context, number: number, log: LogContents): Promise<Generation> {
  const path = pathOf('wal', number);
  if (log.damage) context.noteDamage(path, log.damage);
  else await secureLastCommit(context.host.fs, join(context.volume, path), log);
  const memtable = new Memtable();
  const commits = log.frames.filter(({ entries }) => entries.length > 0);
  for (const { entries } of commits) for (const entry of entries) memtable.add(entry);
  return { number, memtable, commits: commits.length, sizeBytes: log.sizeBytes };
}

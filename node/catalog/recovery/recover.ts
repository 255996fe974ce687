// Opening a catalog. Everything is read before anything is changed, so a file of a newer format stops it with
// the volume untouched. It needs no free space, and a crash in the middle changes nothing that matters.

import { basename, join } from 'node:path';
import { DamageError } from '../../disk/errors.js';
import { readDamagedFile } from '../../disk/read-damaged-file.js';
import type { CatalogContext } from '../catalog-context.js';
import { ManifestInstaller } from '../compaction/manifest-installer.js';
import { Memtable } from '../log/memtable.js';
import { parseLog, readLog, resyncLastCommit, type WalContents } from '../log/write-ahead-log.js';
import { type Generation, WriteBuffer } from '../log/write-buffer.js';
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
} from '../manifest.js';
import { isDecodable } from '../rows/row-codec.js';
import { Table } from '../table/table.js';

export interface RecoveredCatalog {
  installer: ManifestInstaller;
  writeBuffer: WriteBuffer;
}

export async function recover(context: CatalogContext): Promise<RecoveredCatalog> {
  const { host, volume, ledger } = context;
  const directory = join(volume, DIRECTORY);
  await host.fs.makeDirectory(directory);
  const names = await host.fs.list(directory);
  const manifest = (await readManifest(host.fs, volume)) ?? (await create(context, names));
  const levels = await Table.openAll(context, manifest.levels);
  const logs = new Map<number, WalContents>();
  for (const number of liveLogs(manifest, names)) {
    logs.set(number, await loadLog(context, pathOf('wal', number)));
  }

  // The last process may have died between a rename and its sync, and what follows relies on the listed files.
  await host.fs.syncDirectory(directory);
  const generations: Generation[] = [];
  for (const [number, log] of logs) {
    const path = pathOf('wal', number);
    if (log.damage) context.noteDamage(path, log.damage);
    else await resyncLastCommit(host.fs, join(volume, path), log);
    generations.unshift(generationOf(number, log));
  }
  const writeBuffer = new WriteBuffer(
    context,
    generations,
    (generations[0]?.number ?? manifest.firstLog - 1) + 1,
  );

  const receiptHandles = ledger.unfinished('catalog');
  const present = numbersOf('table', names);
  const named = numbersOf(
    'table',
    receiptHandles.flatMap(({ receipt }) => receipt.outputs),
  );
  const nextTable = Math.max(manifest.nextTable - 1, present.at(-1) ?? 0, named.at(-1) ?? 0) + 1;
  // A person may have removed a damaged original.
  const kept = manifest.kept.filter(({ path }) => names.includes(basename(path)));
  const installer = new ManifestInstaller(context, { ...manifest, kept }, levels, nextTable);
  installer.manifestBytes = (await context.host.fs.size(join(context.volume, MANIFEST_PATH))) ?? 0;
  // Unlink no drafts if anything is damaged. The manifest may be stale, and unlisted tables the only copies of rows.
  const isDraft = (number: number): boolean =>
    context.damage.size === 0 && (number >= manifest.nextTable || manifest.drafts.includes(number));
  installer.adopt(receiptHandles, present.filter(isDraft));
  await installer
    .runCleanups()
    .catch((error: unknown) => host.log.warn({ err: error }, 'a receipt is still unfinished'));
  return { installer, writeBuffer };
}

async function create({ host, volume }: CatalogContext, names: readonly string[]): Promise<Manifest> {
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
async function loadLog(context: CatalogContext, path: string): Promise<WalContents> {
  const fullPath = join(context.volume, path);
  const damage = context.damage.get(path);
  if (!damage) return readLog(context.host.fs, fullPath);
  const log = parseLog(fullPath, await readDamagedFile(context.host.fs, fullPath));
  for (const frame of log.frames) frame.entries = frame.entries.filter(isDecodable);
  return { ...log, damage };
}

export function generationOf(number: number, log: WalContents): Generation {
  const memtable = new Memtable();
  const commits = log.frames.filter(({ entries }) => entries.length > 0);
  for (const { entries } of commits) for (const entry of entries) memtable.add(entry);
  return { number, memtable, commits: commits.length, sizeBytes: log.sizeBytes };
}

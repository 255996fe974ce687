// Checks and repairs a stopped node's catalog, for fsck. The repair keeps every row that can still be read. Afterwards
// fsck recovers lost rows from the blobs' notes.

import { join } from 'node:path';
import { type Corruption, DamageError } from '../../disk/errors.js';
import { hasCode } from '../../disk/file-system.js';
import { CatalogContext, type CatalogOptions } from '../catalog-context.js';
import { readLog } from '../log/write-ahead-log.js';
import type { Generation } from '../log/write-buffer.js';
import { listNames, liveLogs, type Manifest, MANIFEST_PATH, pathOf, readManifest } from '../manifest.js';
import { ReadView } from '../read/read-view.js';
import type { StoredRow } from '../rows/row.js';
import { decodeEntry, isDecodable } from '../rows/row-codec.js';
import { loadListedIndex, Table } from '../table/table.js';
import { readTable } from '../table/table-reader.js';
import { TableSet } from '../table/table-set.js';
import { readIntactEntries, rebuildManifest, unlistedFiles } from './rebuild-manifest.js';
import { generationOf, recover } from './recover.js';
import { salvageAll } from './salvage.js';

export interface CatalogInspection {
  /** None if the catalog is sound. Paths are within the volume. A log's torn tail is no corruption. */
  corruptions: Corruption[];
  /** Every row that can be read. Without corruptions each comes once, and in order. */
  rows(): AsyncIterable<StoredRow[]>;
}

/** Reads every byte and changes nothing. Throws NewerFormatError. */
export async function inspectCatalog(options: CatalogOptions): Promise<CatalogInspection> {
  const context = new CatalogContext(options);
  const { manifest, damage } = await examine(context);
  return {
    corruptions: [...damage].map(([path, { problem }]) => ({ path, problem })),
    async *rows() {
      if (manifest) yield* intactRows(context, manifest, damage);
      for (const path of manifest ? damage.keys() : await unlistedFiles(context)) {
        for await (const entries of readIntactEntries(context, path)) yield entries.map(decodeEntry);
      }
    },
  };
}

/** Leaves a catalog that opens with no damage. Damaged files stay beside it. After a crash, run it again. */
export async function repairCatalog(options: CatalogOptions): Promise<void> {
  const context = new CatalogContext(options);
  try {
    const { manifest, damage } = await examine(context);
    if (!manifest) return await rebuildManifest(context, new Set(damage.keys()));
    if (damage.size === 0) return;
    for (const [path, error] of damage) context.damage.set(path, error);
    const { installer, writeBuffer } = await recover(context);
    await salvageAll(context, installer, writeBuffer);
  } finally {
    await context.files.close();
  }
}

type Damage = Map<string, DamageError>;

async function examine(context: CatalogContext): Promise<{ manifest?: Manifest; damage: Damage }> {
  const { host, volume } = context;
  const damage: Damage = new Map();
  const attempt = async <T>(path: string, read: (fullPath: string) => Promise<T>): Promise<T | undefined> => {
    try {
      return await read(join(volume, path));
    } catch (error) {
      if (error instanceof DamageError) damage.set(path, error);
      else if (hasCode(error, 'EIO')) {
        damage.set(path, new DamageError(join(volume, path), 'the disk cannot read it'));
      } else throw error;
      return undefined;
    }
  };

  const manifest = await attempt(MANIFEST_PATH, async (fullPath) => {
    const found = await readManifest(host.fs, volume);
    if (!found) throw new DamageError(fullPath, 'it is missing');
    return found;
  });
  for (const summary of manifest?.levels.flat() ?? []) {
    await attempt(pathOf('table', summary.number), () => loadListedIndex(context, summary));
  }
  for (const path of manifest ? await listedFiles(context, manifest) : await unlistedFiles(context)) {
    if (!damage.has(path)) await attempt(path, (fullPath) => checkFile(context, fullPath));
  }
  return { manifest, damage };
}

async function listedFiles({ host, volume }: CatalogContext, manifest: Manifest): Promise<string[]> {
  return [
    ...manifest.levels.flat().map(({ number }) => pathOf('table', number)),
    ...liveLogs(manifest, await listNames(host.fs, volume)).map((number) => pathOf('wal', number)),
  ];
}

async function checkFile({ host }: CatalogContext, path: string): Promise<void> {
  const log = path.endsWith('.wal') ? await readLog(host.fs, path) : undefined;
  if (log?.damage) throw log.damage;
  let rows = 0;
  for await (const entries of log?.frames.map(({ entries }) => entries) ?? readTable(host.fs, path)) {
    const bad = entries.findIndex((entry) => !isDecodable(entry));
    if (bad >= 0) throw new DamageError(path, `its row number ${rows + bad + 1} makes no sense`);
    rows += entries.length;
  }
}

async function* intactRows(
  context: CatalogContext,
  manifest: Manifest,
  damage: Damage,
): AsyncIterable<StoredRow[]> {
  const { host, volume } = context;
  const generations: Generation[] = [];
  for (const number of liveLogs(manifest, await listNames(host.fs, volume))) {
    const path = pathOf('wal', number);
    if (!damage.has(path)) {
      generations.unshift(generationOf(number, await readLog(host.fs, join(volume, path))));
    }
  }
  const reading = new CatalogContext(context);
  const levels = manifest.levels.map((level) =>
    level.filter(({ number }) => !damage.has(pathOf('table', number))),
  );
  try {
    const tableSet = new TableSet(await Table.openAll(reading, levels));
    yield* new ReadView(generations, tableSet).scan(host.clock, {});
  } finally {
    await reading.files.close();
  }
}

// Replaces damaged files by what can still be read of them. No receipt could show that nothing was lost, so the
// originals are never unlinked: the manifest lists them as kept.

import { join } from 'node:path';
import type { CatalogContext } from '../catalog-context.js';
import { flushGeneration } from '../compaction/compactor.js';
import type { ManifestInstaller } from '../compaction/manifest-installer.js';
import type { WriteBuffer } from '../log/write-buffer.js';
import { pathOf } from '../manifest.js';
import { compareEntries, compareToKey, type Entry } from '../rows/key.js';
import type { Table } from '../table/table.js';
import { replaceTables } from '../table/table-set.js';
import { readIntactEntries } from './rebuild-manifest.js';

/** The caller must block flushes and merges. */
export async function salvageAll(
  context: CatalogContext,
  installer: ManifestInstaller,
  writeBuffer: WriteBuffer,
): Promise<void> {
  const { damage } = context;
  for (const generation of writeBuffer.sealed.toReversed()) {
    const path = pathOf('wal', generation.number);
    await flushGeneration(installer, writeBuffer, generation, { keep: damage.has(path) });
    damage.delete(path);
  }
  for (const table of installer.tableSet.tables) {
    if (damage.has(table.path)) await salvageTable(context, installer, table);
  }
}

async function salvageTable(
  context: CatalogContext,
  installer: ManifestInstaller,
  table: Table,
): Promise<void> {
  const { host, volume } = context;
  const path = join(volume, table.path);
  await installer.apply({}, async (writer) => {
    let previous: Entry | undefined;
    for await (const entries of readIntactEntries(context, table.path)) {
      for (const entry of entries) {
        // Skip keys outside the listed range. The file may be the wrong table, and a run's tables must not overlap.
        const inPlace = previous
          ? compareEntries(entry, previous) > 0
          : compareToKey(entry, table.firstKey) >= 0;
        if (!inPlace || compareToKey(entry, table.lastKey) > 0) continue;
        await writer.add((previous = entry));
      }
    }
    const replacement = await writer.endTable();
    const lostRows = table.summary.rows - (replacement?.summary.rows ?? 0);
    return {
      edit: (levels) => replaceTables(levels, new Map([[table, replacement]])),
      keep: [{ path: table.path, sizeBytes: (await host.fs.size(path)) ?? 0 }],
      onInstalled: () => host.log.warn({ path, lostRows }, 'salvaged a table of the catalog'),
    };
  });
}

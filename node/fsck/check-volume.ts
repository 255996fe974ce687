// Reads a whole volume and changes nothing: the state files, each engine by itself, and then whether every row
// still has its bytes.

import { join } from 'node:path';
import { partitionOf, PARTITIONS } from '../../common/layout.js';
import { inspectCatalog } from '../catalog/recovery/inspect.js';
import { isValue, type StoredRow, versionMicros } from '../catalog/rows/row.js';
import type { Corruption } from '../disk/errors.js';
import { inspectHashstore } from '../hashstore/recovery/inspect.js';
import type { EngineLocation } from '../hashstore/recovery/recover.js';
import { REPAIR_MARKER } from '../writer/volume.js';
import type { FsckReport } from './report.js';
import { readStateFiles, type StateFiles } from './state-files.js';

/** A lost log takes many thousands of rows' bytes with it. */
const MAX_LISTED_ROWS = 1000;

export interface VolumeCheck {
  checked: FsckReport['checked'];
  state: StateFiles;
  catalog: Corruption[];
  hashstore: Corruption[];
  /** Rows whose bytes are missing or damaged. */
  missingBlobs: { count: number; listed: Corruption[] };
  /** For each partition, the highest tenure of any row. */
  tenures: number[];
  /** The highest version of any row. */
  highestMicros: number;
}

export async function checkVolume(location: EngineLocation): Promise<VolumeCheck> {
  const { host, volume } = location;
  const state = await readStateFiles(host, volume);
  const catalog = await inspectCatalog(location);
  const hashstore = await inspectHashstore(location);
  const found: VolumeCheck = {
    checked: { rows: 0, blobs: hashstore.blobs },
    state,
    catalog: [...catalog.corruptions],
    hashstore: hashstore.corruptions,
    missingBlobs: { count: 0, listed: [] },
    tenures: Array<number>(PARTITIONS).fill(0),
    highestMicros: 0,
  };
  const hasBytes = async ({ blobs }: StoredRow): Promise<boolean> => {
    for (const { key } of blobs) if (!(await hashstore.holds(Buffer.from(key, 'hex')))) return false;
    return true;
  };
  try {
    for await (const rows of catalog.rows()) {
      for (const row of rows) {
        const partition = partitionOf(row.name);
        found.checked.rows++;
        found.tenures[partition] = Math.max(found.tenures[partition] ?? 0, row.tenure);
        found.highestMicros = Math.max(found.highestMicros, versionMicros(row.version));
        const disowned = row.tenure < (state.partitions?.tenures[partition] ?? 0);
        if (disowned || !isValue(row, host.clock.nowMs()) || (await hasBytes(row))) continue;
        if (++found.missingBlobs.count > MAX_LISTED_ROWS) continue;
        const deferred = versionMicros(row.version) > (state.backfill?.aboveMicros ?? Infinity);
        const lack = deferred
          ? 'lacks its bytes, for which the disk may have had no room'
          : 'has lost its bytes';
        const problem = `version ${row.version} of ${row.space} ${JSON.stringify(row.name)} ${lack}`;
        found.missingBlobs.listed.push({ path: 'hashstore', problem });
      }
    }
  } finally {
    await hashstore.close();
  }
  if (found.checked.rows > 0 && (await host.fs.size(join(volume, 'partitions'))) === undefined) {
    state.corruptions.push({ path: 'partitions', problem: 'it is missing' });
  }
  if ((await host.fs.size(join(volume, REPAIR_MARKER))) !== undefined) {
    found.catalog.push({ path: REPAIR_MARKER, problem: 'a repair of the catalog was cut short' });
  }
  return found;
}

export function corruptionsOf({ state, catalog, hashstore, missingBlobs }: VolumeCheck): Corruption[] {
  return [...state.corruptions, ...catalog, ...hashstore, ...missingBlobs.listed];
}

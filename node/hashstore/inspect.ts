// For fsck: reads a stopped hashstore without changing it, and gives up what is lost so that it opens again.

import { join } from 'node:path';
import { DamageError, type Flaw } from '../disk/errors.js';
import { hasCode } from '../disk/file-system.js';
import { OpenFiles } from '../disk/open-files.js';
import { DB } from './db.js';
import { MARKER_BYTES } from './entry.js';
import { HashTable } from './hash-table.js';
import { readMarker } from './log-file.js';
import type { Log } from './logs.js';
import {
  indexedIn,
  type Manifest,
  MANIFEST_PATH,
  pathOf,
  readManifest,
  type StoreState,
  writeManifest,
} from './manifest.js';
import { Reader } from './reader.js';
import { type BlobRecord, idOf, NEVER } from './record.js';
import { listFiles, newManifest, type Place, readTails } from './recovery.js';
import { TableFile } from './table-file.js';
import { DEFAULT_TUNING } from './tuning.js';

export interface Inspection {
  flaws: Flaw[];
  blobs: number;
  /** Reads the whole blob against its checksums. True too if only a rebuilt table could tell. */
  holds(key: Buffer): Promise<boolean>;
  close(): Promise<void>;
}

interface InspectedStore {
  table: HashTable;
  logs: Map<number, Log>;
  tail: Map<string, BlobRecord>;
  blobs: number;
}

export async function inspectHashstore(place: Place): Promise<Inspection> {
  const flaws: Flaw[] = [];
  const stores: InspectedStore[] = [];
  const files = new OpenFiles(place.host.fs, DEFAULT_TUNING.openFiles);
  const close = async (): Promise<void> => {
    await Promise.all([files.close(), ...stores.map(({ table }) => table.file.close())]);
  };
  const manifest = await soundManifest(place);
  if (!manifest) flaws.push({ path: MANIFEST_PATH, problem: 'it is missing or damaged' });
  try {
    if (manifest) {
      for (const state of manifest.stores) stores.push(await inspectStore(place, manifest, state, flaws));
    }
  } catch (error) {
    await close();
    throw error;
  }
  const holds = async (key: Buffer): Promise<boolean> => {
    for (const { table, logs, tail } of stores) {
      try {
        const record = tail.get(idOf(key)) ?? (await table.find(key));
        const log = record && logs.get(record.log);
        if (!record || !log) continue;
        for await (const chunk of new Reader(files, log, record).chunks()) void chunk;
        return true;
      } catch (error) {
        if (!(error instanceof DamageError) && !hasCode(error, 'EIO')) throw error;
        if (error instanceof DamageError && error.path === table.file.path) return true;
      }
    }
    return false;
  };
  return { flaws, blobs: stores.reduce((sum, { blobs }) => sum + blobs, 0), holds, close };
}

async function inspectStore(
  place: Place,
  manifest: Manifest,
  state: StoreState,
  flaws: Flaw[],
): Promise<InspectedStore> {
  const { fs } = place.host;
  const found = await readTails(place, manifest, state);
  const logs = new Map(found.logs.map(({ log }) => [log.number, log]));
  for (const { number, indexedBytes } of state.logs) {
    const [log, path] = [logs.get(number), pathOf('log', number)];
    if (log) await readMarker(fs, log.path);
    if (!log) flaws.push({ path, problem: 'it is missing' });
    else if (log.poisoned) {
      flaws.push({ path, problem: `it has ${log.sizeBytes} of its ${indexedBytes} bytes` });
    }
  }

  const path = pathOf('table', state.table);
  const file = await TableFile.open(fs, join(place.volume, path), 'read');
  const tail = new Map(found.tail.map((record) => [idOf(record.key), record]));
  const isIndexed = indexedIn(state);
  const count = { indexed: 0, replaced: 0, damaged: 0, firstDamaged: Infinity };
  for await (const { slots, damage } of file.scan({ salvage: true })) {
    const indexed = slots.filter(({ record }) => isIndexed(record));
    count.indexed += indexed.length;
    count.replaced += indexed.filter(({ record }) => tail.has(idOf(record.key))).length;
    count.damaged += damage.length;
    count.firstDamaged = Math.min(count.firstDamaged, damage[0]?.index ?? Infinity);
  }
  // A record of the tail may have taken the slot of the one that it replaces.
  const lacking = state.totals.records - count.indexed - tail.size;
  if (file.loss && state.table > 0) flaws.push({ path, problem: file.loss });
  else if (!file.loss && count.damaged > 0) {
    flaws.push({
      path,
      problem: `slots that are damaged: ${count.damaged}, from slot ${count.firstDamaged} on`,
    });
  } else if (lacking > 0) flaws.push({ path, problem: `records that have vanished: ${lacking}` });
  return { table: new HashTable(file), logs, tail, blobs: count.indexed - count.replaced + tail.size };
}

/** Lists only the logs that are there, as they are, and then has the tables rebuilt. It unlinks nothing. */
export async function repairHashstore(place: Place): Promise<void> {
  const { host, volume } = place;
  const manifest = (await soundManifest(place)) ?? (await adoptLogs(place));
  for (const state of manifest.stores) {
    const logs = [];
    for (const log of state.logs) {
      const sizeBytes = await host.fs.size(join(volume, pathOf('log', log.number)));
      if (sizeBytes !== undefined) logs.push({ ...log, indexedBytes: Math.min(log.indexedBytes, sizeBytes) });
    }
    state.logs = logs;
  }
  await writeManifest(host.fs, volume, manifest);
  await (await DB.open({ ...place, checkTables: true })).close();
}

function soundManifest({ host, volume }: Place): Promise<Manifest | undefined> {
  return readManifest(host.fs, volume).catch((error: unknown) => {
    if (error instanceof DamageError) return undefined;
    throw error;
  });
}

/** A manifest that gives one store every log that is not the verifier's. The old tables are left where they are. */
async function adoptLogs(place: Place): Promise<Manifest> {
  const { host, volume, ledger } = place;
  const [files, handedOver] = [await listFiles(place), await ledger.handedOver()];
  const logs = files.filter(({ kind, path }) => kind === 'log' && !handedOver.has(path));
  let marker;
  for (const { path } of logs) marker ??= await readMarker(host.fs, join(volume, path));
  const manifest = newManifest(marker ?? host.randomBytes(MARKER_BYTES));
  manifest.nextNumber = (files.at(-1)?.number ?? 0) + 1;
  manifest.stores[0].logs = logs.map(({ number }) => ({ number, expiresDay: NEVER, indexedBytes: Infinity }));
  return manifest;
}

// For fsck: reads a stopped hashstore without changing it, and gives up what is lost so that it opens again.

import { join } from 'node:path';
import { type Corruption, DamageError } from '../../disk/errors.js';
import { FileCache } from '../../disk/file-cache.js';
import { hasCode } from '../../disk/file-system.js';
import { BlobReader } from '../blob-reader.js';
import { HashstoreEngine } from '../engine.js';
import { MARKER_BYTES } from '../log/entry.js';
import type { BlobLog } from '../log/log-pool.js';
import { readMarker } from '../log/log-reader.js';
import {
  indexedIn,
  type Manifest,
  MANIFEST_PATH,
  pathOf,
  readManifest,
  type StoreState,
  writeManifest,
} from '../manifest.js';
import { type BlobRecord, idOf, NEVER } from '../table/blob-record.js';
import { HashTable } from '../table/hash-table.js';
import { HashTableFile } from '../table/table-file.js';
import { DEFAULT_TUNING } from '../tuning.js';
import { type EngineLocation, listFiles, newManifest, readTails } from './recover.js';

export interface HashstoreInspection {
  corruptions: Corruption[];
  blobs: number;
  /** Reads the whole blob against its checksums. Also true if the table is too damaged to say. */
  holds(key: Buffer): Promise<boolean>;
  close(): Promise<void>;
}

interface InspectedStore {
  table: HashTable;
  logs: Map<number, BlobLog>;
  tail: Map<string, BlobRecord>;
  blobs: number;
}

export async function inspectHashstore(location: EngineLocation): Promise<HashstoreInspection> {
  const corruptions: Corruption[] = [];
  const stores: InspectedStore[] = [];
  const files = new FileCache(location.host.fs, DEFAULT_TUNING.openFiles);
  const close = async (): Promise<void> => {
    await Promise.all([files.close(), ...stores.map(({ table }) => table.file.close())]);
  };
  const manifest = await intactManifest(location);
  if (!manifest) corruptions.push({ path: MANIFEST_PATH, problem: 'it is missing or damaged' });
  try {
    if (manifest) {
      for (const state of manifest.stores) {
        stores.push(await inspectStore(location, manifest, state, corruptions));
      }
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
        for await (const chunk of new BlobReader(files, log, record).chunks()) void chunk;
        return true;
      } catch (error) {
        if (!(error instanceof DamageError) && !hasCode(error, 'EIO')) throw error;
        if (error instanceof DamageError && error.path === table.file.path) return true;
      }
    }
    return false;
  };
  return { corruptions, blobs: stores.reduce((sum, { blobs }) => sum + blobs, 0), holds, close };
}

async function inspectStore(
  location: EngineLocation,
  manifest: Manifest,
  state: StoreState,
  corruptions: Corruption[],
): Promise<InspectedStore> {
  const { fs } = location.host;
  const found = await readTails(location, manifest, state);
  const logs = new Map(found.logs.map(({ log }) => [log.number, log]));
  for (const { number, indexedBytes } of state.logs) {
    const [log, path] = [logs.get(number), pathOf('log', number)];
    if (log) await readMarker(fs, log.path);
    if (!log) corruptions.push({ path, problem: 'it is missing' });
    else if (log.poisoned) {
      corruptions.push({ path, problem: `it has ${log.sizeBytes} of its ${indexedBytes} bytes` });
    }
  }

  const path = pathOf('table', state.table);
  const file = await HashTableFile.open(fs, join(location.volume, path), 'read');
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
  if (file.unreadableReason && state.table > 0) corruptions.push({ path, problem: file.unreadableReason });
  else if (!file.unreadableReason && count.damaged > 0) {
    corruptions.push({
      path,
      problem: `slots that are damaged: ${count.damaged}, from slot ${count.firstDamaged} on`,
    });
  } else if (lacking > 0) corruptions.push({ path, problem: `records that have vanished: ${lacking}` });
  return { table: new HashTable(file), logs, tail, blobs: count.indexed - count.replaced + tail.size };
}

/** Makes the manifest match the logs that exist, and then rebuilds damaged tables. It unlinks nothing. */
export async function repairHashstore(location: EngineLocation): Promise<void> {
  const { host, volume } = location;
  const manifest = (await intactManifest(location)) ?? (await adoptLogs(location));
  for (const state of manifest.stores) {
    const logs = [];
    for (const log of state.logs) {
      const sizeBytes = await host.fs.size(join(volume, pathOf('log', log.number)));
      if (sizeBytes !== undefined) logs.push({ ...log, indexedBytes: Math.min(log.indexedBytes, sizeBytes) });
    }
    state.logs = logs;
  }
  await writeManifest(host.fs, volume, manifest);
  await (await HashstoreEngine.open({ ...location, checkTables: true })).close();
}

function intactManifest({ host, volume }: EngineLocation): Promise<Manifest | undefined> {
  return readManifest(host.fs, volume).catch((error: unknown) => {
    if (error instanceof DamageError) return undefined;
    throw error;
  });
}

/** Builds a manifest that assigns every log to store 0, except those awaiting unlinking. Old tables are ignored. */
async function adoptLogs(location: EngineLocation): Promise<Manifest> {
  const { host, volume, ledger } = location;
  const [files, handedOver] = [await listFiles(location), await ledger.handedOver()];
  const logs = files.filter(({ kind, path }) => kind === 'log' && !handedOver.has(path));
  let marker;
  for (const { path } of logs) marker ??= await readMarker(host.fs, join(volume, path));
  const manifest = newManifest(marker ?? host.randomBytes(MARKER_BYTES));
  manifest.nextNumber = (files.at(-1)?.number ?? 0) + 1;
  manifest.stores[0].logs = logs.map(({ number }) => ({ number, expiresDay: NEVER, indexedBytes: Infinity }));
  return manifest;
}

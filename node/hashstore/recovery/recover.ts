// Opening a hashstore: read the manifest, make sure that every log is there, and replay what lies past the last
// checkpoint. Nothing is written until every file is known to be of a format that this release reads.

import { join } from 'node:path';
import { DamageError } from '../../disk/errors.js';
import { withFile } from '../../disk/file-system.js';
import type { Host } from '../../disk/host.js';
import type { ReceiptLedger } from '../../receipts/receipt.js';
import { entryBytes, MARKER_BYTES } from '../log/entry.js';
import { BATCH_BYTES } from '../log/group-commit.js';
import { BlobLog } from '../log/log-pool.js';
import { BufferedLogReader, readMarker, scanLog, WINDOW_BYTES } from '../log/log-reader.js';
import {
  DIRECTORY,
  filesOf,
  type Manifest,
  MANIFEST_PATH,
  parsePath,
  pathOf,
  readManifest,
  type StoreState,
  writeManifest,
} from '../manifest.js';
import { ManifestInstaller } from '../manifest-installer.js';
import { type BlobRecord, idOf } from '../table/blob-record.js';
import { noTotals } from '../table/record-totals.js';
import { HashTableFile } from '../table/table-file.js';

export interface EngineLocation {
  host: Host;
  volume: string;
  ledger: ReceiptLedger;
}

export interface RecoveredStore {
  table: HashTableFile;
  logs: BlobLog[];
  /** The records of the entries past the checkpoint. */
  tail: BlobRecord[];
}

export interface RecoveredHashstore {
  installer: ManifestInstaller;
  stores: [RecoveredStore, RecoveredStore];
  /** The size of files that neither the manifest nor a receipt names. They are left alone. */
  strayBytes: number;
}

export function newManifest(marker: Buffer): Manifest {
  const store = (): StoreState => ({ table: 0, totals: noTotals(), logs: [] });
  return {
    marker: marker.toString('hex'),
    stores: [store(), store()],
    nextNumber: 1,
    drafts: [],
    installed: [],
  };
}

/** The logs and tables in the folder. */
export async function listFiles({
  host,
  volume,
}: EngineLocation): Promise<{ path: string; kind: string; number: number }[]> {
  await host.fs.makeDirectory(join(volume, DIRECTORY));
  return (await host.fs.list(join(volume, DIRECTORY))).flatMap((name) => {
    const file = parsePath(`${DIRECTORY}/${name}`);
    return file ? [{ ...file, path: `${DIRECTORY}/${name}` }] : [];
  });
}

export async function recover(location: EngineLocation): Promise<RecoveredHashstore> {
  const { host, volume, ledger } = location;
  const files = await listFiles(location);
  let manifest = await readManifest(host.fs, volume);
  if (!manifest && files.length > 0) throw missingFileError(join(volume, MANIFEST_PATH));
  if (!manifest) {
    await writeManifest(host.fs, volume, (manifest = newManifest(host.randomBytes(MARKER_BYTES))));
  }
  for (const { number } of manifest.stores.flatMap(({ logs }) => logs)) {
    const path = pathOf('log', number);
    if (!files.some((file) => file.path === path)) throw missingFileError(join(volume, path));
    await readMarker(host.fs, join(volume, path));
  }

  const tables: HashTableFile[] = [];
  try {
    for (const { table } of manifest.stores) {
      tables.push(await HashTableFile.open(host.fs, join(volume, pathOf('table', table)), 'write'));
    }
    // A process that was killed may have left the manifest's rename unsynced, and recovery relies on it.
    await host.fs.unlink(join(volume, `${MANIFEST_PATH}.tmp`));
    await host.fs.syncDirectory(join(volume, DIRECTORY));
    const installer = new ManifestInstaller(host, volume, {
      manifest,
      sizeBytes: (await host.fs.size(join(volume, MANIFEST_PATH))) ?? 0,
      nextNumber: Math.max(manifest.nextNumber, (files.at(-1)?.number ?? 0) + 1),
    });
    for (const receiptHandle of ledger.unfinished('hashstore')) {
      if (manifest.installed.includes(receiptHandle.receipt.number)) installer.retire(receiptHandle);
      else installer.abandon(receiptHandle, []);
    }
    const { drafts, nextNumber } = manifest;
    const unused = files.filter(({ path, number }) => number >= nextNumber || drafts.includes(path));
    installer.abandon(
      undefined,
      unused.map(({ path }) => path),
    );
    await installer.runCleanups();

    const known = new Set([...filesOf(manifest), ...(await ledger.handedOver())]);
    let strayBytes = 0;
    for (const { path } of files) {
      if (!known.has(path)) strayBytes += (await host.fs.size(join(volume, path))) ?? 0;
    }
    const stores = [];
    for (const [index, table] of tables.entries()) {
      const { logs, tail } = await readTails(location, manifest, manifest.stores[index === 0 ? 0 : 1]);
      for (const { log, unsynced } of logs) if (unsynced) await resyncTail(host, log, unsynced);
      stores.push({ table, logs: logs.map(({ log }) => log), tail });
    }
    return { installer, stores: stores as RecoveredHashstore['stores'], strayBytes };
  } catch (error) {
    await Promise.all(tables.map((table) => table.close()));
    throw error;
  }
}

function missingFileError(path: string): DamageError {
  return new DamageError(path, 'it is missing. Check the mount, or give it up with piecestore fsck --repair');
}

/** `start` is where the last batch may have begun, and `end` where the last sound entry ends. */
type Unsynced = { start: number; end: number };

/** Scans the logs past the checkpoint, read-only. Of several entries with one key, the one that expires last wins. */
export async function readTails(
  { host, volume }: EngineLocation,
  manifest: Manifest,
  state: StoreState,
): Promise<{ logs: { log: BlobLog; unsynced?: Unsynced }[]; tail: BlobRecord[] }> {
  const marker = Buffer.from(manifest.marker, 'hex');
  const tail = new Map<string, { record: BlobRecord; expiresAtMs: number }>();
  const logs = [];
  for (const { number, expiresDay, indexedBytes } of state.logs) {
    const sizeBytes = await host.fs.size(join(volume, pathOf('log', number)));
    if (sizeBytes === undefined) continue;
    const log = new BlobLog(volume, number, expiresDay, sizeBytes);
    log.poisoned = sizeBytes < indexedBytes;
    const unsynced = { start: indexedBytes, end: indexedBytes };
    for await (const entry of scanLog(host.fs, {
      path: log.path,
      log: number,
      marker,
      start: indexedBytes,
      end: sizeBytes,
    })) {
      const { record, expiresAtMs } = entry;
      if (expiresAtMs >= (tail.get(idOf(record.key))?.expiresAtMs ?? -Infinity)) {
        tail.set(idOf(record.key), entry);
      }
      unsynced.start = Math.max(indexedBytes, record.offset - BATCH_BYTES);
      unsynced.end = record.offset + entryBytes(record);
    }
    logs.push({ log, unsynced: sizeBytes > indexedBytes ? unsynced : undefined });
  }
  return { logs, tail: [...tail.values()].map(({ record }) => record) };
}

/**
 * Cuts off what was torn, and makes the rest durable before anything is built on it. Its writer may have seen a
 * sync fail, after which only writing the bytes again gets them to the disk.
 */
async function resyncTail({ fs }: Host, log: BlobLog, { start, end }: Unsynced): Promise<void> {
  await withFile(fs, log.path, 'write', async (file) => {
    const window = new BufferedLogReader(file, log.path, end - start);
    for (let at = start; at < end; at += WINDOW_BYTES) {
      await file.write([await window.read(at, Math.min(WINDOW_BYTES, end - at))], at);
    }
    await file.truncate(end);
    await file.sync();
  });
  log.writtenBytes = log.sizeBytes = end;
}

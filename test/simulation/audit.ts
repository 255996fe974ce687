// Looking inside the nodes, for what clients cannot see until it is too late.

import { join } from 'node:path';
import { partitionOf } from '../../common/layout.js';
import { silentLog } from '../../common/logger.js';
import { parseLog } from '../../node/catalog/log/write-ahead-log.js';
import { isExpired, type StoredRow } from '../../node/catalog/rows/row.js';
import { DamageError } from '../../node/disk/errors.js';
import type { Host } from '../../node/disk/host.js';
import { readPartitions } from '../../node/disk/partition-state.js';
import { catalogFilesInUse } from '../../node/verifier/catalog/check-receipt.js';
import { hashstoreFilesInUse } from '../../node/verifier/hashstore/check-receipt.js';
import { sha256Of } from './clients.js';
import { type SimulatedNode, VOLUME } from './simulated-node.js';

export async function rowsOf({ writer }: Pick<SimulatedNode, 'writer'>) {
  const rows: StoredRow[] = [];
  for await (const batch of writer!.catalog.scan({})) rows.push(...batch);
  return rows;
}

export async function tenuresOf(node: SimulatedNode) {
  return (await withDisk(node, ({ fs }) => readPartitions(fs, VOLUME))).tenures;
}

/** The rows that the node counts as its own. */
export async function ownedRowsOf(node: SimulatedNode) {
  const tenures = await tenuresOf(node);
  return (await rowsOf(node)).filter((row) => row.tenure === tenures[partitionOf(row.name)]);
}

export async function blobOf({ writer }: Pick<SimulatedNode, 'writer'>, key: string) {
  const reader = await writer!.blobs.read(Buffer.from(key, 'hex'), { revive: false });
  return reader?.read(0, reader.sizeBytes).finally(() => reader.release());
}

async function contentOf(node: Pick<SimulatedNode, 'writer'>, { blobs }: StoredRow) {
  const all = await Promise.all(blobs.map(({ key }) => blobOf(node, key)));
  return all.every((bytes) => bytes !== undefined) ? Buffer.concat(all) : undefined;
}

/** Invariant 5: every unexpired row, flagged or not, has its bytes on its own node. */
export async function auditBlobs(
  node: SimulatedNode,
  maxSkewMs: number,
  isExcused = (_row: StoredRow) => false,
  fail = (message: string) => node.world.fail(message),
) {
  const { writer, world } = node;
  const sound = new Set<string>();
  for (const row of await rowsOf({ writer })) {
    const keys = row.blobs.map(({ key }) => key).join();
    if (!keys || isExcused(row) || sound.has(keys)) continue;
    const hasExpired = () => isExpired(row, world.time.nowMs() + maxSkewMs);
    const bytes = await contentOf({ writer }, row).catch((error) => {
      if (!(error instanceof DamageError && hasExpired())) throw error;
    });
    // An object of several parts has no SHA-256 yet, so the clients give it one as its ETag.
    if (bytes && sha256Of(bytes) === (row.sha256 || row.metadata.etag) && sound.add(keys)) continue;
    if (hasExpired() || !(await writer!.catalog.get(row))) continue;
    if (node.writer === writer) fail(`invariant 5: ${node.name} lacks the bytes of ${JSON.stringify(row)}`);
  }
}

const installedFiles = new WeakMap<object, Set<string>>();

/** Invariant 3: a writer may remove its scratch, but no file that was ever seen installed. */
export async function auditUnlinks(node: SimulatedNode) {
  const installed = installedFiles.get(node.disk) ?? new Set();
  installedFiles.set(node.disk, installed);
  node.onWriterUnlink = (path) => {
    if (installedFiles.get(node.disk)?.has(path))
      node.world.fail(`invariant 3: ${node.name}'s writer unlinks ${path}`);
  };
  for (const [engine, filesInUse] of Object.entries({
    catalog: catalogFilesInUse,
    hashstore: hashstoreFilesInUse,
  })) {
    const paths = await withDisk(node, (host) => filesInUse(host, VOLUME));
    // What a power cut could still take back is not installed yet.
    if (!node.disk.isDurable(join(VOLUME, engine, 'manifest'))) continue;
    for (const path of [...paths].map((path) => join(VOLUME, path))) {
      // A write-ahead log without a commit may still be in the making, and is removed if that fails.
      const bytes = path.endsWith('.wal') && (node.disk.files().get(path) ?? Buffer.alloc(0));
      if (!bytes || parseLog(path, bytes).frames.length > 0) installed.add(path);
    }
  }
}

function withDisk<T>({ disk, world }: SimulatedNode, use: (host: Host) => Promise<T>) {
  const fs = disk.mount();
  const clock = world.time.clock({ skewMs: () => 0, alive: () => true });
  return use({ fs, clock, log: silentLog, randomBytes: Buffer.alloc }).finally(fs.kill);
}

// A volume belongs to one node of one cluster. Another node's volume, or one that lacks an engine, is refused with an
// error that says why. Opened as an empty store, it would answer in quorums as if nothing had ever been written.

import { join } from 'node:path';
import { z } from 'zod';
import { readDocument, writeDocument } from '../disk/document.js';
import { DamageError } from '../disk/errors.js';
import type { FileSystem } from '../disk/file-system.js';
import { JOB_FORMAT } from '../gc/job-record.js';
import { VERIFIER_STATE_FORMAT } from '../receipts/verifier-state.js';

const ENGINES = ['catalog', 'hashstore'];

/** An empty file that is there while fsck brings rows back. A GC job would take their blobs for orphans. */
export const REPAIR_MARKER = 'repairing';

/** `formatted` is set once both engines have made their folders. The cluster is recorded in the directive. */
export const IDENTITY_FORMAT = {
  kind: 'identity',
  version: 1,
  schema: z.object({ node: z.string(), formatted: z.boolean() }),
};

class VolumeError extends Error {
  override readonly name = 'VolumeError';
}

/** Takes the writer's lock, and returns its release. */
export async function lockVolume(fs: FileSystem, volume: string): Promise<() => Promise<void>> {
  await fs.makeDirectory(volume);
  const unlock = await fs.lock(join(volume, 'writer.lock'));
  if (!unlock) throw new VolumeError(`${volume} is in use by another writer: stop that one first`);
  return unlock;
}

/** Checks that the volume is new, or this node's and complete. Then opens the engines, and marks it as formatted. */
export async function claimVolume<T>(
  fs: FileSystem,
  volume: string,
  node: string,
  openEngines: () => Promise<T>,
): Promise<T> {
  const path = join(volume, 'identity');
  const identity = await readDocument(fs, path, IDENTITY_FORMAT);
  const names = await fs.list(volume);
  if (identity && identity.node !== node) {
    throw new VolumeError(`${volume} is the volume of ${identity.node}, not of ${node}: mount the right one`);
  }
  if (names.includes(REPAIR_MARKER)) {
    throw new VolumeError(`the repair of ${volume} was cut short: run piecestore fsck --repair again`);
  }
  for (const engine of ENGINES) {
    const present = names.includes(engine) && (await fs.list(join(volume, engine))).length > 0;
    if (present && !identity) throw new VolumeError(`${volume} has a ${engine} but no identity file`);
    if (!present && identity?.formatted) {
      throw new VolumeError(
        `${volume} has lost its ${engine}: check the mount, run piecestore fsck --repair, or empty the volume so that other owners refill it`,
      );
    }
  }
  if (!identity) await writeDocument(fs, path, IDENTITY_FORMAT, { node, formatted: false });
  const engines = await openEngines();
  if (!identity?.formatted) await writeDocument(fs, path, IDENTITY_FORMAT, { node, formatted: true });
  return engines;
}

/** The names of GC's state files that are damaged. GC starts those afresh, and the writer's report lists them. */
export async function damagedBookmarks(fs: FileSystem, volume: string): Promise<string[]> {
  const damaged: string[] = [];
  for (const [name, format] of Object.entries({ gc: JOB_FORMAT, 'verifier/tally': VERIFIER_STATE_FORMAT })) {
    await readDocument<unknown>(fs, join(volume, name), format).catch((error: unknown) => {
      if (!(error instanceof DamageError)) throw error;
      damaged.push(name);
    });
  }
  return damaged;
}

/** The size of all that is neither in an engine nor handed over by one: state files, receipts, the audit log. */
export async function bookkeepingBytes(fs: FileSystem, volume: string): Promise<number> {
  const folders = ['receipts', 'verifier'];
  const paths: string[] = [];
  for (const name of await fs.list(volume)) {
    if (folders.includes(name)) {
      paths.push(...(await fs.list(join(volume, name))).map((file) => join(name, file)));
    } else if (!ENGINES.includes(name) && name !== 'lost+found') paths.push(name);
  }
  let total = 0;
  for (const path of paths) total += (await fs.size(join(volume, path))) ?? 0;
  return total;
}

// The folder of a local cluster: the resource with its status in one file, and a volume for each node.
// It stands in for the API server. Edits take turns under a lock, and are durable before anyone acts on them.

import { createHash } from 'node:crypto';
import { watch } from 'node:fs';
import { mkdir, open, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/logger.js';
import type { StoreCluster } from '../../common/resource/store-cluster.js';

const LOCK_WAIT_MS = 30_000;

type Release = () => Promise<void>;
/**
 * `up` admits one `piecestore up` to the folder. `running` tells commands that the stored status is current, and is
 * taken only after the last run's status has been reset. `edit` guards each read-modify-write of the resource.
 */
type LockName = 'up' | 'running' | 'edit';

export class DataFolder {
  readonly path: string;
  readonly resourceFile: string;
  readonly adminFolder: string;
  /** Stands in for a namespace, so that clusters of the same name can share a Redis. */
  readonly id: string;

  constructor(path: string) {
    this.path = resolve(path);
    this.resourceFile = join(this.path, 'storecluster.json');
    this.adminFolder = join(this.path, 'admin');
    this.id = `local-${createHash('sha256').update(`${hostname()}:${this.path}`).digest('hex').slice(0, 12)}`;
  }

  /** `trusted` skips validation, which is most of a command's start-up time. Use it only while an operator runs. */
  async read({ trusted = false } = {}): Promise<StoreCluster | undefined> {
    const text = await readFile(this.resourceFile, 'utf8').catch(ignoreMissing);
    if (text === undefined) return undefined;
    try {
      if (trusted) return JSON.parse(text) as StoreCluster;
      const { storeClusterSchema } = await import('../../common/resource/store-cluster.js');
      return storeClusterSchema.parse(JSON.parse(text));
    } catch (error) {
      const { prettifyError, ZodError } = await import('zod');
      const reason = error instanceof ZodError ? prettifyError(error).replace(/\s+/g, ' ') : messageOf(error);
      throw new Error(
        `${this.resourceFile} is damaged or of a newer release (${reason}). If it is damaged, remove it and apply your StoreCluster again: the volumes keep the data`,
        { cause: error },
      );
    }
  }

  /** Runs `change` under the edit lock, and stores its result unless that is undefined or the same object. */
  async edit<T extends StoreCluster | undefined>(
    change: (kept?: StoreCluster) => T | Promise<T>,
    { trusted = false } = {},
  ): Promise<T> {
    const release = await this.lock('edit');
    try {
      const kept = await this.read({ trusted });
      const edited = await change(kept);
      if (edited === undefined || edited === kept) return edited;
      const resourceVersion = String(Number(kept?.metadata.resourceVersion ?? 0) + 1);
      const stored = { ...edited, metadata: { ...edited.metadata, resourceVersion } };
      await replaceFile(this.resourceFile, `${JSON.stringify(stored, undefined, 2)}\n`);
      return stored;
    } finally {
      await release();
    }
  }

  /** Calls back when the resource may have changed. The result stops it. */
  watch(onChange: () => void): () => void {
    try {
      const watcher = watch(this.path, (_event, name) => name === basename(this.resourceFile) && onChange());
      watcher.on('error', () => watcher.close());
      return () => watcher.close();
    } catch {
      // The kernel has few watches to give, and the resource is read every second anyway.
      return () => undefined;
    }
  }

  /** The folders that are named like a node. */
  async volumes(): Promise<{ cluster: string; ordinal: number }[]> {
    const entries = (await readdir(this.path, { withFileTypes: true }).catch(ignoreMissing)) ?? [];
    return entries.flatMap((entry) => {
      const [, cluster, ordinal] = /^([a-z][-a-z0-9]*)-(0|[1-9]\d?)$/.exec(entry.name) ?? [];
      return cluster && !entry.isFile() ? { cluster, ordinal: Number(ordinal) } : [];
    });
  }

  async isRunning(): Promise<boolean> {
    const handle = await open(join(this.path, 'locks', 'running'), 'r').catch(ignoreMissing);
    try {
      return handle !== undefined && !(await tryLock(handle.fd, { shared: true }));
    } finally {
      await handle?.close();
    }
  }

  /** The lock dies with its process. Undefined if another holds it. */
  async tryLock(name: LockName): Promise<Release | undefined> {
    await mkdir(join(this.path, 'locks'), { recursive: true });
    const handle = await open(join(this.path, 'locks', name), 'a');
    if (await tryLock(handle.fd)) return () => handle.close();
    await handle.close();
    return undefined;
  }

  async lock(name: LockName): Promise<Release> {
    const giveUpAtMs = performance.now() + LOCK_WAIT_MS;
    while (performance.now() < giveUpAtMs) {
      const release = await this.tryLock(name);
      if (release) return release;
      await sleep(10);
    }
    throw new Error(`another piecestore command has kept ${this.path} locked for 30 s: is it suspended?`);
  }
}

/** Atomic and durable: after a crash the file has the old text or the new, and readers need no lock. */
export async function replaceFile(path: string, text: string, mode?: number): Promise<void> {
  await writeFile(`${path}.tmp`, text, { flush: true, mode });
  await rename(`${path}.tmp`, path);
  const folder = await open(dirname(path), 'r');
  await folder.sync().finally(() => folder.close());
}

async function tryLock(fd: number, options?: { shared: boolean }): Promise<boolean> {
  return (await import('fs-native-extensions')).tryLock(fd, options);
}

function ignoreMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
  return undefined;
}

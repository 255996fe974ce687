// The real disk. Every call goes through the thread pool, so a slow disk never blocks the event loop.

import { constants, read, watch } from 'node:fs';
import { type FileHandle, mkdir, open, readdir, rename, rm, stat, statfs } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { tryLock } from 'fs-native-extensions';
import { blockBytesOf } from './block-size.js';
import { type File, type FileSystem, hasCode } from './file-system.js';

const FLAGS = { read: 'r', write: 'r+', create: 'w+' };

/** Node counts the bytes of one call in 31 bits. A blob is written in parts of 64 KiB at most. */
const MAX_READ_BYTES = 2 ** 30;
const MAX_WRITE_PARTS = 2 ** 14;

/** The reads of one turn of the event loop start together. Each would otherwise wake a thread in mid-turn. */
const gatheredReads: (() => void)[] = [];

function startReads(): void {
  for (const start of gatheredReads.splice(0)) start();
}

class SystemFile implements File {
  readonly #handle: FileHandle;
  #reads = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  constructor(handle: FileHandle) {
    this.#handle = handle;
  }

  /** Uses the callback API, which costs far less than `FileHandle.read`. */
  read(buffer: Uint8Array, position: number): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw Object.assign(new Error('the file is closed'), { code: 'EBADF' });
      let filled = 0;
      const onRead = (error: Error | null, count = 0): void => {
        filled += count;
        if (!error && count > 0 && filled < buffer.length) return readRest();
        if (--this.#reads === 0) this.#onIdle?.();
        if (error) reject(error);
        else resolve(filled);
      };
      const readRest = (): void => {
        const length = Math.min(buffer.length - filled, MAX_READ_BYTES);
        try {
          read(this.#handle.fd, buffer, filled, length, position + filled, onRead);
        } catch (error) {
          onRead(error as Error);
        }
      };
      this.#reads++;
      if (gatheredReads.push(readRest) === 1) setImmediate(startReads);
    });
  }

  async write(buffers: readonly Uint8Array[], position: number): Promise<void> {
    // A write may be short without an error. The next one then fails with the cause.
    for (let rest = skipBytes(buffers, 0); rest.length > 0;) {
      const { bytesWritten } = await this.#handle.writev(rest.slice(0, MAX_WRITE_PARTS), position);
      position += bytesWritten;
      rest = skipBytes(rest, bytesWritten);
    }
  }

  sync(): Promise<void> {
    return this.#handle.datasync();
  }

  truncate(sizeBytes: number): Promise<void> {
    return this.#handle.truncate(sizeBytes);
  }

  async size(): Promise<number> {
    return (await this.#handle.stat()).size;
  }

  close(): Promise<void> {
    if (this.#closed) return this.#closed;
    const idle = new Promise<void>((resolve) => (this.#reads > 0 ? (this.#onIdle = resolve) : resolve()));
    return (this.#closed = idle.then(() => this.#handle.close()));
  }
}

function skipBytes(buffers: readonly Uint8Array[], count: number): Uint8Array[] {
  const rest = [];
  for (const buffer of buffers) {
    if (count < buffer.length) rest.push(count > 0 ? buffer.subarray(count) : buffer);
    count -= buffer.length;
  }
  return rest;
}

async function syncDirectory(directory: string): Promise<void> {
  const handle = await open(directory, 'r');
  await handle.sync().finally(() => handle.close());
}

export const systemFileSystem: FileSystem = {
  open: async (path, mode) => new SystemFile(await open(path, FLAGS[mode])),
  list: async (directory) => (await readdir(directory)).sort(),
  rename,
  syncDirectory,
  unlink: (path) => rm(path, { force: true }),

  async size(path) {
    try {
      return (await stat(path)).size;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return undefined;
      throw error;
    }
  },

  async makeDirectory(directory) {
    let path = resolve(directory);
    const firstMade = await mkdir(path, { recursive: true });
    for (; firstMade !== undefined && path.length >= firstMade.length; path = dirname(path)) {
      await syncDirectory(dirname(path));
    }
  },

  async space(directory) {
    const stats = await statfs(directory);
    const blockBytes = await blockBytesOf(stats, directory);
    return { freeBytes: stats.bavail * blockBytes, totalBytes: stats.blocks * blockBytes };
  },

  async lock(path) {
    const handle = await open(path, constants.O_RDWR | constants.O_CREAT);
    if (tryLock(handle.fd)) return () => handle.close();
    await handle.close();
    return undefined;
  },

  watch(directory, onChange) {
    try {
      const watcher = watch(directory, { persistent: false }, onChange).on('error', () => watcher.close());
      return () => watcher.close();
    } catch {
      // The kernel has few inotify instances to give, and callers poll as well.
      return () => undefined;
    }
  },
};

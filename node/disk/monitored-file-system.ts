// A file system that tells a `DiskHealth` how its calls went. Calls that change the disk are timed. The others
// are too many for that, and only their errors are passed on.

import type { DiskHealth } from './disk-health.js';
import type { File, FileSystem } from './file-system.js';

export function monitoredFileSystem(fs: FileSystem, health: DiskHealth): FileSystem {
  const failed = (error: unknown): never => {
    health.noteReadError(error);
    throw error;
  };
  return {
    open: async (path, mode) => {
      const opening = fs.open(path, mode);
      const file = await (mode === 'read' ? opening.catch(failed) : health.watch('other', opening));
      return new MonitoredFile(file, health, failed);
    },
    list: (directory) => fs.list(directory).catch(failed),
    size: (path) => fs.size(path).catch(failed),
    makeDirectory: (directory) => health.watch('other', fs.makeDirectory(directory)),
    syncDirectory: (directory) => health.watch('other', fs.syncDirectory(directory)),
    rename: (from, to) => health.watch('other', fs.rename(from, to)),
    unlink: (path) => health.watch('other', fs.unlink(path)),
    space: async (directory) => {
      const space = await fs.space(directory).catch(failed);
      health.noteFreeBytes(space.freeBytes);
      return space;
    },
    lock: (path) => health.watch('other', fs.lock(path)),
    watch: (directory, onChange) => fs.watch(directory, onChange),
  };
}

class MonitoredFile implements File {
  readonly #file: File;
  readonly #health: DiskHealth;
  readonly #failed: (error: unknown) => never;
  #unsyncedBytes = 0;

  constructor(file: File, health: DiskHealth, failed: (error: unknown) => never) {
    this.#file = file;
    this.#health = health;
    this.#failed = failed;
  }

  read(buffer: Uint8Array, position: number): Promise<number> {
    return this.#file.read(buffer, position).catch(this.#failed);
  }

  write(buffers: readonly Uint8Array[], position: number): Promise<void> {
    for (const { length } of buffers) this.#unsyncedBytes += length;
    return this.#health.watch('write', this.#file.write(buffers, position));
  }

  sync(): Promise<void> {
    const bytes = this.#unsyncedBytes;
    this.#unsyncedBytes = 0;
    return this.#health.watch('sync', this.#file.sync(), bytes);
  }

  truncate(sizeBytes: number): Promise<void> {
    return this.#health.watch('other', this.#file.truncate(sizeBytes));
  }

  size(): Promise<number> {
    return this.#file.size().catch(this.#failed);
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}

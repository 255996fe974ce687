// A disk in memory that keeps only its promises. A power cut loses unsynced bytes and directory entries, or
// keeps a random part of them, torn at sector boundaries. Any call can be made to fail.

import { basename, dirname, normalize } from 'node:path';
import type { File, FileSystem, OpenMode } from '../../node/disk/file-system.js';
import type { Random } from './random.js';

const SECTOR_BYTES = 512;
const UNLIMITED_BYTES = 2 ** 40;

export type Operation =
  'open' | 'create' | 'read' | 'write' | 'sync' | 'truncate' | 'syncDirectory' | 'rename' | 'unlink';

export function diskError(code: string, path: string) {
  return Object.assign(new Error(`${code}: simulated, ${path}`), { code });
}

class Bytes {
  buffer = Buffer.alloc(0);
  length = 0;

  resize(length: number) {
    if (length > this.buffer.length) {
      const grown = Buffer.alloc(Math.max(length, this.buffer.length * 2));
      this.buffer.copy(grown, 0, 0, this.length);
      this.buffer = grown;
    } else if (length < this.length) this.buffer.fill(0, length, this.length);
    this.length = length;
  }

  apply({ position, data }: Change) {
    if (!data) return this.resize(position);
    this.resize(Math.max(this.length, position + data.length));
    data.copy(this.buffer, position);
  }
}

/** A write, or without data a truncation. */
type Change = { position: number; data?: Buffer };

class Inode {
  visible = new Bytes();
  durable = new Bytes();
  unsynced: Change[] = [];

  change(change: Change) {
    this.visible.apply(change);
    this.unsynced.push(change);
  }

  crash(random?: Random) {
    for (const { position, data } of random ? this.unsynced : []) {
      if (random!.chance(0.3)) continue;
      if (!data || random!.chance(0.5)) this.durable.apply({ position, data });
      else {
        for (let start = 0, end; start < data.length; start = end) {
          end = start + SECTOR_BYTES - ((position + start) % SECTOR_BYTES);
          if (random!.chance(0.7))
            this.durable.apply({ position: position + start, data: data.subarray(start, end) });
        }
      }
    }
    this.unsynced = [];
    this.visible = new Bytes();
    this.visible.apply({ position: 0, data: this.durable.buffer.subarray(0, this.durable.length) });
  }
}

/** The names that one call changes in one directory, together. */
type Relink = [name: string, inode: Inode | undefined][];

class Directory {
  visible = new Map<string, Inode>();
  durable = new Map<string, Inode>();
  unsynced: Relink[] = [];
  /** The names of its directories. */
  children: string[] = [];
  watchers = new Set<() => void>();

  change(relink: Relink) {
    relinkIn(this.visible, relink);
    this.unsynced.push(relink);
    for (const watcher of this.watchers) watcher();
  }
}

function relinkIn(names: Map<string, Inode>, relink: Relink) {
  for (const [name, inode] of relink) {
    if (inode) names.set(name, inode);
    else names.delete(name);
  }
}

export class SimulatedDisk {
  capacityBytes = UNLIMITED_BYTES;
  /**
   * Runs before each operation. It may throw to fail it, return a promise to delay it, or cut the power. A
   * failed write leaves its first half, and a failed sync forgets the bytes that it should have saved.
   */
  before: (operation: Operation, path: string) => void | Promise<void> = () => undefined;
  readonly #directories = new Map([['/', new Directory()]]);
  readonly #locks = new Set<string>();
  readonly #kills = new Set<() => void>();

  /** Kills every process. With `random`, some of what was not synced survives. */
  cutPower(random?: Random) {
    for (const kill of this.#kills) kill();
    for (const directory of this.#directories.values()) {
      for (const relink of directory.unsynced) if (random?.chance(0.5)) relinkIn(directory.durable, relink);
      directory.unsynced = [];
      directory.visible = new Map(directory.durable);
      for (const inode of directory.visible.values()) inode.crash(random);
    }
  }

  /** Every file's present content, by path. Changing a buffer is bit rot until the next power cut. */
  files() {
    const files = new Map<string, Buffer>();
    for (const [path, directory] of this.#directories) {
      for (const [name, { visible }] of directory.visible) {
        files.set(normalize(`${path}/${name}`), visible.buffer.subarray(0, visible.length));
      }
    }
    return files;
  }

  /** Whether a power cut would leave this name leading to the same file. */
  isDurable(path: string) {
    const directory = this.#directories.get(dirname(path));
    return directory?.durable.get(basename(path)) === directory?.visible.get(basename(path));
  }

  /** Flips a bit for good. */
  flipBit(path: string, position: number) {
    const { visible, durable } = this.#directories.get(dirname(path))!.visible.get(basename(path))!;
    for (const bytes of [visible, durable]) if (position < bytes.length) bytes.buffer[position]! ^= 1;
  }

  /** Another disk with what the files hold at this moment, synced or not. */
  snapshot() {
    const copy = new SimulatedDisk();
    for (const [path, { visible: inodes }] of this.#directories) {
      const directory = copy.#makeDirectory(path);
      for (const [name, { visible }] of inodes) {
        const inode = new Inode();
        const change = { position: 0, data: visible.buffer.subarray(0, visible.length) };
        for (const bytes of [inode.visible, inode.durable]) bytes.apply(change);
        for (const names of [directory.visible, directory.durable]) names.set(name, inode);
      }
    }
    return copy;
  }

  usedBytes() {
    let total = 0;
    for (const directory of this.#directories.values()) {
      for (const inode of directory.visible.values()) total += inode.visible.length;
    }
    return total;
  }

  #makeDirectory(path: string): Directory {
    if (!this.#directories.has(path)) {
      this.#makeDirectory(dirname(path)).children.push(basename(path));
      this.#directories.set(path, new Directory());
    }
    return this.#directories.get(path)!;
  }

  /** The disk as one process sees it. Once that is killed, its locks are free and its calls fail with EIO. */
  mount(): FileSystem & { kill(): void } {
    let dead = false;
    const cleanups = new Set<() => void>();
    const kill = () => {
      dead = true;
      for (const cleanup of cleanups) cleanup();
      cleanups.clear();
      this.#kills.delete(kill);
    };
    this.#kills.add(kill);
    const untilKilled = (cleanup: () => void) => {
      cleanups.add(cleanup);
      return () => void (cleanups.delete(cleanup) && cleanup());
    };
    const alive = (path: string) => {
      if (dead) throw diskError('EIO', `${path} after the process died`);
    };
    // Whoever then changes a file checks again: another call may cut the power before it resumes.
    const enter = async (operation: Operation, path: string, onFailure?: () => void) => {
      alive(path);
      try {
        await this.before(operation, path);
      } catch (error) {
        if (!dead) onFailure?.();
        throw error;
      }
      alive(path);
    };
    const directoryAt = (path: string) => {
      alive(path);
      const directory = this.#directories.get(path) ?? this.#directories.get(normalize(path));
      if (!directory) throw diskError('ENOENT', path);
      return directory;
    };
    const find = (path: string) => {
      const slash = path.lastIndexOf('/');
      const directory =
        this.#directories.get(path.slice(0, slash)) ?? this.#directories.get(dirname(normalize(path)));
      return directory?.visible.get(path.slice(slash + 1));
    };

    const openFile = (inode: Inode, path: string, mode: OpenMode): File => {
      let closed = false;
      const use = (operation: Operation, onFailure?: () => void) => {
        const changes = operation === 'write' || operation === 'truncate';
        if (closed || (changes && mode === 'read')) throw diskError('EBADF', path);
        return enter(operation, path, onFailure);
      };
      return {
        read: async (buffer, position) => {
          await use('read');
          const { visible } = inode;
          return position >= visible.length ? 0 : visible.buffer.copy(buffer, 0, position, visible.length);
        },
        write: async (buffers, position) => {
          const data = Buffer.concat(buffers);
          await use('write', () => inode.change({ position, data: data.subarray(0, data.length >> 1) }));
          alive(path);
          const growth = position + data.length - inode.visible.length;
          const limited = growth > 0 && this.capacityBytes < UNLIMITED_BYTES;
          if (limited && this.usedBytes() + growth > this.capacityBytes) throw diskError('ENOSPC', path);
          inode.change({ position, data });
        },
        sync: async () => {
          await use('sync', () => (inode.unsynced = []));
          alive(path);
          for (const change of inode.unsynced.splice(0)) inode.durable.apply(change);
        },
        truncate: async (position) => {
          await use('truncate');
          alive(path);
          inode.change({ position });
        },
        size: async () => inode.visible.length,
        close: async () => void (closed = true),
      };
    };

    return {
      kill,
      open: async (path, mode) => {
        await enter(mode === 'create' ? 'create' : 'open', path);
        let inode = find(path);
        if (mode === 'create' && inode) inode.change({ position: 0 });
        else if (mode === 'create')
          directoryAt(dirname(path)).change([[basename(path), (inode = new Inode())]]);
        if (!inode) throw diskError('ENOENT', path);
        return openFile(inode, path, mode);
      },
      list: async (path) => {
        const { visible, children } = directoryAt(path);
        return [...visible.keys(), ...children].sort();
      },
      size: async (path) => {
        alive(path);
        return find(path)?.visible.length;
      },
      makeDirectory: async (path) => {
        alive(path);
        this.#makeDirectory(normalize(path));
      },
      syncDirectory: async (path) => {
        await enter('syncDirectory', path);
        const directory = directoryAt(path);
        for (const relink of directory.unsynced.splice(0)) relinkIn(directory.durable, relink);
      },
      rename: async (from, to) => {
        await enter('rename', from);
        const inode = find(from);
        if (!inode) throw diskError('ENOENT', from);
        const [source, target] = [directoryAt(dirname(from)), directoryAt(dirname(to))];
        const leave: Relink = [[basename(from), undefined]];
        if (source !== target) source.change(leave);
        target.change([...(source === target ? leave : []), [basename(to), inode]]);
      },
      unlink: async (path) => {
        await enter('unlink', path);
        if (find(path)) directoryAt(dirname(path)).change([[basename(path), undefined]]);
      },
      space: async () => ({
        freeBytes: Math.max(0, this.capacityBytes - this.usedBytes()),
        totalBytes: this.capacityBytes,
      }),
      lock: async (path) => {
        directoryAt(dirname(path));
        if (this.#locks.has(path)) return undefined;
        this.#locks.add(path);
        const release = untilKilled(() => this.#locks.delete(path));
        return async () => release();
      },
      watch: (path, onChange) => {
        const { watchers } = directoryAt(path);
        watchers.add(onChange);
        return untilKilled(() => watchers.delete(onChange));
      },
    };
  }
}

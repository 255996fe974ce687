// A bounded set of files open for reading. The least recently used idle one is evicted, and a reader waits when all are
// busy.

import { type File, type FileSystem, hasCode, openExpected } from './file-system.js';

interface Slot {
  file: Promise<File>;
  users: number;
  lastUse: number;
}

export class FileCache {
  readonly #fs: FileSystem;
  readonly #limit: number;
  readonly #slots = new Map<string, Slot>();
  readonly #waiting: (() => void)[] = [];
  #uses = 0;
  #closed = false;

  constructor(fs: FileSystem, limit: number) {
    this.#fs = fs;
    this.#limit = limit;
  }

  get count(): number {
    return this.#slots.size;
  }

  async use<T>(path: string, read: (file: File) => Promise<T>): Promise<T> {
    let slot;
    while (!(slot = this.#slots.get(path) ?? this.#admit(path))) {
      await new Promise<void>((resolve) => this.#waiting.push(resolve));
    }
    slot.users++;
    slot.lastUse = ++this.#uses;
    try {
      return await read(await slot.file);
    } finally {
      slot.users--;
      if (this.#waiting.length > 0) for (const wake of this.#waiting.splice(0)) wake();
    }
  }

  /** Closes the file. Call it before the file is unlinked, since an open file keeps its disk space. */
  async forget(path: string): Promise<void> {
    const slot = this.#slots.get(path);
    this.#slots.delete(path);
    await slot?.file.then((file) => file.close()).catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#slots.keys()].map((path) => this.forget(path)));
  }

  #admit(path: string): Slot | undefined {
    if (this.#closed) throw new Error('the store is closed');
    const full = this.#slots.size >= this.#limit;
    const victim = full ? this.#leastRecentlyUsed() : undefined;
    if (full && victim === undefined) return undefined;
    const slot = { file: this.#open(path, victim), users: 0, lastUse: 0 };
    this.#slots.set(path, slot);
    slot.file.catch(() => this.#slots.get(path) === slot && this.#slots.delete(path));
    return slot;
  }

  async #open(path: string, victim: string | undefined): Promise<File> {
    if (victim !== undefined) await this.forget(victim);
    try {
      return await openExpected(this.#fs, path);
    } catch (error) {
      const spare = hasCode(error, 'EMFILE', 'ENFILE') ? this.#leastRecentlyUsed() : undefined;
      if (spare === undefined) throw error;
      return this.#open(path, spare);
    }
  }

  #leastRecentlyUsed(): string | undefined {
    let oldest: string | undefined;
    let oldestUse = Infinity;
    for (const [path, { users, lastUse }] of this.#slots) {
      if (users === 0 && lastUse < oldestUse) [oldest, oldestUse] = [path, lastUse];
    }
    return oldest;
  }
}

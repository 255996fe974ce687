// All disk access goes through this interface. Nothing is durable until it is synced: a file's bytes by `sync`, and its
// name, after a create, rename or unlink, by `syncDirectory`. Failures carry Node's `code` (ENOENT, ENOSPC, EIO).

import { DamageError } from './errors.js';

export interface File {
  /** Fills the buffer, or less only at the end of the file. Returns the count of bytes read. */
  read(buffer: Uint8Array, position: number): Promise<number>;
  /** Writes all the buffers end to end. After a failure any part of them may be there. */
  write(buffers: readonly Uint8Array[], position: number): Promise<void>;
  /** After a failure the unsynced bytes may be lost even if a second sync succeeds. */
  sync(): Promise<void>;
  truncate(sizeBytes: number): Promise<void>;
  size(): Promise<number>;
  /** Waits for the calls in flight. */
  close(): Promise<void>;
}

/** `write` needs the file to exist; `create` makes it, or empties it. Both can read too. */
export type OpenMode = 'read' | 'write' | 'create';

export interface FileSystem {
  open(path: string, mode: OpenMode): Promise<File>;
  /** The names in a directory, sorted. */
  list(directory: string): Promise<string[]>;
  /** Undefined if there is no such file. */
  size(path: string): Promise<number | undefined>;
  /** Makes the directory and its parents, durably. */
  makeDirectory(directory: string): Promise<void>;
  syncDirectory(directory: string): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /** A missing file is no error. */
  unlink(path: string): Promise<void>;
  space(directory: string): Promise<{ freeBytes: number; totalBytes: number }>;
  /** Takes a lock that dies with the process. Returns its release, or undefined if another holds it. */
  lock(path: string): Promise<(() => Promise<void>) | undefined>;
  /**
   * Calls back when the names in a directory change: only a hint, so poll too. Returns a function that stops watching.
   */
  watch(directory: string, onChange: () => void): () => void;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && 'code' in error && codes.includes(String(error.code));
}

export async function withFile<T>(
  fs: FileSystem,
  path: string,
  mode: OpenMode,
  use: (file: File) => Promise<T>,
): Promise<T> {
  const file = await fs.open(path, mode);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Opens a file that must be there: its absence is damage. */
export async function openExpected(fs: FileSystem, path: string): Promise<File> {
  try {
    return await fs.open(path, 'read');
  } catch (error) {
    throw hasCode(error, 'ENOENT') ? new DamageError(path, 'it is missing') : error;
  }
}

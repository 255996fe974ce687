// Files on this machine. A download goes to a temporary file beside its destination and takes the real name
// only when it is whole, checked and on disk. Temporary files go when the process ends, also by a signal.

import { createHash, randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { lstat, open, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { failIfChanged } from '../client/changing-file.js';
import { showLive } from '../terminal/output.js';
import { type FileAttributes, setAttributes } from './file-attributes.js';

const CHUNK_BYTES = 256 * 1024;

/** Throws before its end if the file changes, or no longer has the size that the caller saw. */
export function fileChunks(path: string, size?: number): AsyncGenerator<Buffer> {
  return failIfChanged(path, readChunks(path), { size });
}

async function* readChunks(path: string): AsyncGenerator<Buffer> {
  const file = await open(path);
  try {
    for (;;) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES));
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

export async function sha256OfChunks(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}

/** For `.catch`: a path that does not exist gives undefined. */
export function ifMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT') throw error;
}

/** A symbolic link at the path is replaced, never written through. Unless it is given a mode, a file that is replaced keeps its own. */
export async function replaceFile(
  path: string,
  chunks: AsyncIterable<Uint8Array>,
  attributes: FileAttributes = {},
): Promise<void> {
  const before = await lstat(path).catch(ifMissing);
  const mode = attributes.mode ?? (before?.isFile() ? before.mode & 0o777 : undefined);
  await withTemporaryPath(dirname(path), async (temporary) => {
    try {
      const file = await open(temporary, 'wx', mode);
      try {
        await writeFile(file, chunks);
        await setAttributes(temporary, { ...attributes, mode });
        await file.datasync();
      } finally {
        await file.close();
      }
      await rename(temporary, path);
    } catch (error) {
      // Name the destination in the error, not the temporary file.
      throw error instanceof Error && 'syscall' in error ? Object.assign(error, { path }) : error;
    }
  });
}

/** Keeps a stream in a private file while the work runs, so that it can be read twice. */
export function spooled<T>(
  chunks: AsyncIterable<Uint8Array>,
  work: (path: string) => Promise<T>,
): Promise<T> {
  return withTemporaryPath(tmpdir(), async (path) => {
    await writeFile(path, chunks, { flag: 'wx', mode: 0o600 });
    return work(path);
  });
}

const temporaryPaths = new Set<string>();
let watchingExit = false;

async function withTemporaryPath<T>(directory: string, work: (path: string) => Promise<T>): Promise<T> {
  if (!watchingExit) watchExit();
  const path = join(directory, `.piecestore-${randomBytes(8).toString('hex')}.partial`);
  temporaryPaths.add(path);
  try {
    return await work(path);
  } finally {
    await rm(path, { force: true }).catch(() => undefined);
    temporaryPaths.delete(path);
  }
}

function watchExit(): void {
  watchingExit = true;
  const clear = (): void => temporaryPaths.forEach((path) => rmSync(path, { force: true }));
  process.on('exit', clear);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.once(signal, () => {
      clear();
      showLive();
      // Dying of the signal, rather than exiting, is what tells a shell to stop its script too.
      process.kill(process.pid, signal);
    });
  }
}

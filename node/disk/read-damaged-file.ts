import { type File, type FileSystem, hasCode, withFile } from './file-system.js';

/** An I/O error that comes this many times running is a bad sector, not a hiccup. */
export const READ_ATTEMPTS = 3;
const PAGE_BYTES = 4096;
/** Far above any table or log of ours. It bounds what a stray file can make a reader allocate. */
export const MAX_FILE_BYTES = 256 << 20;

/** A damaged file's bytes, with zeros for the pages that the disk cannot read. None if it is missing. */
export async function readDamagedFile(fs: FileSystem, path: string): Promise<Buffer> {
  const bytes = Buffer.alloc(Math.min((await fs.size(path)) ?? 0, MAX_FILE_BYTES));
  if (bytes.length === 0) return bytes;
  await withFile(fs, path, 'read', async (file) => {
    if (await tryToRead(file, bytes, 0)) return;
    for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
      await tryToRead(file, bytes.subarray(at, at + PAGE_BYTES), at);
    }
  });
  return bytes;
}

async function tryToRead(file: File, buffer: Buffer, position: number): Promise<boolean> {
  for (let attempt = 1; attempt <= READ_ATTEMPTS; attempt++) {
    try {
      await file.read(buffer, position);
      return true;
    } catch (error) {
      if (!hasCode(error, 'EIO')) throw error;
    }
  }
  return false;
}

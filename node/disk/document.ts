// A document is a small JSON file that is replaced as a whole. Its first line is
// `piecestore KIND VERSION CRC32C`, where the checksum covers the JSON on the second.

import { dirname } from 'node:path';
import { crc32c } from '@node-rs/crc32';
import type { z } from 'zod';
import { DamageError, NewerFormatError } from './errors.js';
import { type FileSystem, hasCode, withFile } from './file-system.js';

const MAX_DOCUMENT_BYTES = 16 << 20;

export interface DocumentFormat<T> {
  kind: string;
  version: number;
  schema: z.ZodType<T>;
}

/**
 * Durable on return. After a crash the file is wholly old or wholly new. One writer at a time per path. Returns
 * the size of the file.
 */
export async function writeDocument<T>(
  fs: FileSystem,
  path: string,
  { kind, version }: DocumentFormat<T>,
  value: T,
): Promise<number> {
  const body = Buffer.from(`${JSON.stringify(value)}\n`);
  const header = Buffer.from(`piecestore ${kind} ${version} ${crc32c(body).toString(16)}\n`);
  try {
    await withFile(fs, `${path}.tmp`, 'create', async (file) => {
      await file.write([header, body], 0);
      await file.sync();
    });
    await fs.rename(`${path}.tmp`, path);
  } catch (error) {
    await fs.unlink(`${path}.tmp`).catch(() => undefined);
    throw error;
  }
  await fs.syncDirectory(dirname(path));
  return header.length + body.length;
}

/** Undefined if there is no such file. */
export async function readDocument<T>(
  fs: FileSystem,
  path: string,
  format: DocumentFormat<T>,
): Promise<T | undefined> {
  try {
    return await withFile(fs, path, 'read', async (file) => {
      const sizeBytes = await file.size();
      if (sizeBytes > MAX_DOCUMENT_BYTES) throw new DamageError(path, `${sizeBytes} bytes is too long`);
      const bytes = Buffer.alloc(sizeBytes);
      await file.read(bytes, 0);
      return parseDocument(path, bytes, format);
    });
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

function parseDocument<T>(path: string, bytes: Buffer, format: DocumentFormat<T>): T {
  const header = /^piecestore (\S+) (\d+) ([0-9a-f]+)\n/.exec(bytes.toString('latin1', 0, 128));
  if (header?.[1] !== format.kind) {
    throw new DamageError(path, `its first line does not say "piecestore ${format.kind}"`);
  }
  const version = Number(header[2]);
  if (version === 0) throw new DamageError(path, 'no format has version 0');
  if (version > format.version) throw new NewerFormatError(path, version, format.version);
  const body = bytes.subarray(header[0].length);
  if (crc32c(body).toString(16) !== header[3]) throw new DamageError(path, 'its checksum does not match');
  let value: unknown;
  try {
    value = JSON.parse(body.toString());
  } catch {
    throw new DamageError(path, 'it is not JSON');
  }
  const parsed = format.schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  throw new DamageError(path, `${issue?.path.join('.')}: ${issue?.message}`);
}

// A file's mode and modification time, kept in an object's user metadata as rclone keeps them: `mode` in octal with the
// file's type, and `mtime` in seconds since 1970 with a fraction.

import type { BigIntStats, Stats } from 'node:fs';
import { chmod, lutimes } from 'node:fs/promises';
import { dirname } from 'node:path';
import { note } from '../terminal/output.js';

/** Never setuid, setgid or sticky: whoever may write an object could otherwise plant a program that runs as us. */
const PERMISSION_BITS = 0o777;
/** File times are set from a floating-point number, so they come back a little off. */
const TIME_TOLERANCE_MS = 1;

export interface FileAttributes {
  mode?: number;
  modifiedMs?: number;
}

export function metadataOf({ mode, mtimeNs }: BigIntStats): Record<string, string> {
  const digits = String(mtimeNs < 0n ? -mtimeNs : mtimeNs).padStart(10, '0');
  const seconds = `${digits.slice(0, -9)}.${digits.slice(-9)}`.replace(/\.?0*$/, '');
  return { mode: mode.toString(8), mtime: (mtimeNs < 0n ? '-' : '') + seconds };
}

/** Metadata is other users' text, so what makes no sense is left out. */
export function attributesOf({ mode = '', mtime = '' }: Record<string, string> = {}): FileAttributes {
  // s3fs writes the mode in decimal, which for a regular file has five digits and begins with 3.
  const radix = /^3\d{4}$/.test(mode) ? 10 : /^0*(10[0-7]|[0-7])?[0-7]{3}$/.test(mode) ? 8 : undefined;
  return {
    mode: radix && parseInt(mode, radix) & PERMISSION_BITS,
    modifiedMs: /^-?\d{1,11}(\.\d+)?$/.test(mtime) ? Number(mtime) * 1000 : undefined,
  };
}

/** An attribute that is not stored does not differ. */
export function attributesDiffer({ mode, modifiedMs }: FileAttributes, file: Stats | BigIntStats): boolean {
  const fileMs = 'mtimeNs' in file ? Number(file.mtimeNs) / 1e6 : file.mtimeMs;
  return (
    (mode !== undefined && mode !== (Number(file.mode) & PERMISSION_BITS)) ||
    (modifiedMs !== undefined && Math.abs(modifiedMs - fileMs) >= TIME_TOLERANCE_MS)
  );
}

export async function setAttributes(path: string, { mode, modifiedMs }: FileAttributes): Promise<void> {
  if (mode !== undefined) await chmod(path, mode).catch(warnIfRefused);
  // As a string, since Node takes a negative number to mean now.
  if (modifiedMs !== undefined) {
    await lutimes(path, new Date(), String(modifiedMs / 1000)).catch(warnIfRefused);
  }
}

let hasWarned = false;

/** Some file systems keep no modes or times, and only a file's owner may set them. The content matters more. */
function warnIfRefused(error: NodeJS.ErrnoException): void {
  if (!['EPERM', 'ENOTSUP', 'ENOSYS'].includes(error.code ?? '')) throw error;
  if (!hasWarned) {
    note(`Warning: modes and times cannot all be set in ${dirname(error.path ?? '')} (${error.code}).`);
  }
  hasWarned = true;
}
